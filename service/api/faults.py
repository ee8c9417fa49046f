"""Serves the routes of fault events, and the situation that they and other outages make."""

from fastapi import APIRouter, Response
from pydantic import BaseModel

from algorithms.model import FaultEvent
from service.api.access import Actor, needs
from service.api.bodies import Cursor, Limit, json_response, page_response
from service.daemon import Daemon
from service.network.situation import Situation, situation_of
from service.operations.problems import not_found


class FaultPage(BaseModel):
    items: list[FaultEvent]
    """Newest first."""
    next: int | None


class FaultOverview(BaseModel):
    open: list[FaultEvent]
    """The oldest first."""
    ended: list[FaultEvent]
    """The ten that ended last, the latest first."""


def fault_routes(daemon: Daemon) -> APIRouter:
    router = APIRouter(prefix="/{network_id}", tags=["faults"])

    def stored(network_id: str, fault_id: str) -> str:
        if document := daemon.store.faults.find(daemon.network(network_id).id, fault_id):
            return document
        raise not_found("fault", fault_id)

    @router.get("/situation")
    def get_situation(network_id: str) -> Situation | None:
        """Who is off, since when, where the fault is and what comes next. Null while there is no outage or fault."""
        return situation_of(daemon.network(network_id), daemon.settings.policy_for(network_id))

    @router.get("/faults", response_model=FaultPage)
    def list_faults(network_id: str, limit: Limit = 50, before: Cursor = None) -> Response:
        return page_response(daemon.store.list_faults(daemon.network(network_id).id, limit + 1, before), limit)

    @router.get("/faults/latest", response_model=FaultOverview)
    def latest_faults(network_id: str) -> Response:
        """The same as is retained on the topic `tiepoint/NETWORK/faults`."""
        return json_response(daemon.store.faults.overview(daemon.network(network_id).id))

    @router.get("/faults/{fault_id}", response_model=FaultEvent)
    def get_fault(network_id: str, fault_id: str) -> Response:
        return json_response(stored(network_id, fault_id))

    @router.post("/faults/{fault_id}/clear")
    @needs("operate")
    def clear_fault(network_id: str, fault_id: str, by: Actor) -> FaultEvent:
        """End an event that has settled, and clear the tag that it set. Tags that people set stay."""
        stored(network_id, fault_id)
        return daemon.clear_fault(network_id, fault_id, by).public()

    return router
