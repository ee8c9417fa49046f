"""Internal. Asks the operator to look at the switches that could explain a flow's sudden fall.

A customer or a cloud can cause such a fall too, so it withholds no advice. But if a switch has opened with no report,
a transfer that relies on it closes no loop, and its opening cuts customers off.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from algorithms.advice.interlocks import nodes_of
from algorithms.model import Action, Advice, Reading, Snapshot
from algorithms.model.arrays import NONE, Flags
from algorithms.model.compiled import compile_network
from algorithms.model.names import label_of, label_some
from algorithms.model.snapshot import SuddenFall
from algorithms.state_estimation.dead_sections import SCAN_SKEW
from algorithms.state_estimation.direct import apply_readings, time_of
from algorithms.topology.downstream import FeedingTree
from algorithms.topology.graph import ends_of

_MOST_NAMED = 6
_MOST_MISMATCH = 1.5  # Between the share that fell and a switch's share of the nominal load.


def with_checks_under_way(snapshot: Snapshot, advice: Advice, new: Iterable[Reading]) -> tuple[Action, ...]:
    """For the falls of these readings. Those read since the plan was begun may be its own work, and ask for nothing."""
    done = advice.actions[: advice.steps_done]
    devices = {each.device for each in done}
    steps = [each for each in snapshot.operations if each.id in devices and each.time >= advice.created_at]
    accepted_at = advice.updated_at if advice.state == "accepted" else None
    begun_at = min((each.time for each in steps), default=accepted_at)
    early = {each.point for each in new if not begun_at or time_of(each) < begun_at}
    undone = tuple(
        Reading(element="switch", id=each.device, quantity="state", value="open" if each.kind == "close" else "closed")
        for each in reversed(done)
        if each.kind in ("open", "close")
    )
    before = replace(
        snapshot,
        readings=snapshot.readings + undone,
        operations=tuple(each for each in snapshot.operations if each not in steps),
        falls=tuple(each for each in snapshot.falls if each.before.point in early),
    )
    return with_fall_checks(before, advice.actions, advice.steps_done if begun_at else None)


def with_fall_checks(
    snapshot: Snapshot, actions: tuple[Action, ...], steps_done: int | None = None
) -> tuple[Action, ...]:
    """Each check goes to the first closing that is fed through one of the switches that it names.

    In a plan that is begun, that step may have been taken already, so the next opening gets the check too.
    """
    if not (snapshot.falls and any(each.kind == "close" for each in actions)):
        return actions
    network, compiled, checked = snapshot.network, compile_network(snapshot.network), list(actions)
    tree = FeedingTree(compiled.skeleton, compiled.conducting(apply_readings(snapshot, math.inf).point))
    for fall in {(each.before.element, each.before.id): each for each in snapshot.falls}.values():
        suspects, meter = (
            _suspects(snapshot, tree, fall),
            f"{fall.before.element} {label_of(network, fall.before.element, fall.before.id)}",
        )
        for place, action in enumerate(checked if suspects else ()):
            ends = nodes_of(network, action).tolist() if action.kind == "close" else []
            way = {int(compiled.switch_at[edge]) for node in ends for edge in tree.path_from_source(node)}
            if names := [network.switches[each].id for each in suspects if each in way][:_MOST_NAMED]:
                check = (
                    f"The flow at {meter} has suddenly fallen, as it would if a switch had opened with no report. "
                    f"Check that these are closed: {label_some(network, 'switch', names)}."
                )
                openings = [each for each in range(place, len(actions)) if actions[each].kind == "open"]
                for step in (place, *openings[: steps_done is not None]):
                    if step >= (steps_done or 0):
                        checked[step] = checked[step].also_checking(check)
                break
    return tuple(checked)


def _suspects(snapshot: Snapshot, tree: FeedingTree, fall: SuddenFall) -> list[int]:
    """The switches that feed about as much as was lost and have not reported since, the best match first."""
    compiled, before = compile_network(snapshot.network), fall.before
    index = compiled.index_of[before.element][before.id]
    if (top := tree.fed_by(int(compiled.switch_edge[index]) if before.element == "switch" else index)) == NONE:
        return []
    is_beyond, nominal_kw = tree.beyond(top), compiled.normal.load_kva.real.clip(min=0)
    load_kw = tree.sum_beyond(np.bincount(compiled.node_of["load"], nominal_kw, len(is_beyond)).astype(float))
    if not load_kw[top] or _has_switched(snapshot, is_beyond, fall):
        return []
    heard = {each.id for each in snapshot.readings if each.quantity == "state" and time_of(each) > time_of(before)}
    mismatch = {}
    for node in np.flatnonzero(is_beyond & (load_kw > 0)).tolist():
        switch = int(compiled.switch_at[tree.parent_edge[node]])
        if switch != NONE and snapshot.network.switches[switch].id not in heard:
            mismatch[switch] = abs(math.log(load_kw[node] / load_kw[top] / fall.share))
    return sorted((each for each in mismatch if mismatch[each] < math.log(_MOST_MISMATCH)), key=mismatch.__getitem__)


def _has_switched(snapshot: Snapshot, nodes: Flags, fall: SuddenFall) -> bool:
    """Whether a switch at these nodes has moved since about the time of the fall, which may explain it."""
    compiled, since = compile_network(snapshot.network), time_of(fall.before) - SCAN_SKEW
    index_of = compiled.index_of["switch"]
    moved = [
        index_of[each.id]
        for each in snapshot.operations
        if each.element == "switch" and each.id in index_of and each.time >= since
    ]
    return bool(nodes[ends_of(compiled.skeleton, compiled.switch_edge[moved])].any())
