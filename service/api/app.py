"""The application: errors, access and the routes that are not about a network."""

import hmac
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated, Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from adapters.formats import network_schema
from algorithms.model import ErrorCode, Problem, TiepointError
from algorithms.model.errors import describe_invalid
from service.api.advice import advice_routes
from service.api.networks import network_routes
from service.api.schemas import PROBLEMS
from service.api.studies import study_routes
from service.api.tags import tag_routes
from service.daemon import Daemon
from service.problems import problem_document


class Check(BaseModel):
    ok: bool
    detail: str


class Readiness(BaseModel):
    ready: bool
    checks: dict[str, Check]


def create_app(daemon: Daemon, checks: Callable[[], dict[str, Check]]) -> FastAPI:
    app = FastAPI(
        title="Tiepoint",
        summary="Switching advice for distribution networks. It advises and never operates a device.",
        version=version("tiepoint"),
        redoc_url=None,
    )
    for kind in (TiepointError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _answer_error)
    token = daemon.settings.token
    guard = [Depends(_token_guard(token.get_secret_value()))] if token else []
    for routes in (network_routes, advice_routes, tag_routes, study_routes):
        app.include_router(routes(daemon), prefix="/api/v1/networks", dependencies=guard, responses=PROBLEMS)

    @app.get("/api/v1/schemas/network", tags=["networks"])
    def native_format_schema() -> dict[str, Any]:
        return network_schema()

    @app.get("/healthz", tags=["service"])
    async def liveness() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/readyz", tags=["service"], responses={503: {"model": Readiness}})
    async def readiness(response: Response) -> Readiness:
        results = checks()
        ready = all(check.ok for check in results.values())
        response.status_code = 200 if ready else 503
        return Readiness(ready=ready, checks=results)

    @app.get("/metrics", tags=["service"], dependencies=guard, response_class=Response)
    def metrics() -> Response:
        return Response(daemon.metrics.render(), media_type=CONTENT_TYPE_LATEST)

    @app.get("/", include_in_schema=False)
    async def home() -> RedirectResponse:
        return RedirectResponse("docs")

    return app


def _token_guard(token: str) -> Callable[..., Any]:
    async def require_token(
        given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
    ) -> None:
        if given is None or not hmac.compare_digest(given.credentials.encode(), token.encode()):
            raise TiepointError(ErrorCode.UNAUTHORIZED, "send the token as 'Authorization: Bearer <token>'")

    return require_token


async def _answer_error(_request: Request, error: Exception) -> Response:
    status, headers = None, {}
    if isinstance(error, RequestValidationError):
        problems = (Problem(describe_invalid(detail), field=str(detail["loc"][-1])) for detail in error.errors())
        error = TiepointError(ErrorCode.INVALID_REQUEST, problems)
    elif isinstance(error, HTTPException):
        status, headers = error.status_code, dict(error.headers or {})
        error = TiepointError(ErrorCode.NOT_FOUND if status == 404 else ErrorCode.INVALID_REQUEST, error.detail)
    elif not isinstance(error, TiepointError):
        error = TiepointError(ErrorCode.INTERNAL, "an internal error; the log has the details")
    if error.code == ErrorCode.UNAUTHORIZED:
        headers["WWW-Authenticate"] = "Bearer"
    document = problem_document(error, status)
    return JSONResponse(document, document["status"], headers, media_type="application/problem+json")
