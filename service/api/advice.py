"""Serves the routes of advice: run now, read, accept or reject, recompute, and what-if."""

import asyncio
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from adapters.formats.switching_sheet import sheet_csv, sheet_page
from adapters.store.records import PlacedTag
from algorithms.advice.study import Study
from algorithms.model import Action, Advice, ErrorCode, Flow, Plan, Problem, Summary, TiepointError, WhatIf
from algorithms.model.elements import Mode
from algorithms.model.fields import Frozen, Id, Number, Position, VoltageSetpoint
from algorithms.model.plan import ActionKind
from algorithms.switching.verifier import point_after_steps
from service.api import schemas
from service.api.access import Actor, needs
from service.api.bodies import BodyReaders, Cursor, Limit, json_response, page_response, parse_body
from service.daemon import Daemon
from service.operations.access import ANONYMOUS
from service.operations.problems import not_found
from service.runs.overrides import parse_overrides

_MOST_STEPS = 200

# Not the voltages by level, which advice of an earlier release lacks.
_DECIDING: dict[str, Any] = {
    "status": True,
    "actions": True,
    "after": Summary.model_fields.keys() - {"primary_voltage", "service_voltage"},
}


class Decision(Frozen):
    """An operator's acceptance of an advice."""

    by: Annotated[str, Field(strict=True, min_length=1, max_length=200)] | None = None
    """With tokens, the token's holder is named whatever this says."""
    reason: Annotated[str, Field(strict=True, max_length=2000)] = ""

    def signed(self, actor: str) -> str:
        return (self.by or actor) if actor == ANONYMOUS else actor


class Rejection(Decision):
    """An operator's rejection of an advice, which needs a reason."""

    reason: Annotated[str, Field(strict=True, max_length=2000, pattern=r"\S")]


class Step(BaseModel):
    """One step of a what-if. An advice's own actions can be sent as they are."""

    kind: ActionKind
    device: Id
    position: Position | None = None
    p_kw: Number | None = None
    q_kvar: Number | None = None
    v_pu: VoltageSetpoint | None = None
    mode: Mode | None = None


class Trial(Frozen):
    """A what-if request: the steps to judge, and any policy fields to override."""

    actions: Annotated[tuple[Step, ...], Field(max_length=_MOST_STEPS)]
    policy: dict[str, Any] = Field(default_factory=dict)
    with_flow: bool = False


class Tried(WhatIf):
    """The result of a what-if."""

    flow: Flow | None = None
    """After the last step that has a solution, if it was asked for."""
    settings: schemas.DeviceSettings | None = None
    """Given with `flow`, and of the same state, in which the automatic controls have come to rest."""


class VoltageProfile(BaseModel):
    """Bus voltages before and after an advice, on the snapshot that it was computed from. 0 without supply."""

    buses: list[str]
    before_pu: list[float]
    after_pu: list[float]


class Recomputed(BaseModel):
    """The plan that an advice's stored snapshot gives when it is solved again."""

    is_same: bool
    """Whether it has the stored advice's status, steps and figures."""
    plan: Plan


class Released(BaseModel):
    tags: list[PlacedTag]
    """Those that were cleared."""


