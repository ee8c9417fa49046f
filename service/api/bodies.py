"""Requests and answers that are read and written by hand."""

from collections.abc import Callable
from typing import Any

from fastapi import Request, Response
from starlette.requests import ClientDisconnect

from algorithms.model import ErrorCode, TiepointError
from service.problems import too_large


def json_response(document: str) -> Response:
    return Response(document, media_type="application/json")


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
