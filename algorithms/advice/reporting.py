"""Internal. Builds the parts of a plan that explain it: savings, the saving curve and warnings."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from algorithms.advice.coordination import Outcome
from algorithms.constraints.state import SolvedState
from algorithms.controls.registry import control_of
from algorithms.controls.run import Proposal, Run
from algorithms.model import CostReport, Network, Option, Plan, Saving, StandingViolations
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.errors import name_some
from algorithms.model.names import label_owners, label_some, name_of, some_in_words
from algorithms.model.plan import Status
from algorithms.state_estimation.estimate import Estimate
from algorithms.switching.sequence import SwitchingSequence

_TELLING_DROP_OF_LOAD = 0.01


@dataclass(frozen=True)
class Draft:
    """A plan before it is put together. `methods` are fields of its `solver`, and `fields` further ones of its own."""

    run: Run
    sequence: SwitchingSequence
    status: Status
    reason: str
    warnings: tuple[str, ...] = ()
    methods: dict[str, Any] = field(default_factory=dict)
    fields: dict[str, Any] = field(default_factory=dict)
    is_standing: bool = False
    estimate: Estimate | None = None
    """Where the run has left more alone than the estimate did."""


def open_switches(network: Network, point: OperatingPoint) -> tuple[str, ...]:
    return tuple(network.switches[index].id for index in np.flatnonzero(~point.switch_closed))


def with_names(network: Network, plan: Plan) -> Plan:
    """Adds the names of what the plan lists by id alone."""
    reports = [each for each in (plan.outage, plan.restoration) if each]
    listed = {
        "switch": (*plan.open, *(each for report in reports for each in report.isolating)),
        "load": [each.load for report in reports for each in report.stays_off],
        "generator": plan.outage.generators if plan.outage else (),
    }
    names = {
        kind: {each: name for each in ids if (name := name_of(network, kind, each))} for kind, ids in listed.items()
    }
    return plan.model_copy(update={"names": {kind: own for kind, own in names.items() if own}})


def hourly_cost(run: Run, sequence: SwitchingSequence) -> CostReport | None:
    if not (run.is_priced and sequence.actions):
        return None
    return CostReport(before=run.hourly_cost(run.start), after=run.hourly_cost(sequence.end))


def savings(run: Run, outcome: Outcome, sequence: SwitchingSequence) -> tuple[Saving, ...]:
    saved_kw, start_kw = defaultdict[str, float](float), run.start.flow.loss_kw
    losses_kw = [start_kw, *(action.loss_kw for action in sequence.actions[:-1]), sequence.end.flow.loss_kw]
    for action, before_kw, after_kw in zip(sequence.actions, losses_kw, losses_kw[1:], strict=False):
        # A regulator's set-point moves its tap, and a change to manual moves nothing.
        if action.kind != "control":
            saved_kw["taps" if action.kind == "regulator" else control_of(action).name] += before_kw - after_kw
    alone_kw = {control: start_kw - alone.end.flow.loss_kw for control, alone in outcome.alone.items()}
    controls = dict.fromkeys((*alone_kw, *saved_kw))
    return tuple(Saving(control=each, saving_kw=saved_kw[each], alone_kw=alone_kw.get(each)) for each in controls)


def saving_curve(run: Run, outcome: Outcome) -> tuple[Option, ...]:
    """The best switching found with each smaller count of operations, and then the best of all."""
    if not (run.explain and outcome.proposal.configurations and outcome.switched.actions):
        return ()
    options, was_closed = [], run.start.point.switch_closed
    ranked = run.ranked(map(Proposal, outcome.proposal.shorter))
    best_of = {np.count_nonzero(each.end.point.switch_closed != was_closed): each.end for each in reversed(ranked)}
    for end in (
        *(best_of[count] for count in sorted(best_of) if count < len(outcome.switched.actions)),
        outcome.switched.end,
    ):
        to_close, to_open = (
            tuple(run.network.switches[index].id for index in np.flatnonzero(moved))
            for moved in (end.point.switch_closed & ~was_closed, ~end.point.switch_closed & was_closed)
        )
        option = Option(
            operations=2 * len(to_close),
            loss_kw=end.flow.loss_kw,
            saving_kw=run.start.flow.loss_kw - end.flow.loss_kw,
            within_limits=end.is_within_limits,
            close=to_close,
            open=to_open,
        )
        options.append(option)
    return tuple(options)


def _drawn_kw(state: SolvedState) -> float:
    return float(state.flow.source_kva.real.sum() + state.flow.generator_kva.real.sum() - state.flow.loss_kw)


def routine_warnings(start: SolvedState, sequence: SwitchingSequence, estimate: Estimate) -> tuple[str, ...]:
    warnings, network = [], start.network
    if unserved_kw := sequence.end.flow.unserved_kw:
        warnings.append(f"{unserved_kw:,.1f} kW has no supply and stays so: no plan closes onto a dead section.")
    if (less_kw := _drawn_kw(start) - _drawn_kw(sequence.end)) > _TELLING_DROP_OF_LOAD * abs(_drawn_kw(start)):
        warnings.append(
            f"Loads draw {less_kw:,.0f} kW less at the lower voltage, which accounts for some of the saving."
        )
    is_read = dict(
        zip(compile_network(network).index_of["generator"], estimate.is_measured[len(network.loads) :], strict=True)
    )
    unread = [each.device for each in sequence.actions if each.kind == "generator" and not is_read[each.device]]
    if estimate.data.readings_used and unread:
        warnings.append(
            f"The output of {some_in_words(network, 'generator', dict.fromkeys(unread))} is assumed, "
            "for lack of a fresh reading."
        )
    return tuple(warnings)


def standing_violations(start: SolvedState, end: SolvedState) -> tuple[StandingViolations, ...]:
    """Sum up what is still broken after the plan, by level and kind."""
    summaries = []
    for level in ("primary", "service") if end.excess.any() else ():
        before, after = (
            each.name_violations(each.excess * (each.is_service == (level == "service")), None) for each in (start, end)
        )
        counts_before, counts_after = (Counter(each.kind for each in violations) for violations in (before, after))
        for kind, count in counts_after.items():
            counts = {"count_before": counts_before[kind], "count_after": count}
            worst = next(each for each in after if each.kind == kind)
            summaries.append(StandingViolations.model_validate({"level": level, "kind": kind, "worst": worst} | counts))
    return tuple(summaries)


def standing_warnings(start: SolvedState) -> tuple[str, ...]:
    """What is wrong with the local controls whatever the plan does."""
    notes = (
        (
            label_owners(start.network, start.hunting),
            "The controls of {} hunt: they never come to rest. Check their bands.",
        ),
        (
            label_some(start.network, "tap", start.backfed_regulators),
            "Put regulator {} to manual: it is fed backwards, and would run away.",
        ),
    )
    return tuple(words.format(names) for names, words in notes if names)


def data_warnings(estimate: Estimate) -> tuple[str, ...]:
    data, warnings = estimate.data, []
    if 0 < data.coverage_pct < 99.95:
        warnings.append(f"Readings cover {data.coverage_pct:.1f} % of the load; the rest is assumed.")
    if data.findings:
        warnings.append(
            f"Check these readings, which are not believed: {name_some((each.message for each in data.findings), 2)}."
        )
    if data.left_alone:
        warnings.append(f"No routine step is advised on {why_left_alone(estimate)}.")
    return tuple(warnings)


def why_left_alone(estimate: Estimate) -> str:
    feeders = defaultdict(list)
    for each in estimate.data.left_alone:
        feeders[each.reason].append(each.feeder)
    told = [f"feeder{'s' * (len(names) > 1)} {name_some(names, 4)}: {reason}" for reason, names in feeders.items()]
    return ". Nor on ".join(told[:3] + [f"{sum(map(len, list(feeders.values())[3:]))} more"] * (len(told) > 3))
