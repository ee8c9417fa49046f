"""Says which setting of which device each step changes, and which reading reports it.

A setting is a switch's state, a position, a control's mode or a regulator's set-point. Advice's life, the savings, the
demo and the replay all go from steps to readings and back through this module alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

from algorithms.model import Action, Network, Reading
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.history import level_of
from algorithms.model.names import label_of
from algorithms.model.normal_state import SAME_WITHIN_PU
from algorithms.model.per_network import once_per_network
from algorithms.powerflow.outer_loops import control_device

Level = float | str
"""The value of a setting. A switch is 0 if open and 1 if closed."""

SWITCHED = ("state", "mode")
"""The quantities on which every plan rests, whichever devices it moves."""


class Setting(NamedTuple):
    """One setting of one device, named as its reading is."""

    element: str
    id: str
    quantity: str

    @property
    def device(self) -> tuple[str, str]:
        return self.element, self.id

    def name_in(self, network: Network) -> str:
        """As the subject of a sentence."""
        part = {"mode": "The mode of ", "set_point_pu": "The set-point of "}.get(self.quantity)
        return f"{part + self.element if part else self.element.capitalize()} {label_of(network, *self.device)}"


def is_same_level(one: Level | None, other: Level | None) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return abs(one - other) <= SAME_WITHIN_PU
    return one == other


def level_read(reading: Reading) -> Level | None:
    """None if the reading leaves its setting in doubt."""
    if reading.quantity in ("state", "position"):
        return level_of(reading)
    return reading.value if reading.quality == "good" else None


def reading_value(setting: Setting, level: Level) -> Level:
    return ("closed" if level else "open") if setting.quantity == "state" else level


def setting_of(network: Network, action: Action) -> tuple[Setting, Level] | None:
    """What a step sets, and to what. None for a generator, whose output is measured and not reported as a setting."""
    if action.kind in ("open", "close"):
        return Setting("switch", action.device, "state"), int(action.kind == "close")
    if action.position is not None:
        return Setting(action.kind, action.device, "position"), action.position
    if action.mode is not None:
        return Setting(*_stepped_devices(network)[control_device(network, action.device)], "mode"), action.mode
    if action.kind == "regulator" and action.v_pu is not None:
        return Setting("tap", action.device, "set_point_pu"), action.v_pu
    return None


def step_to(setting: Setting, level: Level) -> Action:
    """The step that puts a setting at this level."""
    fields: dict[str, dict[str, Level]] = {
        "state": {"kind": "close" if level else "open"},
        "position": {"kind": setting.element, "position": level},
        "mode": {"kind": "control", "mode": level, "device": ":".join(setting.device)},
        "set_point_pu": {"kind": "regulator", "v_pu": level},
    }
    return Action.model_validate({"step": 0, "device": setting.id} | fields[setting.quantity])


def levels_at(network: Network, point: OperatingPoint) -> Iterator[tuple[Setting, Level]]:
    """Every setting that the network has, as it stands at this point."""
    for switch, is_closed in zip(network.switches, point.switch_closed.tolist(), strict=True):
        yield Setting("switch", switch.id, "state"), int(is_closed)
    banks, positions = len(network.capacitors), point.positions.tolist()
    for index, stepped in enumerate((*network.capacitors, *(unit.tap for unit in network.transformers))):
        if stepped is None:
            continue
        device = _stepped_devices(network)[index]
        yield Setting(*device, "position"), positions[index]
        if stepped.automatic:
            yield Setting(*device, "mode"), "automatic" if point.is_automatic[index] else "manual"
            if index >= banks:
                yield Setting(*device, "set_point_pu"), float(point.set_point_pu[index - banks])


def readings_at(network: Network, point: OperatingPoint) -> Iterator[tuple[str, str, str, Level]]:
    """What a SCADA reports of every setting: the element, id, quantity and value."""
    return ((*setting, reading_value(setting, level)) for setting, level in levels_at(network, point))


@once_per_network
def normal_levels(network: Network) -> dict[Setting, Level]:
    return dict(levels_at(network, compile_network(network).normal))


@once_per_network
def governing_modes(network: Network) -> dict[tuple[str, str], Setting]:
    """By device, the mode that says whether it moves by itself. A ganged tap has its leader's."""
    modes = {setting.device: setting for setting in normal_levels(network) if setting.quantity == "mode"}
    for unit in network.transformers:
        if unit.tap and unit.tap.automatic:
            modes |= {("tap", follower): modes["tap", unit.id] for follower in unit.tap.automatic.ganged_with}
    return modes


@once_per_network
def _stepped_devices(network: Network) -> list[tuple[str, str]]:
    """In the order of an operating point's `positions`."""
    return [("capacitor", bank.id) for bank in network.capacitors] + [("tap", unit.id) for unit in network.transformers]
