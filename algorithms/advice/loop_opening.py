"""Internal. Chooses where to open a network that is found meshed.

A loop that is closed in the normal state is there by design, as twin cables or a spot network are. It is opened only to
save loss. Any other loop is opened if that does no harm, whatever it costs.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from algorithms.constraints.state import SolvedState, solve_state
from algorithms.controls.exact_search import run_search
from algorithms.controls.registry import SWITCHES
from algorithms.controls.run import Run
from algorithms.model import Action, Network, TiepointError
from algorithms.model.arrays import Flags
from algorithms.model.compiled import compile_network
from algorithms.model.locks import also_locking, free_switches
from algorithms.reconfiguration.problem import pose
from algorithms.switching.sequence import SwitchingSequence
from algorithms.topology.graph import close_without_loops
from algorithms.topology.tree import SupplyTree

_MOST_TRIED = 12
_LEAST_SAVING_KW = 0.01


def open_loops(run: Run, standing: Sequence[Action] = ()) -> tuple[SwitchingSequence, tuple[str, ...]]:
    """Returns the steps that open loops, and a warning of any that should be opened and cannot be."""
    (sequence, objection), by_design = open_abnormal_loops(run, standing), _switches_on_loops(run, in_normal_state=True)
    while len(sequence.actions) != run.policy.max_operations:
        options = _openings(run, sequence, by_design, max(_MOST_TRIED // 4, run.start.flow.affordable_load_flows // 20))
        if not options or not _pays(run, (best := run.ranked(options)[0]).end, sequence.end):
            break
        sequence = best
    return sequence, (f"A loop that is not normally closed is left so: with it opened, {objection}.",) * bool(objection)


def _switches_on_loops(run: Run, *, in_normal_state: bool) -> Flags:
    """The free switches on the loops that are closed now; with `in_normal_state`, only if they normally are."""
    compiled = compile_network(run.network)
    closed = compiled.conducting(run.start.point) & (compiled.conducting(compiled.normal) | (not in_normal_state))
    return on_loops(run.network, closed) & free_switches(run.network, run.policy)


def on_loops(network: Network, closed: Flags) -> Flags:
    """Mark the switches that lie on a loop of these conducting edges."""
    compiled = compile_network(network)
    return np.asarray(SupplyTree(compiled.skeleton, closed).looped_edges()[compiled.switch_edge])


def _pays(run: Run, after: SolvedState, before: SolvedState) -> bool:
    least_kw = max(run.policy.min_saving_kw, run.policy.min_saving_pct / 100 * before.flow.loss_kw, _LEAST_SAVING_KW)
    is_enough = run.worth_kw(before) - run.worth_kw(after) >= least_kw or run.acceptance.relieves(after, before)
    return is_enough and run.acceptance.admits(after) and run.is_better(after, before)


def _openings(run: Run, done: SwitchingSequence, candidates: Flags, most: int) -> list[SwitchingSequence]:
    """Open each of the switches that carry least, of those that are still on a loop and cut nothing off."""
    here, options = done.end, list[SwitchingSequence]()
    is_looped = on_loops(run.network, compile_network(run.network).conducting(here.point))
    for switch in sorted(np.flatnonzero(candidates & is_looped).tolist(), key=here.switch_current_a):
        point = here.point.with_switch(switch, False)
        if np.array_equal(here.flow.supplied_at(point), here.flow.supplied) and (after := here.try_point(point)):
            options.append(done.then(after, SWITCHES.action(here, after, after, switch)))
        if len(options) == most:
            break
    run.load_flows.append(len(options))
    return options


def open_abnormal_loops(run: Run, standing: Sequence[Action] = ()) -> tuple[SwitchingSequence, str | None]:
    """Open one switch after another, each time the one that leaves the best network. Also says what stopped it.

    An opening that was advised before goes first: if it is done and not yet reported, any other would cut load off.
    """
    candidates = _switches_on_loops(run, in_normal_state=False) & ~_switches_on_loops(run, in_normal_state=True)
    sequence = SwitchingSequence(run.start)
    if not (loops := candidates.any() and len(_spare(run.start, candidates))):
        return sequence, None
    with run.searching():
        chosen = _best_tree(run, candidates)
    names = {each.device for each in itertools.takewhile(lambda each: each.kind == "open", standing)}
    advised = candidates & np.array([each.id in names for each in run.network.switches])
    most = int(np.clip(2 * run.start.flow.affordable_load_flows / loops, 1, _MOST_TRIED))
    while len(sequence.actions) != run.policy.max_operations:
        if options := [each for each in _openings(run, sequence, advised, 1) if run.acceptance.admits(each.end)]:
            sequence = options[0]
            continue
        options = [] if chosen is None else _openings(run, sequence, chosen, 1 if loops > 20 else most)
        if not any(run.acceptance.admits(each.end) for each in options):
            options, chosen = options + _openings(run, sequence, candidates, max(most, _MOST_TRIED // 2)), None
        if not options:
            break
        if objection := run.acceptance.objection((best := run.ranked(options)[0]).end):
            return sequence, objection
        sequence = best
    return sequence, None


def _spare(state: SolvedState, is_free: Flags) -> list[int]:
    """Free switches that can all be opened at once and leave everything fed, normally open ones by preference."""
    compiled, switches = compile_network(state.network), state.network.switches
    closed = compiled.conducting(state.point)
    free = sorted(
        np.flatnonzero(is_free & closed[compiled.switch_edge]).tolist(), key=lambda each: switches[each].state == "open"
    )
    closed[compiled.switch_edge[free]] = False
    closed = close_without_loops(compiled.skeleton, closed, compiled.switch_edge[free].tolist())
    is_live = np.append(state.flow.bus_v_pu > 0, np.ones(len(compiled.node_kv) - len(state.flow.bus_v_pu), bool))
    return [
        each
        for each in free
        if not closed[compiled.switch_edge[each]]
        and is_live[compiled.skeleton.edges["start"][compiled.switch_edge[each]]]
    ]


def _best_tree(run: Run, is_free: Flags) -> Flags | None:
    """The switches to open, by the policy's search. None where the opened network has no model for it."""
    network, point, compiled = run.network, run.start.point, compile_network(run.network)
    switch_closed = point.switch_closed.copy()
    switch_closed[_spare(run.start, is_free)] = False
    # Each way of opening takes as many operations, and the loops are closed already.
    free_of_cost = {
        "max_operations": None,
        "operation_cost_kw": 0.0,
        "operation_cost_pct": 0.0,
        "manual_operation_cost_kw": 0.0,
    }
    policy = run.policy.model_copy(update=free_of_cost | {"allow_interruptions": True})
    policy = also_locking(
        policy, "switch", (network.switches[index].id for index in np.flatnonzero(~point.switch_closed))
    )
    try:
        tree = solve_state(network, replace(point, switch_closed=switch_closed), policy)
    except TiepointError:
        return None
    if not (model := tree.flow.radial_model(tree.search_limits())):
        return None
    found = run_search(run, pose(model, policy), run.effort)
    return np.asarray(~found.closed[compiled.switch_edge] & compiled.conducting(point)[compiled.switch_edge])
