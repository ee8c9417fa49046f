"""Requests and answers that are read and written by hand."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import Query, Request, Response
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect

from adapters.formats.text import parse_json
from algorithms.model import ErrorCode, TiepointError
from algorithms.model.errors import problems_of
from service.problems import too_large

Shape = TypeVar("Shape", bound=BaseModel)
Limit = Annotated[int, Query(ge=1, le=500)]
Cursor = Annotated[int | None, Query(ge=0, lt=2**63)]


def json_response(document: str) -> Response:
    return Response(document, media_type="application/json")


def page_response(rows: list[tuple[int, str]], limit: int) -> Response:
    """From one row more than the limit."""
    cursor = rows[limit - 1][0] if len(rows) > limit else "null"
    return json_response(f'{{"items":[{",".join(document for _, document in rows[:limit])}],"next":{cursor}}}')


def parse_body(shape: type[Shape], body: bytes) -> Shape:
    try:
        return shape.model_validate(parse_json(body.strip() or "{}"))
    except ValidationError as error:
        raise TiepointError(ErrorCode.INVALID_REQUEST, problems_of(error)) from None


def body_of_at_most(limit_bytes: int) -> Callable[..., Any]:
    async def read_body(request: Request) -> bytes:
        if int(request.headers.get("content-length", 0)) > limit_bytes:
            raise too_large("body", limit_bytes)
        body = bytearray()
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit_bytes:
                    raise too_large("body", limit_bytes)
        except ClientDisconnect:
            raise TiepointError(ErrorCode.INVALID_REQUEST, "the body was cut short") from None
        return bytes(body)

    return read_body
