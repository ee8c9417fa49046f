"""Internal. A switching order as it is being built."""

from dataclasses import dataclass

from algorithms.constraints.state import SolvedState
from algorithms.model import Action


@dataclass(frozen=True)
class SwitchingSequence:
    """Steps from the start that are safe in this order, and the state that they lead to."""

    end: SolvedState
    actions: tuple[Action, ...] = ()

    def then(self, end: SolvedState, *actions: Action) -> "SwitchingSequence":
        return SwitchingSequence(end, self.actions + actions)

    def numbered(self) -> tuple[Action, ...]:
        return tuple(action.model_copy(update={"step": step}) for step, action in enumerate(self.actions, 1))
