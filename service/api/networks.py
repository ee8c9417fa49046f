"""The routes under /api/v1/networks. Those that wait on a lock or the disk are not async, so they run on threads."""

import asyncio
import json
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from starlette.concurrency import run_in_threadpool

from adapters.formats.native import from_document, to_json
from adapters.formats.readings import batch_items
from adapters.formats.text import parse_json
from algorithms.estimation.direct import apply_readings
from algorithms.model import Advice, ErrorCode, Problem, TiepointError
from algorithms.powerflow import solve_flow, solve_three_phase
from service.api import schemas
from service.api.bodies import body_of_at_most, json_response
from service.daemon import Daemon
from service.live import LiveNetwork, Receipt
from service.overrides import parse_overrides


def network_routes(daemon: Daemon) -> APIRouter:
    router, settings = APIRouter(), daemon.settings
    model_body, message_body = (
        Depends(body_of_at_most(size)) for size in (settings.max_model_bytes, settings.max_message_bytes)
    )

    def entry(live: LiveNetwork) -> schemas.NetworkEntry:
        return schemas.NetworkEntry(
            id=live.id,
            counts=live.network.counts(),
            interval_s=settings.interval_for(live.id),
            policy=settings.policy_for(live.id),
            latest_advice_id=live.latest.advice.id if live.latest else None,
        )

    @router.get("", tags=["networks"])
    def list_networks() -> schemas.NetworkList:
        return schemas.NetworkList(
            networks=[entry(live) for live in sorted(daemon.networks(), key=lambda live: live.id)]
        )

    @router.get("/{network_id}", tags=["networks"], response_model=schemas.NetworkDocument)
    def get_network(network_id: str) -> Response:
        return json_response(to_json(daemon.network(network_id).network))

    @router.put(
        "/{network_id}",
        tags=["networks"],
        openapi_extra=schemas.NETWORK_BODY,
        responses={201: {"model": schemas.NetworkEntry}},
    )
    def put_network(network_id: str, body: Annotated[bytes, model_body], response: Response) -> schemas.NetworkEntry:
        """Add or replace a model. The readings of devices that it still has are kept."""
        response.status_code = 201 if daemon.put_network(network_id, from_document(parse_json(body))) else 200
        return entry(daemon.network(network_id))

    @router.delete("/{network_id}", tags=["networks"], status_code=204)
    def delete_network(network_id: str) -> None:
        """Delete a model with its readings and its advice."""
        daemon.delete_network(network_id)

    @router.post("/{network_id}/readings", tags=["readings"], openapi_extra=schemas.READINGS_BODY)
    def post_readings(network_id: str, body: Annotated[bytes, message_body]) -> Receipt:
        """Answers once the accepted readings are on disk. A bad reading does not sink its batch."""
        return daemon.ingest(network_id, batch_items(parse_json(body)), "rest")

    @router.get("/{network_id}/state", tags=["readings"], response_model=schemas.State | schemas.PhaseState)
    def get_state(network_id: str, three_phase: bool = False) -> Response:
        """A load flow of the network as it is measured now."""
        snapshot, policy = daemon.network(network_id).snapshot(), settings.policy_for(network_id)
        estimate = apply_readings(snapshot, policy.max_age_s)
        no_data = () if estimate.measured_loads else ("no load has a fresh reading, so these are the model's loads",)
        flow = solve_three_phase(snapshot, policy) if three_phase else solve_flow(snapshot, policy)
        shape = schemas.PhaseState if three_phase else schemas.State
        return json_response(
            shape(
                **dict(flow), network=network_id, data=estimate.data, warnings=estimate.doubts + no_data
            ).model_dump_json()
        )

    @router.post("/{network_id}/advice", tags=["advice"], response_model=Advice, openapi_extra=schemas.OVERRIDES_BODY)
    async def run_now(network_id: str, body: Annotated[bytes, message_body]) -> Response:
        """Run with the network's policy, less any fields overridden in the body. The advice is stored and published."""
        run = await run_in_threadpool(lambda: daemon.run(network_id, "rest", parse_overrides(body)))
        return json_response((await asyncio.wrap_future(run)).document)

    @router.get("/{network_id}/advice", tags=["advice"], response_model=schemas.AdvicePage)
    def list_advice(
        network_id: str,
        limit: Annotated[int, Query(ge=1, le=500)] = 50,
        before: Annotated[int | None, Query(ge=0, lt=2**63)] = None,
    ) -> Response:
        rows = daemon.store.list_advice(daemon.network(network_id).id, limit + 1, before)
        cursor = rows[limit - 1][0] if len(rows) > limit else None
        return json_response(
            f'{{"items":[{",".join(document for _, document in rows[:limit])}],"next":{json.dumps(cursor)}}}'
        )

    @router.get("/{network_id}/advice/latest", tags=["advice"], response_model=Advice)
    async def latest_advice(network_id: str) -> Response:
        if latest := daemon.network(network_id).latest:
            return json_response(latest.document)
        raise TiepointError(ErrorCode.NOT_FOUND, Problem("has no advice yet", element="network", id=network_id))

    @router.get("/{network_id}/advice/{advice_id}", tags=["advice"], response_model=Advice)
    def get_advice(network_id: str, advice_id: str) -> Response:
        if document := daemon.store.find_advice(daemon.network(network_id).id, advice_id):
            return json_response(document)
        raise TiepointError(ErrorCode.NOT_FOUND, Problem("unknown advice", element="advice", id=advice_id[:200]))

    return router
