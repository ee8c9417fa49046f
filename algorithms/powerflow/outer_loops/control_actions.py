"""Control actions: what a new set-point, or a change between automatic and manual, does to an operating point."""

from dataclasses import replace

from algorithms.model import Action, ErrorCode, Network, Problem, TiepointError
from algorithms.model.compiled import OperatingPoint, compile_network


def control_device(network: Network, name: str, kinds: tuple[str, ...] = ("capacitor", "tap")) -> int:
    """Finds the device with an automatic control that an action names, as an index into `positions`.

    Where a bank and a transformer share the id, `capacitor:` or `tap:` goes in front. Raises `TiepointError`.
    """
    index_of, found = compile_network(network).index_of, []
    for kind in kinds:
        index = index_of[kind].get(name, index_of[kind].get(name.removeprefix(f"{kind}:")))
        if index is not None:
            device = network.capacitors[index] if kind == "capacitor" else network.transformers[index].tap
            if device and device.automatic:
                found.append(index + len(network.capacitors) * (kind == "tap"))
    if len(found) > 1:
        raise _refused(name, "device", "is both a bank and a transformer; put capacitor: or tap: in front of it")
    if not found:
        raise _refused(name, "device", f"is not a {' or '.join(kinds)} with an automatic control")
    return found[0]


def with_mode(network: Network, point: OperatingPoint, device: int, *, is_automatic: bool) -> OperatingPoint:
    """Puts one device, by its index into `positions`, to automatic or manual, with the taps that are ganged with it."""
    modes, banks = point.is_automatic.copy(), len(network.capacitors)
    modes[device] = is_automatic
    if device >= banks and (tap := network.transformers[device - banks].tap) and tap.automatic:
        index_of = compile_network(network).index_of["tap"]
        modes[[banks + index_of[name] for name in tap.automatic.ganged_with]] = is_automatic
    return replace(point, is_automatic=modes)


def point_after_control(network: Network, point: OperatingPoint, action: Action) -> OperatingPoint:
    """Applies a `regulator` or a `control` action. No tap moves until the point is settled. Raises `TiepointError`."""
    if action.kind == "control":
        device = control_device(network, action.device)
        if action.mode is None:
            raise _refused(action.device, "mode", "should be 'automatic' or 'manual'")
        return with_mode(network, point, device, is_automatic=action.mode == "automatic")
    transformer = control_device(network, action.device, ("tap",)) - len(network.capacitors)
    if action.v_pu is None or not 0.5 <= action.v_pu <= 1.5:
        raise _refused(action.device, "v_pu", "should be per unit of the winding's rated voltage, from 0.5 to 1.5")
    set_point_pu = point.set_point_pu.copy()
    set_point_pu[transformer] = action.v_pu
    return replace(point, set_point_pu=set_point_pu)


def _refused(name: str, field: str, message: str) -> TiepointError:
    return TiepointError(ErrorCode.INVALID_REQUEST, Problem(message, element="device", id=name, field=field))
