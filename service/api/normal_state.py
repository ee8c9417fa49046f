"""Serves the routes of the normal state: what is off it, and making the present state the normal one."""

from fastapi import APIRouter
from pydantic import BaseModel

from service.api.access import Actor, needs
from service.daemon import Daemon
from service.network.off_normal import OffNormalSince


class OffNormalList(BaseModel):
    items: list[OffNormalSince]
    is_return_owed: bool
    """Whether the daemon's own runs propose the way back, because a fault or a planned outage has ended."""


def normal_state_routes(daemon: Daemon) -> APIRouter:
    router = APIRouter(prefix="/{network_id}", tags=["normal state"])

    @router.get("/off-normal")
    def list_off_normal(network_id: str) -> OffNormalList:
        """For the steps back, ask for advice with `{"to_normal": true}`."""
        with (live := daemon.network(network_id)).lock:
            items = live.off_normal.listed(live.snapshot())
            return OffNormalList(items=items, is_return_owed=live.off_normal.is_return_owed)

    @router.post("/off-normal/adopt")
    @needs("operate")
    def adopt_present_state(network_id: str, by: Actor) -> OffNormalList:
        """Make the present state the normal one, in the stored model. Answers with what was off normal until now."""
        return OffNormalList(items=daemon.adopt_present_state(network_id, by), is_return_owed=False)

    return router
