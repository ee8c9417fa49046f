"""Serves the routes that do things to the simulated town. The daemon learns of them only through the readings."""

from typing import Annotated

from fastapi import APIRouter, Body
from pydantic import BaseModel

from service.demo.scada import SimulatedScada

Chosen = Annotated[str | None, Body(embed=True)]


class Town(BaseModel):
    is_damaged: bool
    """Whether a fault or a lost substation awaits its repair."""


def demo_routes(scada: SimulatedScada) -> APIRouter:
    router = APIRouter(prefix="/demo", tags=["demo"])

    @router.get("")
    def get_town() -> Town:
        return Town(is_damaged=scada.is_damaged)

    @router.get("/branch")
    def get_telling_branch() -> dict[str, str]:
        """A branch with much load and several ties beyond it, for a planned outage."""
        return {"branch": scada.telling_branch()}

    @router.post("/fault")
    def throw_fault(branch: Chosen = None) -> dict[str, str]:
        """A lasting fault, which trips its feeder's breaker."""
        return {"branch": scada.throw_fault(branch)}

    @router.post("/momentary-fault")
    def throw_momentary_fault(branch: Chosen = None) -> dict[str, str]:
        """A fault that is gone when the breaker recloses, a second later."""
        return {"branch": scada.throw_fault(branch, is_momentary=True)}

    @router.post("/lost-substation")
    def lose_substation(source: Chosen = None) -> dict[str, str]:
        """The supply to a substation fails."""
        return {"source": scada.lose_source(source)}

    @router.delete("/fault", status_code=204)
    def repair() -> None:
        """Repair every fault and substation, and reset the indicators. Clearing the event is the operator's to do."""
        scada.repair()

    return router
