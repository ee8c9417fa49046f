"""Internal. Violations that rest on doubtful data are excused: their limits give way to where the values stand.

Nothing then calls for relieving them, and no plan may make them materially worse.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from algorithms.constraints.interface import Constraint, Margins
from algorithms.model import Policy
from algorithms.model.arrays import Floats


class Excuse(NamedTuple):
    """By subject, up to the last that is excused and one more. NaN for a limit that stays."""

    lower: Floats
    upper: Floats


class ExcusingPolicy(Policy):
    """It goes wherever a run's policy goes, so every search and check sees the same limits. It is never stored."""

    excuses: Any
    """An `Excuse` by constraint."""


def with_excuses(policy: Policy, excuses: dict[Constraint, Excuse]) -> Policy:
    fields: dict[str, Any] = dict(policy) | {"excuses": excuses}
    return ExcusingPolicy.model_construct(**fields)


def without_excuses(policy: Policy) -> Policy:
    return with_excuses(policy, {}) if isinstance(policy, ExcusingPolicy) else policy


def excused(constraint: Constraint, margins: Margins, policy: Policy) -> Margins:
    if not (isinstance(policy, ExcusingPolicy) and (excuse := policy.excuses.get(constraint))):
        return margins
    lower, upper = (each.take(margins.subjects, mode="clip") for each in excuse)
    return replace(margins, lower=np.fmin(margins.lower, lower), upper=np.fmax(margins.upper, upper))
