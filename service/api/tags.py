"""Serves the routes that set and clear tags and read the audit trail."""

from typing import Annotated

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from adapters.store.records import AuditEntry, PlacedTag
from algorithms.model import Tag
from service.api import schemas
from service.api.access import Actor, needs
from service.api.bodies import BodyReaders, Cursor, Limit, page_response, parse_body
from service.daemon import Daemon
from service.operations.access import ANONYMOUS


class NewTag(Tag):
    by: Annotated[str, Field(strict=True, min_length=1, max_length=200)] | None = None
    """With tokens, the token's holder is named whatever this says."""


class TagList(BaseModel):
    tags: list[PlacedTag]


class AuditPage(BaseModel):
    items: list[AuditEntry]
    """Newest first."""
    next: int | None


def tag_routes(daemon: Daemon, bodies: BodyReaders) -> APIRouter:
    router = APIRouter(prefix="/{network_id}", tags=["tags and audit"])

    @router.get("/tags")
    def list_tags(network_id: str) -> TagList:
        return TagList(tags=daemon.network(network_id).tags.in_force())

    @router.post("/tags", status_code=201, openapi_extra=schemas.required_body(NewTag))
    @needs("operate")
    def set_tag(network_id: str, body: Annotated[bytes, bodies.message], actor: Actor) -> PlacedTag:
        """The advice that stands is withdrawn, and a run follows. A tag of kind `fault` brings restoration advice."""
        new = parse_body(NewTag, body)
        by = (new.by or actor) if actor == ANONYMOUS else actor
        return daemon.set_tags(network_id, [Tag(**new.model_dump(exclude={"by"}))], by)[0]

    @router.delete("/tags/{tag_id}", status_code=204)
    @needs("operate")
    def clear_tag(network_id: str, tag_id: str, by: Actor) -> None:
        daemon.clear_tag(network_id, tag_id, by)

    @router.get("/audit", response_model=AuditPage)
    def audit_trail(network_id: str, limit: Limit = 50, before: Cursor = None) -> Response:
        """Also of a network that has been deleted."""
        daemon.require_active()
        rows = daemon.store.list_audit(network_id, limit + 1, before)
        if not rows:
            daemon.network(network_id)
        return page_response(rows, limit)

    return router
