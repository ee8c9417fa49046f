"""Reads request bodies within limits of size and memory, and answers with JSON that is already serialised."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect

from adapters.formats.text import MOST_VALUES_IN_A_COMMAND, parse_json
from algorithms.model import ErrorCode, TiepointError
from algorithms.model.errors import problems_of
from service.operations.problems import too_large
from service.operations.settings import Settings

_BODY_TIMEOUT_S = 120
_ALWAYS_LET_IN_BYTES = 2**16  # An operator's decision must get through a flood of readings.

Shape = TypeVar("Shape", bound=BaseModel)
Limit = Annotated[int, Query(ge=1, le=500)]
Cursor = Annotated[int | None, Query(ge=0, lt=2**63)]


def json_response(document: str) -> Response:
    return Response(document, media_type="application/json")


def page_response(rows: list[tuple[int, str]], limit: int) -> Response:
    """From one row more than the limit."""
    cursor = rows[limit - 1][0] if len(rows) > limit else "null"
    return json_response(f'{{"items":[{",".join(document for _, document in rows[:limit])}],"next":{cursor}}}')


def parse_command(body: bytes) -> Any:
    return parse_json(body.strip() or "{}", MOST_VALUES_IN_A_COMMAND)


def parse_body(shape: type[Shape], body: bytes) -> Shape:
    try:
        return shape.model_validate(parse_command(body))
    except ValidationError as error:
        raise TiepointError(ErrorCode.INVALID_REQUEST, problems_of(error)) from None


class _MemoryBudget:
    """Limits the bytes of all bodies held at once. Each counts from its arrival until it is answered."""

    def __init__(self, limit_bytes: int, at_once: int) -> None:
        self._limit_bytes, self._free_bytes = limit_bytes, limit_bytes * at_once

    async def read(self, request: Request) -> AsyncIterator[bytes]:
        if int(request.headers.get("content-length", 0)) > self._limit_bytes:
            raise too_large("body", self._limit_bytes)
        if request.headers.get("content-encoding", "identity").lower() != "identity":
            raise TiepointError(ErrorCode.UNSUPPORTED, "send the body without compression")
        chunks, size = list[bytes](), 0
        try:
            try:
                async with asyncio.timeout(_BODY_TIMEOUT_S):
                    async for chunk in request.stream():
                        chunks.append(chunk)
                        size, self._free_bytes = size + len(chunk), self._free_bytes - len(chunk)
                        if size > self._limit_bytes:
                            raise too_large("body", self._limit_bytes)
                        if self._free_bytes < 0 and size > _ALWAYS_LET_IN_BYTES:
                            raise TiepointError(ErrorCode.BUSY, "too many large bodies are being read at once")
            except (ClientDisconnect, TimeoutError):
                raise TiepointError(ErrorCode.INVALID_REQUEST, "the body was cut short") from None
            body, chunks = b"".join(chunks), []
            yield body
        finally:
            self._free_bytes += size


class BodyReaders:
    """Offers the FastAPI dependencies that read a request's body, one for models and one for messages."""

    def __init__(self, settings: Settings) -> None:
        self.model = Depends(_MemoryBudget(settings.max_model_bytes, 1).read)
        self.message = Depends(_MemoryBudget(settings.max_message_bytes, 3).read)
