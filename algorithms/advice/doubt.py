"""Internal. Checks a plan's steps in every state of the network that the readings allow."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from algorithms.advice.interlocks import nodes_of
from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.excuses import without_excuses
from algorithms.constraints.state import SolvedState
from algorithms.model import Action, ErrorCode, Network, TiepointError
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.state_estimation.alternatives import Alternative, laid_over, together
from algorithms.state_estimation.estimate import Estimate
from algorithms.switching.verifier import SequenceVerifier
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import joined_to

# In a state that is not the likeliest, a plan may raise its objective by this share before that counts as worse.
_MOST_RISE_SHARE = 0.01

VerifierAt = Callable[[OperatingPoint], SequenceVerifier]


@dataclass(frozen=True)
class Objection:
    """Why steps that are sound in the estimate are not so in another state."""

    alternative: Alternative
    problem: str
    nodes: Flags
    """The feeders to leave alone for it."""
    step: int | None = None
    """The index of the first step that fails, if one does."""

    def __str__(self) -> str:
        return f"if {self.alternative.doubt}, {self.problem}; {self.alternative.settled_by} would settle it"


def find_objection(
    network: Network, estimate: Estimate, actions: Sequence[Action], verifier_at: VerifierAt, *, must_gain: bool = False
) -> Objection | None:
    """Take the steps in each alternative that bears on them, and return the first objection.

    `verifier_at` is given an alternative in place of `estimate.point`, and returns a new verifier whose baseline is
    doing nothing in that state. With `must_gain`, the steps may not worsen the objective there either, unless they
    relieve a violation, nor leave the target band in a rival. A state that has no load flow as it stands cannot be
    the true one, and is passed over.
    """
    for alternative, nodes in bearing_on(network, estimate, actions):
        try:
            verifier = verifier_at(alternative.point)
        except TiepointError as error:
            if error.code != ErrorCode.NO_SOLUTION:
                raise
            continue
        rule, end = verifier.rule, verifier.verify(actions).end
        if verifier.problems:
            problem = verifier.problems[0].removesuffix(".")
            return Objection(
                alternative, problem[0].lower() + problem[1:], nodes, min(verifier.faulty_steps, default=None)
            )
        is_worse = end.objective > (1 + _MOST_RISE_SHARE) * rule.start.objective
        if must_gain and is_worse and not rule.relieves(end, rule.start):
            return Objection(alternative, "the steps would lose more than they gain", nodes)
        if (
            must_gain
            and alternative.is_rival
            and (off_target := Acceptance(rule.start, is_extreme=True).objection(end))
        ):
            return Objection(alternative, off_target, nodes)
    return None


def verifier_from(start: SolvedState, estimate: Estimate, stays_dead: Flags) -> VerifierAt:
    """For routine steps from `start`. The target band is the margin for what is not known, so a doubt may use it."""

    def verifier_at(point: OperatingPoint) -> SequenceVerifier:
        staying = start.moved_to(laid_over(start.point, estimate.point, point)).under(without_excuses(start.policy))
        return SequenceVerifier(Acceptance(staying, keeps_target=False, is_extreme=True), stays_dead)

    return verifier_at


def bearing_on(network: Network, estimate: Estimate, actions: Sequence[Action]) -> Iterator[tuple[Alternative, Flags]]:
    """Yield the states to try, each with the feeders that a failure in it is laid to.

    These are each alternative on a feeder that a step is on, and then those of each side together, on all that shares
    a supply with a step. So the work grows with the plan, and not with the network.
    """
    if not (actions and estimate.alternatives):
        return
    feeders = Feeders.of(network, compile_network(network).conducting(estimate.point))
    at_steps = np.concatenate([nodes_of(network, action) for action in actions])
    touched, sharing = joined_to(feeders.label, at_steps) & ~feeders.is_station, joined_to(feeders.system, at_steps)
    near = [each for each in estimate.alternatives if (each.nodes & touched).any()]
    yield from ((each, each.nodes) for each in near)
    for is_heavier in (True, False):
        side = [
            each for each in estimate.alternatives if each.is_heavier == is_heavier and (each.nodes & sharing).any()
        ]
        if (joined := together(side, estimate.point)) and not any(joined is each for each in near):
            if not any(joined is each for each in side):
                joined = replace(joined, doubt=f"{joined.doubt}, and likewise on other feeders")
            own, beside = joined.nodes & touched, touched & joined_to(feeders.system, joined.nodes)
            yield joined, own if own.any() else joined.nodes | beside
