"""Internal. The `Control` interface: one kind of device that advice may move."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from algorithms.constraints.state import SolvedState
from algorithms.controls.run import Proposal, Run
from algorithms.model import Action, ErrorCode, Network, Policy, Problem, TiepointError
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.locks import locked_by

# By element, id and quantity, the newest good reading. A switch's state is 0 or 1.
Telemetry = Callable[[str, str, str], float | str | None]


class Control(ABC):
    """A kind of device. It keeps no state, and is listed in `registry.py`. A device is an index into the model."""

    name: ClassVar[str]
    """As `Policy.controls` has it."""
    element: ClassVar[str]
    """As locks, tags and readings have it."""
    nouns: ClassVar[dict[str, str]]
    """Its kinds of action, and what a plan's reason calls each."""
    search: ClassVar[str] = ""
    """Controls that name the same search are optimised together, by the first of them that is in use."""

    def can_move(self, run: Run) -> bool:
        """Whether it has something to search. One that moves only through the search of others has not."""
        return False

    def optimise(self, run: Run, base: Proposal, alone: Mapping[str, Proposal]) -> Proposal:
        """Improve on `base`, or return it. `alone` has what each control in use found by itself, once that is known."""
        return base

    @abstractmethod
    def cost_kw(self, run: Run, point: OperatingPoint) -> float:
        """The saving that its moves from the start to this point must bring."""

    @abstractmethod
    def differs(self, point: OperatingPoint, target: OperatingPoint) -> Flags:
        """Mark the devices that are not yet where the target has them."""

    @abstractmethod
    def toward(self, point: OperatingPoint, target: OperatingPoint, device: int, parts: int = 1) -> OperatingPoint:
        """Move a device one of so many parts of its way."""

    @abstractmethod
    def action(self, before: SolvedState, after: SolvedState, target: SolvedState, device: int) -> Action:
        """Describe the step between two states, on the way to the target."""

    @abstractmethod
    def apply(self, network: Network, point: OperatingPoint, action: Action) -> OperatingPoint:
        """Raises `TiepointError` for a step that the network has no place for."""

    @abstractmethod
    def is_confirmed(self, action: Action, later: Sequence[Action], telemetry: Telemetry) -> bool:
        """Whether the field shows a step as done. `later` are the plan's further steps on the same device."""

    def device_of(self, network: Network, action: Action) -> int:
        device = compile_network(network).index_of[self.element].get(action.device)
        if device is None:
            raise self.refusal(action, "device", f"unknown {self.element}")
        return device

    def is_locked(self, network: Network, policy: Policy, device: int) -> bool:
        return bool(locked_by(policy, network, self.element)[device])

    def refusal(self, action: Action, field: str, message: str) -> TiepointError:
        problem = Problem(message, element=self.element, id=action.device, field=field)
        return TiepointError(ErrorCode.INVALID_REQUEST, problem)


def action_at(after: SolvedState, kind: str, device: str, current_a: float, **fields: Any) -> Action:
    """Build a step, not numbered yet, with the network's figures after it."""
    summary = after.flow.summary
    figures = {"loss_kw": summary.loss_kw, "v_min_pu": summary.v_min_pu, "unserved_kw": summary.unserved_kw}
    return Action.model_validate({"step": 0, "kind": kind, "device": device, "current_a": current_a} | figures | fields)
