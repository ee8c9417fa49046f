"""Builds the FastAPI application: its routers, its error answers, and the routes for health and metrics."""

from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from adapters.formats import network_schema
from adapters.store.tokens import Role
from algorithms.model import ErrorCode, Problem, TiepointError
from algorithms.model.errors import describe_invalid
from service.api.access import AccessGuard, needs
from service.api.advice import advice_routes
from service.api.bodies import BodyReaders
from service.api.faults import fault_routes
from service.api.fleet import fleet_routes
from service.api.look_ahead import look_ahead_routes
from service.api.models import model_routes
from service.api.networks import network_routes
from service.api.normal_state import normal_state_routes
from service.api.outline import outline_routes
from service.api.scada import scada_routes
from service.api.schemas import PROBLEMS
from service.api.studies import study_routes
from service.api.tags import tag_routes
from service.console.serving import add_console
from service.daemon import Daemon
from service.operations.access import PERMISSIONS, Keyring, Permission
from service.operations.health import Check, Health
from service.operations.problems import problem_document
from service.scada.point_mapper import PointMapper


class Readiness(BaseModel):
    ready: bool
    checks: dict[str, Check]


class Identity(BaseModel):
    holder: str
    role: Role
    permissions: tuple[Permission, ...]
    uses_tokens: bool
    is_demo: bool
    """Whether the routes under /demo are there."""


def create_app(
    daemon: Daemon, mapper: PointMapper, keyring: Keyring, health: Health, more_routes: APIRouter
) -> FastAPI:
    app = FastAPI(
        title="Tiepoint",
        summary="Switching advice for distribution networks. It advises and never operates a device.",
        version=version("tiepoint"),
        docs_url=None,
        redoc_url=None,
    )

    async def answer_error(_request: Request, error: Exception) -> Response:
        document, headers = _as_problem(error)
        daemon.metrics.refused_requests.labels(document["code"]).inc()
        return JSONResponse(document, document["status"], headers, media_type="application/problem+json")

    for kind in (TiepointError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, answer_error)
    guard, bodies = AccessGuard(keyring, daemon.settings.max_requests_per_s), BodyReaders(daemon.settings)
    guarded: dict[str, Any] = {"dependencies": [Depends(guard.admit)], "responses": PROBLEMS}
    for routes in (network_routes, advice_routes, tag_routes, study_routes, look_ahead_routes):
        app.include_router(routes(daemon, bodies), prefix="/api/v1/networks", **guarded)
    for plain_routes in (fault_routes, normal_state_routes, outline_routes):
        app.include_router(plain_routes(daemon), prefix="/api/v1/networks", **guarded)
    for router in (
        scada_routes(daemon, mapper, bodies),
        fleet_routes(daemon, guard, health),
        model_routes(bodies),
        more_routes,
    ):
        app.include_router(router, prefix="/api/v1", **guarded)

    @app.get("/api/v1/whoami", tags=["service"], **guarded)
    @needs("identify")
    async def identity(request: Request) -> Identity:
        name, role = request.state.holder
        daemon_is = {"uses_tokens": keyring.is_on, "is_demo": bool(more_routes.routes)}
        return Identity(holder=name, role=role, permissions=PERMISSIONS[role], **daemon_is)

    @app.get("/api/v1/schemas/network", tags=["networks"])
    def native_format_schema() -> dict[str, Any]:
        return network_schema()

    @app.get("/healthz", tags=["service"])
    async def liveness() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/readyz", tags=["service"], responses={503: {"model": Readiness}})
    async def readiness(response: Response) -> Readiness:
        results = health.checks()
        ready = all(check.ok for check in results.values())
        response.status_code = 200 if ready else 503
        return Readiness(ready=ready, checks=results)

    @app.get("/metrics", tags=["service"], response_class=Response, **guarded)
    def metrics() -> Response:
        return Response(daemon.metrics.render(), media_type=CONTENT_TYPE_LATEST)

    add_console(app)
    return app


def _as_problem(error: Exception) -> tuple[dict[str, Any], dict[str, str]]:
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
    if error.code in (ErrorCode.BUSY, ErrorCode.UNAVAILABLE):
        headers["Retry-After"] = "1"
    return problem_document(error, status), headers
