"""Says what an operator must know first: who is off, since when, where the fault is, and what comes next."""

from datetime import datetime
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import BaseModel

from algorithms.model import Action, Advice, FaultEvent, Network, Policy, Snapshot
from algorithms.model.arrays import Flags
from algorithms.model.compiled import compile_network
from algorithms.model.fault_event import FaultState
from algorithms.model.names import name_of
from algorithms.model.per_network import once_per_network
from algorithms.state_estimation.estimate import estimate_state
from algorithms.topology.graph import fed_nodes, supplied_nodes, touching
from service.network import lifecycle
from service.network.live import LiveNetwork

Next = Literal["wait", "decide", "operate", "locate", "repair", "await_supply", "finish_work", "read_advice"]


class Named(BaseModel):
    element: str
    id: str
    name: str | None


class Trouble(BaseModel):
    """An open fault event, or a fault that is known only by its tag."""

    event: str | None
    state: FaultState
    feeders: tuple[str, ...] = ()
    places: list[Named]
    """Where the fault may lie, or the buses of a substation that has lost its supply."""
    tripped: list[Named] = []


class Situation(BaseModel):
    """An outage or a fault as it stands now. Load that the model's normal state leaves dead is no outage."""

    customers_off: int | None
    """Null if the model does not count the customers of every load that is off."""
    loads_off: int
    unserved_kw: float
    """What they drew when they last had supply."""
    since: datetime | None
    """Null where it is not known, as when a switch was open at its first report."""
    troubles: list[Trouble]
    planned: list[Named]
    """The branches that are out for planned work, or are being taken out."""
    next: Next
    """`wait` for reports or for a run; `decide` on the advice; `operate` its next step; `locate` or `repair` the fault;
    `await_supply` at the substation; `finish_work`; or `read_advice`, whose reason says why there is no step."""
    next_step: Action | None
    """With `decide` and `operate`."""
    steps: int


class _LoadOff(NamedTuple):
    customers: int | None = 0
    loads: int = 0
    kw: float = 0.0
    since: datetime | None = None


# A fleet is asked for every few seconds, and what is off changes only with the topology and the fault events.
_known: WeakKeyDictionary[LiveNetwork, tuple[object, _LoadOff]] = WeakKeyDictionary()


@once_per_network
def _is_normally_fed(network: Network) -> Flags:
    """By load. One that draws nothing in the model is nobody."""
    compiled = compile_network(network)
    return np.asarray(fed_nodes(network, compiled.normal)[compiled.node_of["load"]] & (compiled.normal.load_kva != 0))


def _is_all_fed(network: Network, open_switches: tuple[str, ...]) -> bool:
    compiled = compile_network(network)
    opened = [compiled.index_of["switch"][each] for each in open_switches]
    if not compiled.normal.switch_closed[opened].any():
        return True
    closed = compiled.in_service.copy()
    closed[compiled.switch_edge[opened]] = False
    return bool(supplied_nodes(compiled.skeleton, closed)[compiled.node_of["load"][_is_normally_fed(network)]].all())


def _load_off(snapshot: Snapshot, policy: Policy, opened_at: dict[str, datetime]) -> _LoadOff:
    network, compiled = snapshot.network, compile_network(snapshot.network)
    point = estimate_state(snapshot, policy).point
    is_dead = ~supplied_nodes(compiled.skeleton, compiled.conducting(point))
    off = np.flatnonzero(is_dead[compiled.node_of["load"]] & _is_normally_fed(network))
    counts = [network.loads[each].customers for each in off.tolist()]
    bounding = np.flatnonzero(touching(compiled.skeleton, is_dead)[compiled.switch_edge] & ~point.switch_closed)
    times = [time for each in bounding.tolist() if (time := opened_at.get(network.switches[each].id))]
    customers = None if None in counts else sum(filter(None, counts))
    return _LoadOff(customers, len(off), point.load_kva.real[off].clip(min=0).sum(), max(times, default=None))


def _current_load_off(live: LiveNetwork, policy: Policy) -> _LoadOff:
    with live.lock:
        key = live.revision, tuple((each.id, each.revision) for each in live.faults.open)
        if (known := _known.get(live)) and known[0] == key:
            return known[1]
        if not live.faults.open and _is_all_fed(live.network, live.state.open_switches()):
            _known[live] = key, _LoadOff()
            return _LoadOff()
        snapshot = live.snapshot()
        moved = (each for each in live.off_normal.listed(snapshot) if each.element == "switch")
        opened_at = {each.id: each.since for each in moved if each.since and each.cause != "found"}
    _known[live] = key, (found := _load_off(snapshot, policy, opened_at))
    return found


def _named(network: Network, element: str, *ids: str) -> list[Named]:
    return [Named(element=element, id=each, name=name_of(network, element, each)) for each in ids]


def _trouble(network: Network, event: FaultEvent) -> Trouble:
    places = _named(network, "branch", *event.branches) or _named(network, "bus", *event.buses, *event.lost_buses)
    tripped = _named(network, "switch", *event.tripped)
    return Trouble(
        event=event.id, state=event.state, feeders=tuple(sorted(event.feeders)), places=places, tripped=tripped
    )


def _next(advice: Advice | None, states: set[FaultState], is_planned: bool) -> Next:
    """Steps that only save loss are no answer to an outage, so they are not its next step."""
    if advice and advice.actions and (advice.is_order or (advice.restoration and not advice.savings)):
        return "operate" if lifecycle.is_committed(advice) else "decide"
    if is_planned and not states:
        return "finish_work"
    if "gathering" in states or not advice:
        return "wait"
    if "unexplained" in states:
        return "locate"
    if advice.status == "withheld":
        return "read_advice"
    if states:
        return "repair" if "located" in states else "await_supply"
    return "read_advice"


def situation_of(live: LiveNetwork, policy: Policy) -> Situation | None:
    """None while everyone has supply, no fault is known and no branch is out for work."""
    off, network, events, tags = _current_load_off(live, policy), live.network, live.faults.open, live.tags.in_force()
    latest = live.advice.latest.advice if live.advice.latest else None
    advice = latest if latest and lifecycle.is_current(latest) else None
    shown = {pair for each in events for pair in (each.marks, *(("branch", name) for name in each.branches))}
    faulted = [each for each in tags if each.kind == "fault" and (each.element, each.id) not in shown]
    out = [each.id for each in tags if each.advice and each.element == "branch"]
    if not (off.loads or events or faulted or out):
        return None
    if advice and advice.outage and lifecycle.is_committed(advice):
        out += advice.outage.branches
    troubles = [_trouble(network, each) for each in events]
    troubles += [Trouble(event=None, state="located", places=_named(network, tag.element, tag.id)) for tag in faulted]
    opened = [each.opened_at for each in events if not each.is_old_news]
    tagged_at = min((each.time for each in tags if each.kind == "fault" or each.advice), default=None)
    following = _next(advice, {each.state for each in troubles}, bool(out))
    if latest and latest.state == "rejected" and following == "wait":
        following = "read_advice"
    steps = advice.actions if advice and following in ("decide", "operate") else ()
    return Situation(
        customers_off=off.customers,
        loads_off=off.loads,
        unserved_kw=off.kw,
        since=min(opened, default=off.since or tagged_at),
        troubles=troubles,
        planned=_named(network, "branch", *dict.fromkeys(out)),
        next=following,
        next_step=steps[advice.steps_done] if advice and steps else None,
        steps=len(steps),
    )