def advice_routes(daemon: Daemon, bodies: BodyReaders) -> APIRouter:
    router = APIRouter(prefix="/{network_id}", tags=["advice"])

    def stored(network_id: str, advice_id: str) -> str:
        live = daemon.network(network_id)
        if advice_id == "latest" and live.advice.latest:
            return live.advice.latest.document
        if document := daemon.store.find_advice(live.id, advice_id):
            return document
        raise not_found("advice", advice_id)

    @router.post("/advice", response_model=Advice, openapi_extra=schemas.OVERRIDES_BODY)
    @needs("operate")
    async def run_now(network_id: str, body: Annotated[bytes, bodies.message], by: Actor) -> Response:
        """Run with the network's policy, less any fields overridden in the body. The advice is stored and published.

        While a plan is being carried out and is still safe, that plan is the answer.
        """
        run = await run_in_threadpool(lambda: daemon.run(network_id, "rest", parse_overrides(body), by))
        return json_response((await asyncio.wrap_future(run)).document)

    @router.get("/advice", response_model=schemas.AdvicePage)
    def list_advice(network_id: str, limit: Limit = 50, before: Cursor = None) -> Response:
        return page_response(daemon.store.list_advice(daemon.network(network_id).id, limit + 1, before), limit)

    @router.get("/advice/latest", response_model=Advice)
    async def latest_advice(network_id: str) -> Response:
        if latest := daemon.network(network_id).advice.latest:
            return json_response(latest.document)
        raise TiepointError(ErrorCode.NOT_FOUND, Problem("has no advice yet", element="network", id=network_id))

    @router.get("/advice/{advice_id}", response_model=Advice)
    def get_advice(network_id: str, advice_id: str) -> Response:
        return json_response(stored(network_id, advice_id))

    @router.post("/advice/{advice_id}/accept", response_model=Advice, openapi_extra=schemas.optional_body(Decision))
    @needs("operate")
    def accept(network_id: str, advice_id: str, body: Annotated[bytes, bodies.message], actor: Actor) -> Response:
        """From now on no run replaces it, unless it becomes unsafe."""
        decision = parse_body(Decision, body)
        return json_response(
            daemon.network(network_id).decide(advice_id, decision.signed(actor), decision.reason, accepts=True).document
        )

    @router.post("/advice/{advice_id}/reject", response_model=Advice, openapi_extra=schemas.required_body(Rejection))
    @needs("operate")
    def reject(network_id: str, advice_id: str, body: Annotated[bytes, bodies.message], actor: Actor) -> Response:
        decision = parse_body(Rejection, body)
        return json_response(
            daemon.network(network_id)
            .decide(advice_id, decision.signed(actor), decision.reason, accepts=False)
            .document
        )

    @router.post("/advice/{advice_id}/release")
    @needs("operate")
    def release_outage(network_id: str, advice_id: str, by: Actor) -> Released:
        """End a planned outage: clear the tags that it set. The daemon then proposes the return to normal."""
        stored(network_id, advice_id)
        return Released(tags=daemon.release_outage(network_id, advice_id, by))

    @router.get("/advice/{advice_id}/sheet", response_class=Response, responses=schemas.media("text/html", "text/csv"))
    def switching_sheet(network_id: str, advice_id: str, format: Literal["html", "csv"] = "html") -> Response:
        advice = Advice.model_validate_json(stored(network_id, advice_id))
        if format == "html":
            return Response(sheet_page(advice), media_type="text/html")
        saved_as = {"Content-Disposition": f'attachment; filename="switching-{advice.id}.csv"'}
        return Response(sheet_csv(advice), media_type="text/csv", headers=saved_as)

    @router.get("/advice/{advice_id}/profile")
    def voltage_profile(network_id: str, advice_id: str) -> VoltageProfile:
        advice = Advice.model_validate_json(stored(network_id, advice_id))
        snapshot, policy = daemon.basis_of(network_id, advice.id)
        study = Study(snapshot, policy)
        before, after = (study.voltages_after(steps).round(5).tolist() for steps in ((), advice.actions))
        return VoltageProfile(buses=[bus.id for bus in snapshot.network.buses], before_pu=before, after_pu=after)

    @router.post("/advice/{advice_id}/recompute")
    @needs("operate")
    def recompute(network_id: str, advice_id: str) -> Recomputed:
        """Compute it again from its stored snapshot, model and policy. Nothing is stored or published."""
        advice = Advice.model_validate_json(stored(network_id, advice_id))
        plan = daemon.recompute(network_id, advice)
        return Recomputed(
            is_same=plan.model_dump(include=_DECIDING) == advice.model_dump(include=_DECIDING),
            plan=plan,
        )

    @router.post("/what-if", response_model=Tried, openapi_extra=schemas.required_body(Trial))
    @needs("operate")
    def try_steps(network_id: str, body: Annotated[bytes, bodies.message]) -> Response:
        """Judge your own steps on the network as it is measured. Nothing is stored or published."""
        trial = parse_body(Trial, body)
        actions = [Action(step=number, **dict(step)) for number, step in enumerate(trial.actions, 1)]
        snapshot, policy = daemon.network(network_id).snapshot(), daemon.policy_with(network_id, trial.policy)
        study = Study(snapshot, policy)
        result = study.what_if(actions)
        flow, settings, taken = None, None, actions[: len(result.actions)]
        if trial.with_flow:
            flow, point = study.flow_after(taken), point_after_steps(snapshot.network, study.point, taken)
            settings = schemas.DeviceSettings.at(snapshot.network, point)
        return json_response(Tried(**dict(result), flow=flow, settings=settings).model_dump_json())

    return router
