"""pandapower's tap and shunt controllers, read and changed as data. No class that a file names is imported."""

import json
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from adapters.formats.pandapower.elements import Fields, UnrepresentableError, index_text
from adapters.formats.pandapower.tables import Row, Tables, plain
from adapters.formats.text import parse_json
from algorithms.model import BankControl, Regulator, TiepointError

_TAP_KINDS = ("DiscreteTapControl", "ContinuousTapControl")
_SHUNT_KIND = "DiscreteShuntController"
# One step can move the voltage by more than its nominal size, and a narrower band would then hunt.
_CONTINUOUS_BAND_STEPS = 1.2
# pandapower settles one level before the next, and moves all the controllers of a level together.
_DELAY_PER_LEVEL_S = 15.0


@dataclass(frozen=True)
class Controller:
    """One row of the controller table."""

    index: str
    row: Row
    kind: str
    attributes: dict[str, Any]
    """As saved, with NumPy's values still wrapped."""

    def __getitem__(self, name: str) -> Any:
        return plain(self.attributes[name])

    @property
    def table(self) -> str:
        if self.kind == _SHUNT_KIND:
            return "shunt"
        return str(self.attributes.get("element", self.attributes.get("trafotable", "trafo")))

    @property
    def devices(self) -> list[str]:
        """Lists the indices of what it moves. Before version 3, a transformer's was called `tid`."""
        name = next((each for each in ("shunt_index", "element_index") if each in self.attributes), "tid")
        indices = self[name]
        return [index_text(each) for each in (indices if isinstance(indices, list) else [indices])]

    @property
    def is_continuous(self) -> bool:
        return self.kind == "ContinuousTapControl"

    @property
    def mode(self) -> str:
        return "automatic" if self.row.get("in_service", True) else "manual"

    def setting(self, name: str, device: str) -> float:
        """Reads a setting, which a controller of several transformers may hold once for each."""
        value = self[name]
        return float(value[self.devices.index(device)] if isinstance(value, list) else value)


class Controllers:
    """The controllers of a file, by the table and the index of the device that each moves."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self.of: dict[tuple[str, str], Controller] = {}
        self.unread: list[str] = []
        """The indices of those that are of another kind, are damaged, or come second on a device."""
        for index, row in sorted(tables.rows("controller"), key=lambda each: not each[1].get("in_service", True)):
            try:
                kind, saved = row["object"]["_class"], row["object"]["_object"]
                if kind not in (*_TAP_KINDS, _SHUNT_KIND):
                    raise KeyError(kind)
                controller = Controller(index, row, kind, dict(parse_json(saved) if isinstance(saved, str) else saved))
                devices = [(controller.table, device) for device in controller.devices]
            except (KeyError, TypeError, ValueError, ArithmeticError, TiepointError):
                self.unread.append(index)
                continue
            self.unread += [index] * any(device in self.of for device in devices)
            for device in devices:
                self.of.setdefault(device, controller)
        self._levels = sorted({_level(each) for each in self.of.values()})

    def _delay_s(self, controller: Controller) -> float:
        return _DELAY_PER_LEVEL_S * (1 + self._levels.index(_level(controller)))

    def regulator_fields(self, index: str, row: Row, transformer: Fields, bus_kv: dict[str, float]) -> Fields:
        """pandapower's limits are per unit of the bus's voltage, and the model's of the winding's."""
        controller = self.of["trafo", index]
        bus, rated_kv = row[f"{controller['side']}_bus"], row[f"vn_{controller['side']}_kv"]
        if any(
            index_text(each.get("bus")) == bus and each.get("in_service", True)
            for _, each in self._tables.rows("ext_grid")
        ):
            raise UnrepresentableError("regulates the bus of an ext_grid")
        side, scale = "from" if bus == transformer["from_bus"] else "to", bus_kv[bus] / rated_kv
        fields: Fields = {"mode": controller.mode, "side": side, "delay_s": self._delay_s(controller)}
        if rated_kv != transformer[f"{side}_kv"]:
            fields["rated_kv"] = rated_kv
        if controller.is_continuous:
            band_pu = _CONTINUOUS_BAND_STEPS * abs(row["tap_step_percent"]) / 100
            fields |= {"v_pu": scale * controller.setting("vm_set_pu", index), "band_pu": band_pu}
        else:
            low, high = (scale * controller.setting(name, index) for name in ("vm_lower_pu", "vm_upper_pu"))
            fields |= {"v_pu": (low + high) / 2, "band_pu": high - low, "max_steps_at_once": 1}
        Regulator.model_validate(fields)
        return fields

    def bank_control_fields(self, index: str, bus_kv: dict[str, float]) -> Fields:
        controller = self.of["shunt", index]
        if controller["increment"] != 1:
            raise UnrepresentableError("moves several steps at once")
        if (bus := index_text(controller["controlled_bus"])) not in bus_kv:
            raise UnrepresentableError("senses a bus that is not there")
        v_pu, tolerance_pu = controller.setting("vm_set_pu", index), abs(controller.setting("tol", index))
        fields = {
            "kind": "voltage",
            "mode": controller.mode,
            "bus": bus,
            "on_pu": v_pu - tolerance_pu,
            "off_pu": v_pu + tolerance_pu,
            "on_delay_s": self._delay_s(controller),
            "off_delay_s": self._delay_s(controller),
        }
        BankControl.model_validate(fields)
        return fields

    def write(self, changes: dict[tuple[str, str], tuple[str, float]]) -> None:
        """Gives each device its mode, and raises its set-point by so much, per unit of its bus's voltage.

        A controller of several transformers has one mode for all, so it is split into one for each.
        """
        rows: dict[str, list[Row]] = defaultdict(list)
        for controller in {self.of[device].index: self.of[device] for device in changes}.values():
            for device in controller.devices:
                mode, rise_pu = changes.get((controller.table, device), (controller.mode, 0.0))
                rows[controller.index].append(_changed_row(controller, device, mode, rise_pu))
        self._tables.change("controller", {index: own[0] for index, own in rows.items()})
        for row in (row for own in rows.values() for row in own[1:]):
            index = self._tables.append("controller", row)
            saved = json.loads(row["object"]["_object"]) | {"index": index}
            self._tables.change("controller", {str(index): {"object": row["object"] | {"_object": json.dumps(saved)}}})


def _level(controller: Controller) -> float:
    level = controller.row.get("level", 0)
    return level if isinstance(level, int | float) else 0


def _changed_row(controller: Controller, device: str, mode: str, rise_pu: float) -> Row:
    attributes = dict(controller.attributes)
    if controller.kind in _TAP_KINDS:
        for name in ("vm_set_pu", "_vm_set_pu", "vm_lower_pu", "vm_upper_pu"):
            if attributes.get(name) is not None:
                attributes[name] = controller.setting(name, device) + rise_pu
        if len(controller.devices) > 1:  # pandapower reads the rest of a tap's data anew before each run.
            name = "element_index" if "element_index" in attributes else "tid"
            attributes[name] = int(device)
            attributes["matching_params"] = {name: int(device), "element": controller.table}
    return controller.row | {
        "in_service": mode == "automatic",
        "object": controller.row["object"] | {"_object": json.dumps(attributes)},
    }
