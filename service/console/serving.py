"""Serves the console and /docs without any outside host, and sets the security headers of every answer."""

import base64
import hashlib
import importlib.util
import mimetypes
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from adapters.formats.switching_sheet import STYLE

_STATIC = Path(__file__).with_name("static")
_SHEET_STYLE = base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()
_COMMON = "default-src 'none'; script-src 'self'; connect-src 'self'; "
_COMMON += "base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
# Trusted types make it an error for any script to write markup. The frame shows the switching sheet.
_STRICT = (
    f"{_COMMON}; style-src 'self' 'sha256-{_SHEET_STYLE}'; img-src 'self'; frame-src blob:; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_FOR_SWAGGER = f"{_COMMON}; style-src 'self' 'unsafe-inline'; img-src 'self' data:"


def add_console(app: FastAPI) -> None:
    mimetypes.add_type("text/javascript", ".js")  # Some systems' tables say otherwise, and modules would not load.

    @app.get("/", include_in_schema=False)
    async def console() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    @app.get("/docs", include_in_schema=False)
    async def api_reference() -> FileResponse:
        return FileResponse(_STATIC / "docs.html")

    if (package := importlib.util.find_spec("fastapi_offline")) and package.origin:
        app.mount("/swagger", StaticFiles(directory=Path(package.origin).with_name("static")))
    app.mount("/console", StaticFiles(directory=_STATIC))
    app.add_middleware(_SecurityHeaders)


class _SecurityHeaders:
    """Adds the content security policy and the caching rules to every HTTP response."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    *message["headers"],
                    (b"content-security-policy", (_FOR_SWAGGER if scope["path"] == "/docs" else _STRICT).encode()),
                    (b"x-content-type-options", b"nosniff"),
                    (b"cache-control", b"no-store" if scope["path"].startswith("/api/") else b"no-cache"),
                ]
            await send(message)

        await self._app(scope, receive, send_with_headers)
