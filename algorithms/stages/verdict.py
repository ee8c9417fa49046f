"""A plan's status, and its reason in words."""

from algorithms.model import Policy
from algorithms.model.errors import name_some
from algorithms.model.plan import Status
from algorithms.stages.outcome import Outcome

_AIM_WORDS = {"loss": "loss", "balance": "r.m.s. feeder loading", "voltage": "r.m.s. voltage deviation"}


def judge(outcome: Outcome, policy: Policy, *, overloads_may_stay: bool) -> tuple[Status, str]:
    """With `overloads_may_stay`, those that were there before do not make a plan infeasible. None is ever new."""
    before, after, aim = outcome.before, outcome.after, _AIM_WORDS[policy.objective]
    set_points = sum(action.kind == "generator" for action in outcome.actions)
    counts = ((len(outcome.actions) - set_points, "operation"), (set_points, "set-point"))
    steps = " and ".join(f"{count} {name}{'s' * (count > 1)}" for count, name in counts if count)
    binding = [each for each in after.violations if each.kind != "overload" or not overloads_may_stay]
    if binding or outcome.no_feasible_point:
        still = name_some(map(str, binding[:3]))
        best = f"The least bad takes {steps}" if steps else "The present one is the least bad"
        found = f"No configuration found keeps every limit. {best}; in it {still}." if binding else ""
        return "infeasible", f"{found} {outcome.no_feasible_point or ''}".strip()

    overloaded = name_some((each.id for each in after.violations), 3)
    staying = f" Existing overloads remain, none worse: {overloaded}." if overloaded else ""
    if not steps:
        reason = f"Nothing that the policy allows was found to lower {aim}."
        if outcome.forgone_pct is not None:
            needed = f"{policy.min_saving_pct:g} % is required"
            reason = f"The best plan lowers {aim} by only {outcome.forgone_pct:.2f} %; {needed}."
        return "no_change", reason + staying
    effects = [("clear", "every violation")] if before.violations and not after.violations else []
    effects.append(_change(aim, before.aim, after.aim, " kW" if policy.objective == "loss" else " %"))
    if outcome.cost:
        effects.append(_change("the hourly cost", outcome.cost.before, outcome.cost.after, ""))
    ending = "s" * (len(outcome.actions) == 1)
    return "recommended", f"{steps} {' and '.join(f'{verb}{ending} {what}' for verb, what in effects)}.{staying}"


def _change(what: str, before: float, after: float, unit: str) -> tuple[str, str]:
    return "lower" if after < before else "raise", f"{what} from {before:,.3f} to {after:,.3f}{unit}"
