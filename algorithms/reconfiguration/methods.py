"""Internal. Runs the reconfiguration search that the policy's `method` names."""

from algorithms.model import Policy
from algorithms.reconfiguration.auto import search_auto
from algorithms.reconfiguration.effort import Effort, Found
from algorithms.reconfiguration.forest import new_forest
from algorithms.reconfiguration.genetic import search_genetic
from algorithms.reconfiguration.harmony import search_harmony
from algorithms.reconfiguration.ibe import exchange_branches
from algorithms.reconfiguration.problem import SearchProblem


def search(problem: SearchProblem, policy: Policy, effort: Effort) -> Found:
    match policy.method:
        case "auto":
            return search_auto(problem, effort, policy.seed)
        case "aga" | "aga-ibe":
            return search_genetic(problem, effort, policy.seed, then_exchange=policy.method == "aga-ibe")
        case "harmony":
            return search_harmony(problem, effort, policy.seed)
        case "ibe":
            forest = new_forest(problem)
            exchange_branches(problem, forest)
            return Found(forest.closed, int(forest.totals["load_flows"][0]))
