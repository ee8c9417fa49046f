"""Internal. A switching order as it is being built."""

from dataclasses import dataclass

from algorithms.constraints.state import SolvedState
from algorithms.model import Action
from algorithms.model.names import device_name


@dataclass(frozen=True)
class SwitchingSequence:
    """Steps from the start that are safe in this order, and the state that they lead to."""

    end: SolvedState
    actions: tuple[Action, ...] = ()

    def then(self, end: SolvedState, *actions: Action) -> "SwitchingSequence":
        return SwitchingSequence(end, self.actions + actions)

    def numbered(self) -> tuple[Action, ...]:
        """The steps as a plan gives them, each with its number and its device's name."""
        return tuple(
            each.model_copy(update={"step": step, "name": device_name(self.end.network, each.kind, each.device)})
            for step, each in enumerate(self.actions, 1)
        )
