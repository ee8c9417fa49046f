"""The routes of tags and of the audit trail."""

from typing import Annotated

from fastapi import APIRouter, Depends, Response
from pydantic import BaseModel, Field

from adapters.store.records import AuditEntry, PlacedTag
from algorithms.model import Tag
from service.api import schemas
from service.api.access import ANONYMOUS, Actor
from service.api.bodies import Cursor, Limit, body_of_at_most, page_response, parse_body
from service.daemon import Daemon


class NewTag(Tag):
    by: Annotated[str, Field(strict=True, min_length=1, max_length=200)] | None = None
    """With tokens, the token's holder is named whatever this says."""


class TagList(BaseModel):
    tags: list[PlacedTag]


class AuditPage(BaseModel):
    items: list[AuditEntry]
    """Newest first."""
    next: int | None


def tag_routes(daemon: Daemon) -> APIRouter:
    router = APIRouter(prefix="/{network_id}", tags=["tags and audit"])
    message_body = Depends(body_of_at_most(daemon.settings.max_message_bytes))

    @router.get("/tags")
    def list_tags(network_id: str) -> TagList:
        return TagList(tags=list(daemon.network(network_id).tags.values()))

    @router.post("/tags", status_code=201, openapi_extra=schemas.required_body(NewTag))
    def set_tag(network_id: str, body: Annotated[bytes, message_body], actor: Actor) -> PlacedTag:
        """The advice that stands is withdrawn, and a run follows. A tag of kind `fault` brings restoration advice."""
        new = parse_body(NewTag, body)
        by = (new.by or actor) if actor == ANONYMOUS else actor
        return daemon.set_tags(network_id, [Tag(**new.model_dump(exclude={"by"}))], by)[0]

    @router.delete("/tags/{tag_id}", status_code=204)
    def clear_tag(network_id: str, tag_id: str, by: Actor) -> None:
        daemon.clear_tag(network_id, tag_id, by)

    @router.get("/audit", response_model=AuditPage)
    def audit_trail(network_id: str, limit: Limit = 50, before: Cursor = None) -> Response:
        """Also of a network that has been deleted."""
        rows = daemon.store.list_audit(network_id, limit + 1, before)
        if not rows:
            daemon.network(network_id)
        return page_response(rows, limit)

    return router
