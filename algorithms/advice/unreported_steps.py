"""Internal. Finds the steps that meters show to have been taken, though their switches have not reported it yet."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from algorithms.advice.interlocks import nodes_of
from algorithms.controls.registry import SWITCHES, control_of
from algorithms.model import Action, Policy, Reading, Snapshot
from algorithms.model.compiled import compile_network
from algorithms.state_estimation.estimate import Estimate, estimate_state
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import components, joined_to

_MOST_STEPS = 3
_LEAST_JUMP_SHARE = 0.03  # Of the load on the feeders of the steps.
_MOST_UNEXPLAINED_SHARE = 0.5  # Of the jump.


def doubt_unreported(
    snapshot: Snapshot, policy: Policy, estimate: Estimate, steps: Sequence[Action]
) -> tuple[Reading, ...]:
    """Return a reading of bad quality for each of the first of these steps that may have been taken.

    A step that is taken and not reported looks like a jump in the load of its feeders since the last run. If taking
    it explains most of that jump, nobody can say which of the two has happened.
    """
    network, recent, compiled = snapshot.network, snapshot.recent, compile_network(snapshot.network)
    is_closed = estimate.point.switch_closed
    pending = [
        each
        for each in steps
        if control_of(each) is SWITCHES and is_closed[SWITCHES.device_of(network, each)] != (each.kind == "close")
    ][:_MOST_STEPS]
    if not (pending and recent):
        return ()
    closed = compiled.conducting(estimate.point)
    unit_node = np.append(compiled.node_of["load"], compiled.node_of["generator"])
    feeders = Feeders.of(network, closed)
    touched = joined_to(feeders.label, np.concatenate([nodes_of(network, each) for each in pending]))
    is_compared, last_kw = touched[unit_node] & recent.is_seen, recent.units["last_kva"].real
    # Meters cannot tell load from generation, so net demand is compared, in the parts that the steps could move.
    moving = compiled.switch_edge[[SWITCHES.device_of(network, each) for each in pending]]
    closed[np.append(feeders.heads, moving)] = False
    part, is_load = components(compiled.skeleton, closed)[unit_node], np.arange(len(unit_node)) < len(network.loads)

    def jump_kw(found: Estimate) -> float:
        moved_kw = np.append(found.point.load_kva, found.point.generator_kva).real - last_kw
        return float(np.abs(np.bincount(part, np.where(is_load, moved_kw, -moved_kw) * is_compared)).sum())

    if jump_kw(estimate) <= _LEAST_JUMP_SHARE * np.abs(last_kw[is_compared & is_load]).sum():
        return ()
    for taken in itertools.accumulate([each] for each in pending):
        reports = tuple(_report(snapshot, each, is_taken=True) for each in taken)
        other = estimate_state(replace(snapshot, readings=snapshot.readings + reports), policy)
        if jump_kw(other) < _MOST_UNEXPLAINED_SHARE * jump_kw(estimate):
            return tuple(_report(snapshot, each, is_taken=False) for each in taken)
    return ()


def _report(snapshot: Snapshot, step: Action, *, is_taken: bool) -> Reading:
    """That the step is taken; or else the state before it, no longer to be trusted."""
    return Reading(
        element="switch",
        id=step.device,
        quantity="state",
        value="closed" if (step.kind == "close") == is_taken else "open",
        quality="good" if is_taken else "stale",
        time=snapshot.taken_at,
    )
