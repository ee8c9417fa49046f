"""Internal. Compares the devices' settings with the model's, which are the normal ones, and makes new ones normal."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.elements import Capacitor, Tap
from algorithms.model.names import with_name
from algorithms.model.network import Network
from algorithms.model.plan import OffNormal

SAME_WITHIN_PU = 0.001
"""A relay rounds a set-point to 0.1 V in 120 V."""
_STATES, _MODES = ("open", "closed"), ("manual", "automatic")


def off_normal(network: Network, point: OperatingPoint) -> Iterator[OffNormal]:
    """A device that moves by itself, now or normally, has no normal position."""
    normal, banks = compile_network(network).normal, len(network.capacitors)
    for index in np.flatnonzero(point.switch_closed != normal.switch_closed).tolist():
        switch = network.switches[index]
        value = _STATES[switch.state == "open"]
        yield OffNormal(
            element="switch", id=switch.id, name=switch.name, quantity="state", value=value, normal=switch.state
        )
    devices: list[tuple[str, str, Capacitor | Tap | None]] = [
        ("capacitor", each.id, each) for each in network.capacitors
    ]
    devices += [("tap", each.id, each.tap) for each in network.transformers]
    for index, ((element, name, device), position) in enumerate(zip(devices, point.positions.tolist(), strict=True)):
        if not device:
            continue
        is_automatic, levels = bool(point.is_automatic[index]), dict[str, tuple[Any, Any]]()
        if device.automatic:
            levels["mode"] = _MODES[is_automatic], device.automatic.mode
        if not (is_automatic or normal.is_automatic[index]):
            levels["position"] = position, device.position
        if index >= banks:
            now_pu, normal_pu = (float(each.set_point_pu[index - banks]) for each in (point, normal))
            levels |= {"set_point_pu": (now_pu, normal_pu)} if abs(now_pu - normal_pu) > SAME_WITHIN_PU else {}
        for quantity, (value, usual) in levels.items():
            if value != usual:
                fields = {"element": element, "id": name, "quantity": quantity, "value": value, "normal": usual}
                yield with_name(network, OffNormal.model_validate(fields))


def with_normal_state(network: Network, point: OperatingPoint) -> Network:
    """The network whose switches, positions, modes and set-points are normally as at this point."""
    positions, banks = point.positions.tolist(), len(network.capacitors)

    def stepped(device: Tap | Capacitor, index: int) -> Any:
        control: dict[str, Any] = {"mode": _MODES[bool(point.is_automatic[index])]}
        if isinstance(device, Tap):
            control["v_pu"] = float(point.set_point_pu[index - banks])
        automatic = device.automatic.model_copy(update=control) if device.automatic else None
        return device.model_copy(update={"position": positions[index], "automatic": automatic})

    switches = zip(network.switches, point.switch_closed.tolist(), strict=True)
    return network.model_copy(
        update={
            "switches": tuple(each.model_copy(update={"state": _STATES[is_closed]}) for each, is_closed in switches),
            "capacitors": tuple(stepped(each, index) for index, each in enumerate(network.capacitors)),
            "transformers": tuple(
                each.model_copy(update={"tap": each.tap and stepped(each.tap, index)})
                for index, each in enumerate(network.transformers, banks)
            ),
        }
    )
