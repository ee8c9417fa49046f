"""Internal. Switches: what each kind can do, and its normal and present states."""

from adapters.formats.cim.export import Export, Fields, first_stated
from adapters.formats.cim.graph import Resource, UnusableError
from adapters.formats.cim.limits import Limits
from adapters.formats.cim.phases import phases_of
from adapters.formats.cim.topology import Topology

_REMOTE = ("Breaker", "DisconnectingCircuitBreaker", "Recloser", "LoadBreakSwitch", "ProtectedSwitch")
_CANNOT_BREAK_LOAD = ("Disconnector", "Jumper")
_PROTECTIVE = {"Breaker": "breaker", "DisconnectingCircuitBreaker": "breaker", "Recloser": "recloser", "Fuse": "fuse"}


def is_connected(terminal: Resource) -> bool:
    return terminal.flag("connected") is not False


def switch_states(export: Export, topology: Topology, switch: Resource) -> tuple[bool, bool]:
    """Tells whether a switch is open normally, and whether it is open now. Either stands in for the other."""
    poles = export.graph.referring(switch, "SwitchPhase", "Switch")
    closed, normally_open = ({pole.flag(field) for pole in poles} - {None} for field in ("closed", "normalOpen"))
    if len(closed) > 1 or len(normally_open) > 1:
        raise UnusableError(switch, "is open on only some of its phases, which cannot be represented")
    solved = export.graph.first(switch, "SvSwitch", "Switch").flag("open")
    normal = first_stated(switch.flag("normalOpen"), *normally_open)
    present = first_stated(switch.flag("open"), *(not each for each in closed), solved, normal)
    if present is None:
        export.note("no state is stated, so they are taken as closed", switch)
    is_open = bool(present) or not all(map(is_connected, topology.terminals(switch)))
    if not export.is_in_service(switch):
        return True, True
    return first_stated(normal, is_open), is_open


def switch_fields(export: Export, topology: Topology, limits: Limits, switch: Resource) -> Fields:
    """Gives all but its state. `to_phases` is there only if it crosses phases."""
    terminals, (start, end) = topology.terminals(switch), topology.ends(switch)
    poles = export.graph.referring(switch, "SwitchPhase", "Switch")
    phases = "".join(phases_of(pole, "phaseSide1") for pole in poles) or phases_of(terminals[0], "phases") or "abc"
    to_phases = "".join(phases_of(pole, "phaseSide2") for pole in poles) or phases
    sheet = export.graph.datasheet(switch, "SwitchInfo")
    rated_a = switch.amount("ratedCurrent") or sheet.amount("ratedCurrent")
    limit_a = limits.rating_a([switch, *terminals], topology.kv(start))
    reasons = {
        "locked, as they cannot break load": switch.kind in _CANNOT_BREAK_LOAD,
        "locked in the export": switch.flag("locked"),
        "closed but disconnected at a terminal, and locked": switch.flag("open") is False
        and not all(map(is_connected, terminals)),
        "out of service, and locked open": not export.is_in_service(switch),
    }
    for reason in filter(reasons.get, reasons):
        export.note(reason, switch)
    protection = None
    if switch.kind in _PROTECTIVE:
        # OpenDSS writes the rated current here too, which would make every fault too great for it.
        breaking_a = switch.amount("breakingCapacity") or sheet.amount("breakingCapacity")
        breaking_ka = breaking_a / 1000 if breaking_a > max(rated_a, 1000) else None
        protection = {"kind": _PROTECTIVE[switch.kind], "breaking_ka": breaking_ka}
    is_crossed = to_phases != phases
    return {
        "from_bus": topology.attach(start, phases),
        "to_bus": topology.attach(end, to_phases),
        "phases": phases if is_crossed else "".join(sorted(phases)),
        "kind": "remote" if first_stated(sheet.flag("remote"), switch.kind in _REMOTE) else "manual",
        "locked": any(reasons.values()),
        "rating_a": min((each for each in (rated_a, limit_a) if each and each > 0), default=None),
        "protection": protection,
    } | ({"to_phases": to_phases} if is_crossed else {})
