"""Internal. Chooses where to open a network that is found meshed."""

from dataclasses import replace

import numpy as np

from algorithms.constraints.state import SolvedState, solve_state
from algorithms.controls.registry import SWITCHES
from algorithms.controls.run import Run
from algorithms.controls.switch_search import run_search
from algorithms.model import TiepointError
from algorithms.model.arrays import Flags
from algorithms.model.compiled import compile_network
from algorithms.model.locks import also_locking, free_switches
from algorithms.powerflow.solvers import in_phases
from algorithms.reconfiguration.problem import pose
from algorithms.switching.sequence import SwitchingSequence
from algorithms.topology.graph import close_without_loops

_NODES_SOLVED = 400_000


def open_loops(run: Run) -> SwitchingSequence:
    """Open one switch after another, each time the one that leaves the best network, until no loop has a free one."""
    sequence = SwitchingSequence(run.start)
    is_free = free_switches(run.network, run.policy) & run.start.point.switch_closed
    loops = len(_spare(run.start, is_free))
    if not loops:
        return sequence
    with run.searching():
        chosen = _best_tree(run, is_free)
    tried = int(
        np.clip(
            _NODES_SOLVED / loops / (len(run.start.flow.supplied) + 600),
            1,
            1 if chosen is not None and loops > 20 else 12,
        )
    )
    while len(sequence.actions) != run.policy.max_operations:
        here, options = sequence.end, list[SwitchingSequence]()
        on_loops = (
            _on_loops(here, is_free) if chosen is None else np.flatnonzero(chosen & here.point.switch_closed).tolist()
        )
        for switch in sorted(on_loops, key=here.switch_current_a):
            after = here.try_point(here.point.with_switch(switch, False))
            if after and np.array_equal(after.flow.supplied, here.flow.supplied):
                options.append(sequence.then(after, SWITCHES.action(here, after, after, switch)))
            if len(options) == tried:
                break
        if not options:
            break
        run.load_flows.append(len(options))
        sequence = run.ranked(options)[0]
    return sequence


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


def _on_loops(state: SolvedState, is_free: Flags) -> list[int]:
    from algorithms.reconfiguration.equivalent import find_skeleton  # SciPy is slow to import.

    flow = in_phases(state.flow)
    looped = np.isin(flow.state.system.circuit.switch_link, list(find_skeleton(flow, []).looped_links))
    spare = _spare(state, is_free)
    return sorted({*spare, *np.flatnonzero(looped & is_free & state.point.switch_closed).tolist()}) if spare else []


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
        model = solve_state(network, replace(point, switch_closed=switch_closed), policy).radial_model
    except TiepointError:
        return None
    if not model:
        return None
    found = run_search(run, pose(model, policy), run.effort)
    return np.asarray(~found.closed[compiled.switch_edge] & compiled.conducting(point)[compiled.switch_edge])
