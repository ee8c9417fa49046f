"""Internal. Coordinates the controls: runs each alone, then together, and takes the best that has a safe order."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from algorithms.constraints.state import SolvedState
from algorithms.controls.interface import Control
from algorithms.controls.registry import CONTROLS, SWITCHES, matching, searched_together
from algorithms.controls.run import Proposal, Run
from algorithms.model.history import Ranges
from algorithms.reconfiguration.effort import Effort
from algorithms.switching.pairs import take_pairs
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.settings import is_at, orders_toward


@dataclass(frozen=True)
class Outcome:
    sequence: SwitchingSequence
    proposal: Proposal
    """The one that the sequence follows."""
    switched: SwitchingSequence
    """The best switching alone."""
    alone: dict[str, Proposal]
    warnings: tuple[str, ...] = ()


Search = Callable[[Run], Outcome]


def new_run(start: SolvedState, ranges: Ranges, effort: Effort, **options: bool) -> Run:
    return Run(start, ranges, effort, (control.cost_kw for control in CONTROLS), **options)


def active_controls(run: Run) -> list[Control]:
    """Those that the policy allows, and that have something to move."""
    return [control for control in CONTROLS if control.name in run.policy.controls and control.can_move(run)]


def coordinate(run: Run) -> Outcome:
    controls = active_controls(run)
    switched, sequence, alone = _each_alone(run, controls)
    proposals, staying = list(alone.values()) or [switched], replace(switched, end=run.start)
    nothing, leads = Outcome(SwitchingSequence(run.start), staying, sequence, alone), [switched] * (len(controls) > 1)
    if leads and SWITCHES in controls and (joint := SWITCHES.optimise(run, switched, alone)) is not switched:
        # That search has weighed the other leads, so they matter only if its result falls short.
        proposals.append(together := _with_settings(run, joint, alone))
        outcome = _best_in_safe_order(run, proposals, nothing)
        if outcome.sequence.end is together.end and together.end.is_within_limits:
            return outcome
    if len(controls) > 2 and switched.end is not run.start and run.is_small:
        leads.append(staying)
    return _best_in_safe_order(run, proposals + [_with_settings(run, lead, alone) for lead in leads], nothing)


def _each_alone(run: Run, controls: list[Control]) -> tuple[Proposal, SwitchingSequence, dict[str, Proposal]]:
    """Switching runs even with nothing to move, for its warnings and its bound."""
    others, staying = [control for control in controls if control is not SWITCHES], Proposal(run.start)
    with ThreadPoolExecutor(1, thread_name_prefix="search") as helper:
        # Work by conductor spends most of its time outside the interpreter's lock, so a second thread pays.
        shared = others[::2] if run.start.flow.by_conductor else []
        aside = {control: helper.submit(control.optimise, run, staying, {}) for control in shared}
        switched = SWITCHES.optimise(run, staying, {}) if SWITCHES.name in run.policy.controls else staying
        switched, sequence = _in_safe_order(run, switched)
        found = {control: control.optimise(run, staying, {}) for control in others if control not in aside}
        found |= {SWITCHES: switched} | {control: future.result() for control, future in aside.items()}
    return switched, sequence, {control.name: found[control] for control in controls}


def _in_safe_order(run: Run, switched: Proposal) -> tuple[Proposal, SwitchingSequence]:
    """Find the best state that safe pairs reach on the way to one of the configurations."""
    best, refusals = SwitchingSequence(run.start), list[str]()
    for configuration in switched.configurations() if switched.configurations else ():
        if best.actions and not run.is_better(configuration.end, best.end):
            break
        sequences, stopped_by = take_pairs(run.acceptance, SwitchingSequence(run.start), configuration)
        best, refusals = run.ranked([best, *sequences])[0], refusals + stopped_by
        if not SWITCHES.differs(sequences[-1].end.point, configuration.end.point).any():
            break
    warnings = [f"A better configuration has no safe order of steps: {refusal}." for refusal in refusals[:1]]
    forgone, obstacle = switched.forgone, None
    if forgone and run.cost_kw(forgone) < run.cost_kw(best.end) and (objection := run.acceptance.objection(forgone)):
        obstacle = f"Switching to a loss of {forgone.flow.loss_kw:,.3f} kW is not advised: after it, {objection}."
    return replace(switched, end=best.end, obstacle=obstacle, warnings=(*switched.warnings, *warnings)), best


def _with_settings(run: Run, lead: Proposal, alone: dict[str, Proposal]) -> Proposal:
    """Run the other controls in turn on the lead's switching. On a small network, fit the first to the rest again."""
    leaders = {each.search or each.name: each for each in reversed(CONTROLS[1:]) if each.name in alone}
    first, *rest = sorted(leaders.values(), key=CONTROLS.index)

    def followed(base: Proposal) -> Proposal:
        return functools.reduce(lambda so_far, control: control.optimise(run, so_far, alone), rest, base)

    best = followed(placed := first.optimise(run, lead, alone))
    if not (rest and run.is_small):
        return best
    own = searched_together(first)
    refitted = first.optimise(run, best, {each.name: alone[each.name] for each in own if each.name in alone})
    reset = refitted is not best and placed.end.try_point(matching(own, placed.end.point, refitted.end.point))
    return run.ranked([best, refitted, followed(replace(placed, end=reset))])[0] if reset else best


def _best_in_safe_order(run: Run, proposals: list[Proposal], nothing: Outcome) -> Outcome:
    ranked, best, warnings = run.ranked(proposals), nothing, tuple[str, ...]()
    for proposal in ranked:
        if not run.is_better(proposal.end, best.sequence.end):
            continue
        sequence = _sequence_to(run, proposal.end, nothing.switched)
        if not is_at(sequence.end.point, proposal.end.point) and not warnings:
            warnings = (f"A plan with a loss of {proposal.end.flow.loss_kw:,.3f} kW has no safe order of steps.",)
        if run.is_better(sequence.end, best.sequence.end):
            best = replace(best, sequence=sequence, proposal=proposal)
    if not best.sequence.end.is_within_limits and not best.proposal.no_feasible_point:
        cause = next((each.no_feasible_point for each in ranked if each.no_feasible_point), None)
        best = replace(best, proposal=replace(best.proposal, no_feasible_point=cause))
    obstacles = [
        each.obstacle for each in (nothing.proposal, *(() if best.sequence.actions else nothing.alone.values()))
    ]
    obstacle = next(filter(None, obstacles), None)
    return replace(best, proposal=replace(best.proposal, obstacle=obstacle), warnings=warnings)


def _sequence_to(run: Run, target: SolvedState, switched: SwitchingSequence) -> SwitchingSequence:
    """The steps to the target, or else to the best state on the way."""
    is_lead = np.array_equal(switched.end.point.switch_closed, target.point.switch_closed)
    tried = list(orders_toward(run.acceptance, target, switched if is_lead else None))
    return tried[-1] if is_at(tried[-1].end.point, target.point) else run.ranked(tried)[0]
