"""Internal. How long a search goes on, and what it hands back."""

import copy
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from algorithms.model import Policy
from algorithms.model.arrays import Flags

Clock = Callable[[], float]

# A time limit buys rounds as if they were this much slower than estimated, so that the count ends the search, and the
# same seed gives the same plan, on all but a slow or busy machine.
_SLOWNESS_ALLOWED = 2.2
_MOST_TIMES_DEFAULT = 200
_MOST_TIMES_DEFAULT_IF_UNSETTLED = 4


@dataclass(frozen=True)
class Found:
    closed: Flags
    load_flows: int
    shorter: tuple[Flags, ...] = ()
    """The best configurations found under smaller budgets of operations."""


class Effort:
    """Counts a search's rounds. The clock only ever cuts the count short, so the count done reproduces any run."""

    def __init__(self, policy: Policy, clock: Clock | None) -> None:
        self.done = 0
        self._is_fork = self._has_run_out = False
        self._elapsed_s = 0.0
        self._cuts: list[bool] = []  # Shared with forks.
        self._policy = policy
        self._clock = clock or (lambda: 0.0)
        self._started = self._clock()

    def fork(self) -> "Effort":
        """Make the effort of a further search, which has its default count of rounds and the same deadline."""
        fork = copy.copy(self)
        fork.done, fork._is_fork = 0, True
        return fork

    def elapsed_s(self) -> float:
        """The seconds since the start. A clock that reads infinity says to stop, and no time passes on it."""
        now = self._clock()
        self._has_run_out |= now == math.inf
        self._elapsed_s = self._elapsed_s if self._has_run_out else now - self._started
        return self._elapsed_s

    @property
    def timed_out(self) -> bool:
        return bool(self._cuts)

    def is_late(self) -> bool:
        if is_late := self.elapsed_s() >= (self._policy.time_limit_s or math.inf) or self._has_run_out:
            self._cuts.append(True)
        return is_late

    def run_out(self, steps: Iterator[bool]) -> None:
        """Run a search that has a stopping rule of its own, counting each of its steps as a round."""
        for _ in self.rounds(sys.maxsize, math.inf):
            if not next(steps, False):
                return

    def rounds(self, default: int, estimated_round_s: float, is_unsettled: Callable[[], bool] = bool) -> Iterator[int]:
        """Yield the policy's count of rounds; else the default or what time buys, and more while `is_unsettled`."""
        limit_s, count = self._policy.time_limit_s, default if self._is_fork else self._policy.effort
        most = 0
        if count is None:
            most = _MOST_TIMES_DEFAULT_IF_UNSETTLED * default
            bought = int((limit_s or 0) / (estimated_round_s * _SLOWNESS_ALLOWED))
            count = min(max(default, bought), _MOST_TIMES_DEFAULT * default)
        last_round_s = 0.0
        while self.done < count or (self.done < most and is_unsettled()):
            started_s = self.elapsed_s()
            if started_s + last_round_s >= (limit_s or math.inf) or self._has_run_out:
                self._cuts.append(True)
                return
            self.done += 1
            yield self.done - 1
            last_round_s = self.elapsed_s() - started_s
