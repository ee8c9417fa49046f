"""One plan from all the controls: each alone, then together, and of those the best that has a safe order."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from algorithms.dispatch.controls import find_controls
from algorithms.model.locks import free_switches
from algorithms.model.policy import Control
from algorithms.stages.balanced import switch_balanced
from algorithms.stages.checked import RadialChecked
from algorithms.stages.pairs import take_switching
from algorithms.stages.run import Proposal, Route, Run
from algorithms.stages.steps import is_at, take_settings, try_point

# Positions and set-points are fitted to each other once more on networks up to this size.
_REFITTED_UP_TO_BUSES = 1500


@dataclass(frozen=True)
class Outcome:
    route: Route
    proposal: Proposal
    """The one that the route follows."""
    alone: dict[Control, Proposal]
    warnings: tuple[str, ...] = ()


def active_controls(run: Run) -> list[Control]:
    """Those that have something to move."""
    is_free, start = run.ranges.is_free, run.start
    outputs = find_controls(run.network, start.generator_kva, run.free_generators, curtailed=True)
    movable: dict[Control, object] = {
        "switches": (free_switches(run.network, run.policy) & ~start.point.switch_closed).any(),
        "capacitors": (is_free & run.ranges.is_bank).any(),
        "taps": (is_free & ~run.ranges.is_bank).any(),
        "generators": len(outputs.generators),
    }
    return [control for control, can_move in movable.items() if can_move]


def coordinate(run: Run) -> Outcome:
    controls = active_controls(run)
    switched, alone = _each_alone(run, controls)
    proposals = list(alone.values()) or [switched]
    staying, leads = replace(switched, end=run.start, lead=None), [switched] * (len(controls) > 1)
    if leads and "switches" in controls and isinstance(run.start, RadialChecked):
        from algorithms.stages.positions import switch_jointly

        # That search has weighed the other leads, so they matter only if its result falls short.
        if joint := switch_jointly(run, switched):
            proposals.append(together := _settled(run, joint, alone))
            outcome = _best_in_safe_order(run, proposals, staying, alone)
            if outcome.route.end is together.end and not together.end.violations:
                return outcome
    if len(controls) > 2 and switched.end is not run.start and len(run.network.buses) <= _REFITTED_UP_TO_BUSES:
        leads.append(staying)
    return _best_in_safe_order(run, proposals + [_settled(run, lead, alone) for lead in leads], staying, alone)


def _each_alone(run: Run, controls: list[Control]) -> tuple[Proposal, dict[Control, Proposal]]:
    """Switching runs even with nothing to move, for its warnings and its bound."""

    def switch() -> Proposal:
        return _switch(run) if "switches" in run.policy.controls else Proposal(run.start)

    others = [control for control in controls if control != "switches"]
    if isinstance(run.start, RadialChecked) or run.policy.objective == "balance":
        found = {"switches": switch()} | {control: _alone(run, control) for control in others}
    else:  # Three-phase work spends most of its time outside the GIL.
        with ThreadPoolExecutor(1, thread_name_prefix="search") as helper:
            aside = {control: helper.submit(_alone, run, control) for control in others if control != "taps"}
            found = {"switches": switch()} | {control: _alone(run, control) for control in others if control == "taps"}
            found |= {control: future.result() for control, future in aside.items()}
    return found["switches"], {control: found[control] for control in controls}


def _switch(run: Run) -> Proposal:
    if isinstance(run.start, RadialChecked):
        return switch_balanced(run)
    from algorithms.stages.unbalanced import switch_unbalanced  # SciPy is slow to import.

    return switch_unbalanced(run)


def _set_points(run: Run, base: Proposal, alone: Proposal | None = None) -> Proposal:
    """On a large network, overloads that generators could not clear `alone` are not tried for again."""
    from algorithms.stages.set_points import with_set_points  # SciPy is slow to import.

    is_hopeless = alone and alone.end.violations and len(run.network.buses) > _REFITTED_UP_TO_BUSES
    return with_set_points(run, base, clears_overloads=not is_hopeless)


def _alone(run: Run, control: Control) -> Proposal:
    if control == "generators":
        return _set_points(run, Proposal(run.start))
    from algorithms.stages.positions import with_positions

    return with_positions(run, Proposal(run.start), run.ranges.only(run.ranges.is_bank == (control == "capacitors")))


def _settled(run: Run, lead: Proposal, alone: dict[Control, Proposal]) -> Proposal:
    """The best positions and set-points for the lead's switches."""
    from algorithms.stages.positions import with_positions

    has_positions, has_generators = run.ranges.is_free.any(), "generators" in alone
    if lead.end is run.start and not isinstance(run.start, RadialChecked):  # Spare the search its first fits.
        starts = [lead, *(alone[control] for control in alone if control in ("capacitors", "taps"))]
        lead = replace(lead, end=run.ranked(starts)[0].end)
    placed = with_positions(run, lead, run.ranges, foreseeing_generators=has_generators) if has_positions else lead
    if not has_generators:
        return placed
    if placed.end is run.start:
        best = replace(lead, end=alone["generators"].end, no_feasible_point=alone["generators"].no_feasible_point)
    else:
        best = _set_points(run, placed, alone["generators"])
    if has_positions and len(run.network.buses) <= _REFITTED_UP_TO_BUSES:
        refitted = with_positions(run, best, run.ranges)
        reset = refitted is not best and try_point(
            placed.end, placed.end.point.with_positions(refitted.end.point.positions)
        )
        for other in (refitted, _set_points(run, replace(placed, end=reset))) if reset else ():
            best = other if run.is_better(other.end, best.end) else best
    return best


def _best_in_safe_order(
    run: Run, proposals: list[Proposal], staying: Proposal, alone: dict[Control, Proposal]
) -> Outcome:
    ranked = run.ranked(proposals)
    best, warnings = Outcome(Route(run.start), staying, alone), tuple[str, ...]()
    for proposal in ranked:
        if not run.is_better(proposal.end, best.route.end):
            continue
        route = route_to(run, proposal)
        if not is_at(route.end.point, proposal.end.point) and not warnings:
            loss_kw = proposal.end.summary.loss_kw
            warnings = (f"A plan with a loss of {loss_kw:,.3f} kW has no safe order of steps.",)
        if run.is_better(route.end, best.route.end):
            best = Outcome(route, proposal, alone)
    if best.route.end.violations and not best.proposal.no_feasible_point:
        cause = next((each.no_feasible_point for each in ranked if each.no_feasible_point), None)
        best = replace(best, proposal=replace(best.proposal, no_feasible_point=cause))
    return replace(best, warnings=warnings)


def route_to(run: Run, proposal: Proposal) -> Route:
    """Switching comes first where that is safe, and else waits for the settings that make it so."""
    target, routes = proposal.end, []
    for switches_first in (True, False):
        route, count = (switches_first and proposal.lead) or Route(run.start), -1
        if not switches_first:
            route = take_settings(run.start, route, target)
        while len(route.actions) > count:
            count = len(route.actions)
            if isinstance(target, RadialChecked) and not np.array_equal(
                route.end.point.switch_closed, target.point.switch_closed
            ):
                route = take_switching(run.start, route, target.point.switch_closed)
            route = take_settings(run.start, route, target)
            if is_at(route.end.point, target.point):
                return Route(target, route.actions)
        routes.append(route)
    return run.best_route(routes)
