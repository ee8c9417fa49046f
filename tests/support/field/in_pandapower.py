"""The field as pandapower has it: the original file, with its controllers run."""

import numpy as np
import pandapower
from pandapower.auxiliary import ControllerNotConverged, LoadflowNotConverged, NetCalculationNotConverged

from tests.support.field.rule import Limits, State
from tests.support.field.wiring import Link, Wiring

_BRANCH_ENDS = {
    "line": ("l", "from_bus", "to_bus"),
    "trafo": ("t", "hv_bus", "lv_bus"),
    "trafo3w": ("t3", "hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("", "from_bus", "to_bus"),
}
_RATED = ("line", "trafo", "trafo3w")


def _column(table, name, default):
    return table[name].astype(float).fillna(default).to_numpy() if name in table else np.full(len(table), default)


def _row_of(device, table):
    """An id is an index, with its table's name in front where that is not the usual one."""
    named, _, index = device.rpartition(" ")
    return named or table, int(index)


class PandapowerField:
    """Devices go by `table index`. `load_share` scales the file's own load."""

    def __init__(self, file, load_share=1.0):
        self.net = net = pandapower.from_json(str(file))
        net.load["scaling"] *= load_share
        self._at = {bus: number for number, bus in enumerate(net.bus.index)}
        self._bus_kv, self.open_links, links = list(net.bus.vn_kv), set(), []

        def add(name, buses, is_closed, **kind):
            links.append(Link(name, tuple(buses), tuple((buses[0], bus) for bus in buses[1:]), **kind))
            self.open_links |= set() if is_closed else {name}

        ends = {
            (table, index): {row[column]: self._at[row[column]] for column in columns}
            for table, (_, *columns) in _BRANCH_ENDS.items()
            for index, row in net[table].iterrows()
        }
        tables = {letter: table for table, (letter, *_) in _BRANCH_ENDS.items()}
        for index, row in net.switch.iterrows():
            if row.et == "b":
                buses = self._at[row.bus], self._at[row.element]
            else:  # The branch gets a node of its own behind the switch.
                end = ends[tables[row.et], row.element]
                buses = end[row.bus], len(self._bus_kv)
                end[row.bus] = buses[1]
                self._bus_kv.append(self._bus_kv[buses[0]])
            add(f"switch {index}", buses, row.closed, is_switch=True)
        for (table, index), end in ends.items():
            kind = {"is_switch": table == "line" and net.switch.empty, "is_transformer": table.startswith("trafo")}
            add(f"{table} {index}", list(end.values()), net[table].in_service[index], **kind)
        sources = [*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.slack & net.gen.in_service]]
        self.wiring = Wiring(range(len(self._bus_kv)), links, {self._at[bus] for bus in sources})

    def limits(self, controls, v_min_pu=None, v_max_pu=None):
        net, movable = self.net, []
        if "switches" in controls:
            movable += [
                link.buses[0] for link in self.wiring.links if link.is_switch and not self._is_locked(link.name)
            ]
        if "capacitors" in controls:
            movable += [self._at[bus] for bus in net.shunt.bus[net.shunt.q_mvar < 0]]
        if "generators" in controls:
            movable += [self._at[bus] for t in (net.sgen, net.gen) for bus in t.bus[_column(t, "controllable", 0) > 0]]
        is_service = self.wiring.service_buses(np.array(self._bus_kv), movable)
        branches = [f"{table} {index}" for table in _RATED for index in net[table].index]
        low_pu, high_pu = _column(net.bus, "min_vm_pu", 0), _column(net.bus, "max_vm_pu", 2)
        return Limits(
            nodes=[f"bus {bus}" for bus in net.bus.index],
            v_min_pu=v_min_pu or np.where(low_pu > 0, low_pu, 0.9),
            v_max_pu=v_max_pu or np.where(high_pu < 2, high_pu, 1.1),
            is_service_node=is_service[: len(net.bus)],
            branches=branches + [f"ext_grid {index}" for index in net.ext_grid.index],
            max_loading_pct=np.concatenate(
                [_column(net[table], "max_loading_percent", 100.0) for table in (*_RATED, "ext_grid")]
            ),
            is_service_branch=np.array(
                [is_service[list(self.wiring.link(name).buses)].any() for name in branches]
                + [False] * len(net.ext_grid)
            ),
            loads=[f"load {index}" for index in net.load.index],
            load_kw=1000 * (net.load.p_mw * net.load.scaling * net.load.in_service).to_numpy(),
        )

    def settle(self):
        net, is_solved, hunts = self.net, True, False
        options = {"numba": False, "tolerance_mva": 1e-9, "enforce_q_lims": True}
        try:
            pandapower.runpp(net, run_control=True, **options)
        except ControllerNotConverged:
            hunts = True
        except (LoadflowNotConverged, NetCalculationNotConverged):
            is_solved = False
        is_live, loops = self.wiring.supply(self.open_links)
        supply_pct = 100 * net.res_ext_grid.p_mw.to_numpy() / _column(net.ext_grid, "max_p_mw", np.inf)
        return State(
            loss_kw=1000 * sum(net[f"res_{table}"].pl_mw.sum() for table in _BRANCH_ENDS),
            v_pu=net.res_bus.vm_pu.to_numpy(copy=True),
            loading_pct=np.nan_to_num(
                np.concatenate([*(net[f"res_{table}"].loading_percent for table in _RATED), supply_pct])
            ),
            fed_share=is_live[[self._at[bus] for bus in net.load.bus]].astype(float),
            is_live=is_live,
            loops=loops,
            is_solved=is_solved,
            hunts=hunts,
        )

    def _is_locked(self, name):
        table, index = _row_of(name, "")
        return table == "switch" and self.net.switch.type[index] == "DS"

    def branch(self, device):
        return self.wiring.link("{} {}".format(*_row_of(device, "line"))).name

    def switch(self, device):
        return self.wiring.link(f"{'line' if self.net.switch.empty else 'switch'} {device}").name

    def set_open(self, name, is_open):
        table, index = _row_of(name, "")
        self.net[table].loc[index, "closed" if table == "switch" else "in_service"] = not is_open
        self.open_links = self.open_links | {name} if is_open else self.open_links - {name}

    def _controllers(self, table, index):
        def governs(controller):
            if table == "shunt":
                return index in np.ravel(getattr(controller, "shunt_index", ()))
            return getattr(controller, "element", None) == table and index in np.ravel(controller.element_index)

        if found := [number for number, controller in self.net.controller.object.items() if governs(controller)]:
            return found
        raise LookupError("it has no controller")

    def _set(self, table, index, **values):
        if index not in self.net[table].index:
            raise LookupError(f"there is no such {table} to move")
        self.net[table].loc[index, list(values)] = list(values.values())

    def do(self, step):
        """Raises `LookupError` for a step that cannot be taken."""
        kind, device = step["kind"], step["device"]
        if kind in ("open", "close"):
            if self._is_locked(name := self.switch(device)):
                raise LookupError("a disconnector cannot switch load")
            self.set_open(name, kind == "open")
        elif kind == "tap":
            self._set(*_row_of(device, "trafo"), tap_pos=step["position"])
        elif kind == "capacitor":
            self._set(*_row_of(device, "shunt"), step=step["position"])
        elif kind == "control":
            is_on = {"manual": False, "automatic": True}[step["mode"]]
            self.net.controller.loc[self._controllers(*_row_of(device, "shunt")), "in_service"] = is_on
        elif kind == "regulator":
            self._set_regulator(*_row_of(device, "trafo"), step["v_pu"])
        elif kind == "generator":
            table, index = _row_of(device, "sgen")
            second = {"vm_pu": step["v_pu"]} if table == "gen" else {"q_mvar": step["q_kvar"] / 1000}
            self._set(table, index, p_mw=step["p_kw"] / 1000, scaling=1.0, **second)
        else:
            raise LookupError("there is no such kind of step")

    def _set_regulator(self, table, index, v_pu):
        """A controller works in per unit of its bus, and keeps the width of its band."""
        row = self.net[table].loc[index]
        for controller in self.net.controller.object[self._controllers(table, index)]:
            set_pu = v_pu * row[f"vn_{controller.side}_kv"] / self.net.bus.vn_kv[row[f"{controller.side}_bus"]]
            if hasattr(controller, "vm_lower_pu"):
                half_band_pu = (controller.vm_upper_pu - controller.vm_lower_pu) / 2
                controller.vm_lower_pu, controller.vm_upper_pu = set_pu - half_band_pu, set_pu + half_band_pu
            if getattr(controller, "vm_set_pu", None) is not None:
                controller.vm_set_pu = set_pu
