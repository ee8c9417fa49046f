"""Serves the routes that start, follow and cancel planning and contingency studies, and fault currents."""

import time
from typing import Annotated

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from adapters.plots import PlotFormat, plot_schedule, plot_study
from algorithms.advise import contingencies, short_circuit
from algorithms.model import (
    ContingencyReport,
    ErrorCode,
    PlacementResult,
    PlacementStudy,
    Problem,
    RoutingResult,
    RoutingStudy,
    Schedule,
    ShortCircuitReport,
    TiepointError,
)
from algorithms.planning import place_capacitors, route_feeders
from algorithms.planning.placement import candidate_buses
from algorithms.planning.tracking import require_balanced
from service.api import schemas
from service.api.access import needs
from service.api.bodies import BodyReaders, json_response, parse_command
from service.daemon import Daemon
from service.runs.look_ahead.history_import import Imported
from service.runs.overrides import parse_overrides
from service.runs.studies import Job, Work

_MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}


class StudyJob(Job):
    result: PlacementResult | RoutingResult | ContingencyReport | Schedule | Imported | None = None


class StudyList(BaseModel):
    items: list[StudyJob]
    """Newest first, without their results."""


def started(job: Job, request: Request) -> Response:
    location = request.url_for("get_study", network_id=schemas.in_url(job.network), study_id=job.id).path
    return Response(job.model_dump_json(), 202, {"Location": location}, "application/json")


def study_routes(daemon: Daemon, bodies: BodyReaders) -> APIRouter:
    router, studies = APIRouter(prefix="/{network_id}/studies", tags=["studies"]), daemon.studies

    def start(network_id: str, kind: str, work: Work, request: Request) -> Response:
        return started(studies.submit(network_id, kind, work), request)

    @router.post(
        "/place-capacitors",
        status_code=202,
        response_model=StudyJob,
        openapi_extra=schemas.optional_body(PlacementStudy),
    )
    @needs("operate")
    def start_placement(network_id: str, body: Annotated[bytes, bodies.message], request: Request) -> Response:
        """On the model's loads. The body holds the fields of a study file."""
        network, study = daemon.network(network_id).network, PlacementStudy.parse(parse_command(body))
        require_balanced(network, "capacitor placement")
        candidate_buses(network, study)
        return start(
            network_id,
            "place-capacitors",
            lambda watcher: place_capacitors(network, study, watcher=watcher, clock=time.perf_counter),
            request,
        )

    @router.post("/route", status_code=202, response_model=StudyJob, openapi_extra=schemas.optional_body(RoutingStudy))
    @needs("operate")
    def start_routing(network_id: str, body: Annotated[bytes, bodies.message], request: Request) -> Response:
        network, study = daemon.network(network_id).network, RoutingStudy.parse(parse_command(body))
        require_balanced(network, "feeder routing")
        return start(
            network_id,
            "route",
            lambda watcher: route_feeders(network, study, watcher=watcher, clock=time.perf_counter),
            request,
        )

    @router.post("/contingencies", status_code=202, response_model=StudyJob, openapi_extra=schemas.OVERRIDES_BODY)
    @needs("operate")
    def start_contingencies(network_id: str, body: Annotated[bytes, bodies.message], request: Request) -> Response:
        """N-1, on the network as it is measured now. The body holds policy fields."""
        snapshot, policy = daemon.network(network_id).snapshot(), daemon.policy_with(network_id, parse_overrides(body))
        return start(
            network_id, "contingencies", lambda watcher: contingencies(snapshot, policy, watcher=watcher), request
        )

    @router.get("")
    def list_studies(network_id: str) -> StudyList:
        return StudyList(
            items=[StudyJob(**dict(job) | {"result": None}) for job in studies.of(daemon.network(network_id).id)]
        )

    @router.get("/{study_id}", response_model=StudyJob)
    def get_study(network_id: str, study_id: str) -> Response:
        return json_response(studies.find(network_id, study_id).model_dump_json())

    @router.delete("/{study_id}", response_model=StudyJob)
    @needs("operate")
    def cancel_study(network_id: str, study_id: str) -> Response:
        return json_response(studies.cancel(network_id, study_id).model_dump_json())

    @router.get("/{study_id}/plot", response_class=Response, responses=schemas.media(*_MEDIA_TYPES.values()))
    def study_plot(network_id: str, study_id: str, format: PlotFormat = "png") -> Response:
        result = studies.find(network_id, study_id).result
        if isinstance(result, Schedule):
            return Response(plot_schedule(result, network_id, format), media_type=_MEDIA_TYPES[format])
        if not isinstance(result, PlacementResult | RoutingResult):
            raise TiepointError(ErrorCode.NOT_FOUND, Problem("has no result to plot", element="study", id=study_id))
        return Response(plot_study(result, network_id, format), media_type=_MEDIA_TYPES[format])

    served = APIRouter()
    served.include_router(router)

    @served.get("/{network_id}/short-circuit", tags=["studies"], response_model=ShortCircuitReport)
    def get_short_circuit(network_id: str) -> Response:
        """The fault currents at every bus, and each protective device's reach, with the switches as they are now."""
        snapshot = daemon.network(network_id).snapshot()
        return json_response(short_circuit(snapshot, daemon.settings.policy_for(network_id)).model_dump_json())

    return served
