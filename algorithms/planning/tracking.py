"""Internal. What both studies need: a balanced network, and a record of their progress."""

from collections.abc import Callable

from algorithms.constraints.search_bounds import radial_view
from algorithms.constraints.state import SolvedState
from algorithms.model import ErrorCode, Network, ProfilePoint, Progress, TiepointError
from algorithms.model.arrays import Floats
from algorithms.model.case import RadialModel
from algorithms.powerflow.solvers import is_modelled_by_phase
from algorithms.reconfiguration.effort import Clock

Watcher = Callable[[float], None]


def require_balanced(network: Network, what: str) -> None:
    if is_modelled_by_phase(network):
        raise TiepointError(ErrorCode.UNSUPPORTED, f"{what} needs a balanced network, and this one is given by phase")


def radial_model_of(state: SolvedState) -> RadialModel:
    return radial_view(state, state.limits)


class Tracker:
    """Records a study's convergence and time, and tells the watcher the share done. That may raise to end it."""

    def __init__(self, watcher: Watcher | None, clock: Clock) -> None:
        self._watcher, self._share = watcher, 0.0
        self.clock, self._started_s = clock, clock()
        self.convergence: list[Progress] = []

    def tell(self, share: float) -> None:
        self._share = max(self._share, share)
        if self._watcher:
            self._watcher(self._share)

    def finish(self) -> None:
        self.tell(1.0)
        self.seconds = self.clock() - self._started_s

    def note(self, load_flows: int, best: float) -> None:
        """Add a point to the convergence curve. A level stretch is kept as its two ends."""
        if [each.best for each in self.convergence[-2:]] == [best, best]:
            self.convergence.pop()
        self.convergence.append(Progress(load_flows=load_flows, best=best))


def voltage_profile(network: Network, before_pu: Floats | None, after_pu: Floats) -> tuple[ProfilePoint, ...]:
    return tuple(
        ProfilePoint(bus=bus.id, before_pu=None if before_pu is None else before_pu[index] or None, after_pu=v_pu)
        for index, (bus, v_pu) in enumerate(zip(network.buses, after_pu.tolist(), strict=True))
        if v_pu
    )
