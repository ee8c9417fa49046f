"""Internal. Gives a plan its status, and says the reason in words."""

from collections import Counter
from collections.abc import Sequence

from algorithms.constraints.state import SolvedState
from algorithms.controls.registry import control_of
from algorithms.model import Action, CostReport, LoadOff, Network, Restoration
from algorithms.model.errors import name_some
from algorithms.model.names import label_some, some_in_words
from algorithms.model.plan import Outage, ReturnToNormal, Status
from algorithms.model.wording import from_to

OBJECTIVE_WORDS = {"loss": "loss", "balance": "r.m.s. feeder loading", "voltage": "r.m.s. voltage deviation"}


def count_in_words(actions: tuple[Action, ...]) -> str:
    counts = Counter(control_of(action).nouns[action.kind] for action in actions)
    *first, last = [f"{count} {name}{'s' * (count > 1)}" for name, count in counts.items()] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def judge(
    before: SolvedState,
    after: SolvedState,
    actions: tuple[Action, ...],
    *,
    cost: CostReport | None = None,
    no_feasible_point: str | None = None,
    why_not: str | None = None,
) -> tuple[Status, str]:
    """It is `infeasible` only if a limit of the primary stays broken."""
    objective, steps = before.policy.objective, count_in_words(actions)
    wording, ending = OBJECTIVE_WORDS[objective], "s" * (len(actions) == 1)
    effects = [("clear", "every violation")] if after.is_within_limits and not before.is_within_limits else []
    effects.append(_change(wording, before.objective, after.objective, " kW" if objective == "loss" else " %"))
    if cost:
        effects.append(_change("the hourly cost", cost.before, cost.after, ""))
    gains = " and ".join(f"{verb}{ending} {what}" for verb, what in effects)
    if not after.is_within_limits:
        broken, found = name_some(map(str, after.violations[:3])), "No plan was found that keeps every limit"
        found += (
            f". The best takes {steps}, which {gains}. After it, {broken}."
            if steps
            else f", and no step is advised: {broken}."
        )
        return "infeasible", " ".join(filter(None, (found, no_feasible_point, None if steps else why_not)))
    if not steps:
        return "no_change", why_not or f"Nothing that the policy allows was found to lower {wording}."
    broken = "".join(f"A limit is broken: {each}. " for each in before.violations[:1])
    return "recommended", f"{broken}{steps} {gains}."


def _change(what: str, before: float, after: float, unit: str) -> tuple[str, str]:
    return "lower" if after < before else "raise", f"{what} {from_to(before, after, 3)}{unit}"


def judge_opening(before: SolvedState, after: SolvedState, actions: tuple[Action, ...]) -> tuple[Status, str]:
    loops = f"{len(actions)} loop{'s' * (len(actions) > 1)}"
    verb, what = _change("loss", before.flow.loss_kw, after.flow.loss_kw, " kW")
    reason = f"The network is meshed. Opening {loops} {verb}s {what}."
    if not after.is_within_limits:
        return "infeasible", f"{reason} Even at best, {name_some(map(str, after.violations[:3]))}."
    return "recommended", reason


def judge_restoration(
    network: Network, report: Restoration, actions: tuple[Action, ...], obstacle: str | None, *, has_doubt: bool
) -> tuple[Status, str]:
    """It is `infeasible` only if a limit keeps load off that has a path. With `has_doubt`, a path may be unused."""
    fault = some_in_words(
        network, *(("branch", report.faulted) if report.faulted else ("bus", report.faulted_buses)), 4
    )
    lost = some_in_words(network, "bus", report.lost_buses, 3)
    happened = [f"Fault on {fault}."] * bool(report.faulted or report.faulted_buses)
    happened += [f"Supply is lost at {lost}."] * bool(report.lost_buses)
    to_do = "No operation is left to do for it."
    if actions:
        ending = "s" * (len(actions) == 1)
        effect = f"restore{ending} {report.restored_kw:,.1f} kW" if report.restored_kw else f"isolate{ending} it"
        if not (report.restored_kw or any(each.device in report.isolating for each in actions)):
            effect = "opens a loop beside it" if len(actions) == 1 else "open loops beside it"
        to_do = f"{count_in_words(actions)} {effect}."
    reason = " ".join((*happened, to_do))
    if (
        obstacle
        and report.binding
        and report.binding[0].kind == "undervoltage"
        and str(report.binding[0]) not in obstacle
    ):
        obstacle += f", and {report.binding[0]}"
    reason += _who_stays_off(network, report.stays_off, obstacle, has_doubt=has_doubt)
    return _status_with(report.stays_off, actions), reason


def _status_with(stays_off: Sequence[LoadOff], actions: tuple[Action, ...]) -> Status:
    return (
        "infeasible" if any(each.cause == "limit" for each in stays_off) else "recommended" if actions else "no_change"
    )


def _who_stays_off(
    network: Network, stays_off: Sequence[LoadOff], obstacle: str | None, *, has_doubt: bool = False
) -> str:
    causes = {
        "in_faulted_zone": "in the faulted zone",
        "in_isolated_zone": "in the isolated zone",
        "no_path": "with no other path to a source" + " that is known to be safe" * has_doubt,
        "limit": "to keep within the limits",
    }
    sentences = ""
    for cause, words in causes.items():
        if off := [each for each in stays_off if each.cause == cause]:
            loads = some_in_words(network, "load", (each.load for each in off), 5)
            sentences += f" {sum(each.p_kw for each in off):,.1f} kW stays off {words}: {loads}."
            sentences += f" With more load fed, {obstacle}." * bool(obstacle and cause == "limit")
    return sentences


def judge_outage(
    network: Network, report: Outage, actions: tuple[Action, ...], obstacle: str, refusal: str
) -> tuple[Status, str]:
    """It is `infeasible` if a limit keeps load off that has a path. `refusal` is why a loop may not be closed."""
    branches = some_in_words(network, "branch", report.branches, 4)
    reason = f"{count_in_words(actions)} isolate{'s' * (len(actions) == 1)} {branches} for work."
    if not actions:
        reason = f"No operation is needed to isolate {branches}."
    elif not (report.stays_off or report.interrupted):
        reason += " No load loses supply."
    reason += _who_stays_off(network, report.stays_off, obstacle)
    if report.interrupted:
        loads = some_in_words(network, "load", report.interrupted, 5)
        reason += f" Supply to {loads} is interrupted between two steps, because {refusal}."
    if report.isolating:
        reason += f" Lock and tag: {label_some(network, 'switch', report.isolating, 20)}."
    return _status_with(report.stays_off, actions), reason


def judge_return(report: ReturnToNormal, actions: tuple[Action, ...], restored_kw: float) -> tuple[Status, str]:
    if not report.off_normal:
        return "no_change", "Every device is in its normal state."
    left, ending = report.stays_off_normal, "s" * (len(actions) == 1)
    reason = "No device can be returned to normal now."
    if actions:
        what = f"{len(report.off_normal) - len(left)} of {len(report.off_normal)} settings" if left else "the network"
        restores = f" and restore{ending} {restored_kw:,.1f} kW" * (restored_kw >= 0.05)
        reason = f"{count_in_words(actions)} return{ending} {what} to normal{restores}."
    # What keeps a switch open is the cause of what keeps its partner closed.
    for each in sorted(left, key=lambda each: each.normal == "open")[:2]:
        reason += f" {each.element.capitalize()}{str(each).removeprefix(each.element)}. {each.why}"
    return "recommended" if actions else "no_change", reason + f" {len(left) - 2} more stay off normal." * (
        len(left) > 2
    )
