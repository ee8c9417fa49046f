"""The plant's load flow for a balanced network, in power-grid-model."""

import functools
import math

import numpy as np
from power_grid_model import LoadGenType, PowerGridModel, initialize_array
from power_grid_model.errors import PowerGridError

from tests.support.field.rule import Limits, State
from tests.support.pgm import pgm_input

_FIRST_FREE_ID = 10**6


@functools.cache
def _all_closed(site):
    network = site.network
    assert not any(each.current_share or each.impedance_share for each in network.loads), "only constant power"
    tables, node = pgm_input(network, ()), {bus.id: number for number, bus in enumerate(network.buses)}
    for number, (kind, devices) in enumerate((("sym_load", network.loads), ("sym_gen", network.generators)), start=1):
        tables[kind] = table = initialize_array("input", kind, len(devices))
        table["id"] = number * _FIRST_FREE_ID + np.arange(len(devices))
        table["node"], table["status"], table["type"] = [node[each.bus] for each in devices], 1, LoadGenType.const_power
        table["p_specified"] = table["q_specified"] = 0
    return tables


class PgmFlow:
    def __init__(self, site):
        self._site, network = site, site.network
        self._tables = {kind: table.copy() for kind, table in _all_closed(site).items()}
        kinds = {"bus": network.buses, "branch": network.branches, "load": network.loads}
        kinds |= {"source": network.sources, "generator": network.generators}
        kinds["link"] = [each for each in network.switches if not each.branch]
        self._at = {kind: {each.id: at for at, each in enumerate(devices)} for kind, devices in kinds.items()}
        self._switches = {each.id: each for each in network.switches}
        self._taps = {each.id: each.tap for each in network.transformers if each.tap}
        self._positions = {name: tap.position for name, tap in self._taps.items()}
        kv = {bus.id: bus.kv for bus in network.buses}
        self._rating_a = [
            np.array([_rating_a(branch, kv[getattr(branch, end)]) for branch in network.branches])
            for end in ("from_bus", "to_bus")
        ]
        self.limits = Limits(
            nodes=[f"bus {bus.id}" for bus in network.buses],
            v_min_pu=np.array([bus.v_min_pu for bus in network.buses]),
            v_max_pu=np.array([bus.v_max_pu for bus in network.buses]),
            is_service_node=np.zeros(len(network.buses), bool),
            branches=[f"branch {branch.id}" for branch in network.branches],
            max_loading_pct=100.0,
            is_service_branch=np.zeros(len(network.branches), bool),
            loads=[f"load {each.id}" for each in network.loads],
            load_kw=site.load_kw,
        )

    def positions(self):
        return {("tap", name): position for name, position in self._positions.items()}

    def do(self, step):
        """Any step but a switch's. Raises `LookupError` for one that cannot be taken."""
        name, tap = step["device"], self._taps.get(step["device"])
        if step["kind"] != "tap" or not tap or not tap.min_position <= step["position"] <= tap.max_position:
            raise LookupError("the plant has no such device or position")
        new, old = (1 + each * tap.step_pct / 100 for each in (step["position"], self._positions[name]))
        self._tables["generic_branch"]["k"][self._at["branch"][name]] *= new / old if tap.side == "from" else old / new
        self._positions[name] = step["position"]

    def _set_switches(self, opened):
        closed = _all_closed(self._site)
        for kind in {"generic_branch", "link"} & set(closed):
            for status in ("from_status", "to_status"):
                self._tables[kind][status] = closed[kind][status]
        for switch in map(self._switches.get, opened):
            kind, at = ("generic_branch", self._at["branch"][switch.branch]) if switch.branch else ("link", None)
            for end in ("from", "to") if switch.end == "both" else (switch.end,):
                self._tables[kind][f"{end}_status"][self._at["link"][switch.id] if at is None else at] = 0

    def solve(self, opened, lost_sources, load_kw, load_kvar, generator_kw):
        tables, sections = self._tables, self._site.sections
        self._set_switches(opened)
        tables["source"]["status"] = [name not in lost_sources for name in self._at["source"]]
        tables["sym_load"]["p_specified"], tables["sym_load"]["q_specified"] = 1e3 * load_kw, 1e3 * load_kvar
        tables["sym_gen"]["p_specified"] = 1e3 * generator_kw
        try:
            self._result = PowerGridModel(tables).calculate_power_flow(error_tolerance=1e-8, max_iterations=30)
        except PowerGridError:
            nothing = np.zeros(len(self.limits.nodes))
            return State(math.inf, nothing, 0 * self._rating_a[1], np.ones(len(load_kw)), nothing > 0, 0, False)
        nodes, branches = self._result["node"], self._result["generic_branch"]
        is_live = nodes["energized"] > 0
        return State(
            loss_kw=float(np.sum(branches["p_from"] + branches["p_to"])) / 1e3,
            v_pu=np.where(is_live, nodes["u_pu"], np.nan),
            loading_pct=100 * np.maximum(branches["i_from"] / self._rating_a[0], branches["i_to"] / self._rating_a[1]),
            fed_share=is_live[tables["sym_load"]["node"]].astype(float),
            is_live=is_live,
            loops=sections.loops(opened, lost_sources),
        )

    def measure(self, point):
        element, name, quantity, _ = point
        at = self._at[element][name]
        if element == "bus":
            return float(self._result["node"]["u_pu"][at])
        table = {"branch": "generic_branch", "load": "sym_load", "generator": "sym_gen", "source": "source"}[element]
        column, scale = {"p_kw": ("p", 1e-3), "q_kvar": ("q", 1e-3), "current_a": ("i", 1)}[quantity]
        return scale * float(self._result[table][column + "_from" * (element == "branch")][at])


def _rating_a(branch, kv):
    rating_kva = getattr(branch, "rating_kva", None)
    return getattr(branch, "rating_a", None) or (rating_kva / math.sqrt(3) / kv if rating_kva else math.inf)
