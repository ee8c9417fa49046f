"""What planned outages and the normal state mean for a live network: their tags, and a new normal state."""

import math

from adapters.store.records import Change
from algorithms.model import Advice, ErrorCode, Network, Snapshot, Tag, TiepointError
from algorithms.model.names import some_in_words
from algorithms.model.normal_state import with_normal_state
from algorithms.state_estimation.direct import apply_readings
from service.network import lifecycle
from service.network.changes import DAEMON
from service.network.off_normal import OffNormalRegister
from service.network.tags import TagRegister


def follow_orders(change: Change, network: Network, tags: TagRegister, off_normal: OffNormalRegister) -> None:
    """Tag an outage that is complete. Once a lost substation has its supply back, the way back is owed."""
    tag_outage(change, network, tags)
    advice = change.latest_advice.advice if change.latest_advice else None
    is_saving = advice and advice.state == "carried_out" and advice.savings
    if is_saving or any(each.kind == "fault" for each in change.tags_set):  # A return would only undo what follows.
        off_normal.settle_return(change)
    if any(each.ended_at and each.state == "loss_of_source" for each in change.faults):
        off_normal.owe_return(change)


def tag_outage(change: Change, network: Network, tags: TagRegister) -> bool:
    """If this change completes a planned outage, tag its branches and its points of isolation, and return True."""
    advice = change.latest_advice.advice if change.latest_advice else None
    is_isolated = advice and (advice.state == "carried_out" or (advice.state, advice.status) == ("noted", "no_change"))
    if not (advice and advice.outage and is_isolated):
        return False
    outage = f"the planned outage of {some_in_words(network, 'branch', advice.outage.branches, 10)}"
    placed = [Tag(element="branch", id=name, kind="work", note=f"Out for {outage}.") for name in advice.outage.branches]
    placed += [
        Tag(element="switch", id=name, note=f"A point of isolation for {outage}.") for name in advice.outage.isolating
    ]
    for tag in placed:
        tags.place(change, network, tag, DAEMON, advice.id)
    return True


def with_present_state_as_normal(snapshot: Snapshot, advice: Advice | None) -> Network:
    """Refuses a state that is only passing, or not known."""
    measured = apply_readings(snapshot, math.inf)
    unknown = [name for name, state in measured.values["switch", "state"].items() if state == "unknown"]
    obstacles = {
        "a fault is open; clear it first": any(not each.is_old_news for each in snapshot.faults or ())
        or any(each.kind == "fault" for each in snapshot.tags),
        "a plan is being carried out; finish or reject it first": advice and lifecycle.is_committed(advice),
        f"the state of {some_in_words(snapshot.network, 'switch', unknown)} is not known; report it first": unknown,
    }
    for words in (words for words, stands in obstacles.items() if stands):
        raise TiepointError(ErrorCode.CONFLICT, f"the present state cannot be made the normal one while {words}")
    return with_normal_state(snapshot.network, measured.point)
