"""power-grid-model as a judge. The translation reads only the public model, not our compiled arrays."""

import math

import numpy as np
from power_grid_model import LoadGenType, PowerGridModel, initialize_array
from power_grid_model.errors import PowerGridError


def _table(component, rows):
    array = initialize_array("input", component, len(rows))
    for name in rows[0]:
        array[name] = [row[name] for row in rows]
    return array


def pgm_input(network, open_switches=None):
    """Buses take the first ids and branches the next, in the model's order."""
    if open_switches is None:
        open_switches = [switch.id for switch in network.switches if switch.state == "open"]
    open_switches = set(open_switches)
    node = {bus.id: index for index, bus in enumerate(network.buses)}
    kv = {bus.id: bus.kv for bus in network.buses}
    open_ends = {
        (switch.branch, end)
        for switch in network.switches
        for end in ("from", "to")
        if switch.id in open_switches and switch.end in (end, "both")
    }
    tables, count = {}, 0

    def add(component, **fields):
        nonlocal count
        tables.setdefault(component, []).append({"id": count, **fields})
        count += 1

    for bus in network.buses:
        add("node", u_rated=bus.kv * 1e3)
    for branch in network.branches:
        ends = {"from_node": node[branch.from_bus], "to_node": node[branch.to_bus]}
        ends |= {f"{end}_status": branch.in_service and (branch.id, end) not in open_ends for end in ("from", "to")}
        ratio, rating_kva = 1.0, getattr(branch, "rating_kva", None)
        if hasattr(branch, "tap"):
            from_kv, to_kv = branch.from_kv or kv[branch.from_bus], branch.to_kv or kv[branch.to_bus]
            if tap := branch.tap:
                factor = 1 + tap.position * tap.step_pct / 100
                from_kv, to_kv = (from_kv * factor, to_kv) if tap.side == "from" else (from_kv, to_kv * factor)
            ratio = from_kv / to_kv / (kv[branch.from_bus] / kv[branch.to_bus])
        elif branch.rating_a:
            rating_kva = math.sqrt(3) * kv[branch.to_bus] * branch.rating_a
        # An ideal branch is not allowed there, and a nano-ohm would cost the solver its accuracy.
        x_ohm = branch.x_ohm if branch.r_ohm or branch.x_ohm else 1e-6
        add("generic_branch", **ends, r1=branch.r_ohm, x1=x_ohm, g1=branch.g_us * 1e-6, b1=branch.b_us * 1e-6, k=ratio,
            theta=math.radians(getattr(branch, "shift_deg", 0)), sn=(rating_kva or 1e12) * 1e3)  # fmt: skip
    for switch in network.switches:
        if switch.branch is None:
            closed = switch.id not in open_switches
            add(
                "link",
                from_node=node[switch.from_bus],
                to_node=node[switch.to_bus],
                from_status=closed,
                to_status=closed,
            )
    for source in network.sources:
        z_ohm = abs(complex(source.r_ohm, source.x_ohm))
        add(
            "source",
            node=node[source.bus],
            status=1,
            u_ref=source.v_pu,
            u_ref_angle=math.radians(source.angle_deg),
            sk=(kv[source.bus] * 1e3) ** 2 / z_ohm if z_ohm else 1e30,
            rx_ratio=source.r_ohm / source.x_ohm if z_ohm else 0.1,
        )
    for load in network.loads:
        shares = {
            LoadGenType.const_power: 1 - load.current_share - load.impedance_share,
            LoadGenType.const_current: load.current_share,
            LoadGenType.const_impedance: load.impedance_share,
        }
        for kind, share in shares.items():
            if share and (load.p_kw or load.q_kvar):
                add("sym_load", node=node[load.bus], status=1, type=kind, p_specified=load.p_kw * share * 1e3,
                    q_specified=load.q_kvar * share * 1e3)  # fmt: skip
    for unit in network.generators:
        add("sym_gen", node=node[unit.bus], status=1, type=LoadGenType.const_power, p_specified=unit.p_kw * 1e3,
            q_specified=unit.q_kvar * 1e3)  # fmt: skip
    shunts = [(shunt.bus, shunt.p_kw, -shunt.q_kvar) for shunt in network.shunts]
    for bus, p_kw, b_kvar in shunts + [(bank.bus, 0, bank.step_kvar * bank.position) for bank in network.capacitors]:
        add("shunt", node=node[bus], status=1, g1=p_kw / kv[bus] ** 2 / 1e3, b1=b_kvar / kv[bus] ** 2 / 1e3)
    return {component: _table(component, rows) for component, rows in tables.items()}


class Judged:
    """One configuration as power-grid-model solves it."""

    def __init__(self, network, open_switches=None):
        result = PowerGridModel(pgm_input(network, open_switches)).calculate_power_flow(
            error_tolerance=1e-9, max_iterations=60
        )
        self.branches = result["generic_branch"]
        self.v_pu = result["node"]["u_pu"]
        self.angle_deg = np.degrees(result["node"]["u_angle"])
        self.all_fed = bool(result["node"]["energized"].all())
        self.loss_kw = float(np.sum(self.branches["p_from"] + self.branches["p_to"]) / 1e3)
        self.source_kva = (result["source"]["p"] + 1j * result["source"]["q"]) / 1e3
        kv = {bus.id: bus.kv for bus in network.buses}
        self.loading_pct = np.array(
            [_loading_pct(*pair, kv) for pair in zip(network.branches, self.branches, strict=True)]
        )


def _loading_pct(branch, result, kv):
    if getattr(branch, "rating_a", None):
        return 100 * max(result["i_from"], result["i_to"]) / branch.rating_a
    if getattr(branch, "rating_kva", None):
        return (
            100
            * math.sqrt(3)
            * max(result["i_from"] * kv[branch.from_bus], result["i_to"] * kv[branch.to_bus])
            / branch.rating_kva
        )
    return 0.0


def is_solvable(network):
    try:
        Judged(network)
    except PowerGridError:
        return False
    return True
