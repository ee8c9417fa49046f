"""Internal. The search behind each method's name."""

import functools

from algorithms.model import Bus, Line, Load, Network, Policy, Source, Switch
from algorithms.model.case import build_case
from algorithms.model.policy import Method
from algorithms.powerflow.radial import solve
from algorithms.reconfiguration.auto import search_auto
from algorithms.reconfiguration.effort import Effort, Found
from algorithms.reconfiguration.forest import new_forest
from algorithms.reconfiguration.genetic import search_genetic
from algorithms.reconfiguration.harmony import search_harmony
from algorithms.reconfiguration.ibe import exchange_branches
from algorithms.reconfiguration.problem import SearchProblem, pose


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


@functools.cache
def load_kernels(method: Method) -> None:
    """Compile or load all that a method calls, by running it on a ring of three buses. Then timing sees only search."""
    names = ("a", "b", "c")
    ring = Network(
        buses=tuple(Bus(id=name, kv=10) for name in names),
        sources=(Source(id="a", bus="a"),),
        lines=tuple(
            Line(id=name, from_bus=names[index - 1], to_bus=name, r_ohm=1, x_ohm=1) for index, name in enumerate(names)
        ),
        switches=tuple(Switch(id=name, branch=name, state="open" if name == "a" else "closed") for name in names),
        loads=(Load(id="c", bus="c", p_kw=100),),
    )
    policy = Policy(
        method=method, effort=1 if method == "auto" else 50, v_min_pu=1.0
    )  # Out of limits, so that relief runs too.
    case = build_case(ring, policy=policy)
    search(pose(case, solve(case, case.closed)), policy, Effort(policy, None))
