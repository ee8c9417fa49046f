"""Serves the routes of a network's model, readings, state and losses.

Those that wait on a lock or the disk are not async, so they run on threads.
"""

import math
import time
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel

from adapters.formats.kinds import Kind, expecting
from adapters.formats.native import HEADER, from_untrusted, to_json
from adapters.formats.readings import batch_items
from adapters.formats.text import MOST_VALUES_IN_A_MESSAGE, parse_json
from adapters.store.records import Losses
from algorithms.advice.load_flow import flow_at, phase_flow_at
from algorithms.advice.reporting import data_warnings
from algorithms.state_estimation.estimate import estimate_state
from service.api import schemas
from service.api.access import Actor, needs
from service.api.bodies import BodyReaders, json_response
from service.daemon import Daemon
from service.network.live import LiveNetwork
from service.network.telemetry import Receipt
from service.operations.access import ANONYMOUS, SETTINGS_TOKEN


class LossHistory(BaseModel):
    step_s: int
    steps: list[Losses]


def network_routes(daemon: Daemon, bodies: BodyReaders) -> APIRouter:
    router, settings = APIRouter(), daemon.settings

    def entry(live: LiveNetwork) -> schemas.NetworkEntry:
        return schemas.NetworkEntry(
            id=live.id,
            counts=live.network.counts(),
            interval_s=settings.intervals_for(live.id)[""],
            policy=settings.policy_for(live.id),
            latest_advice_id=live.advice.latest.advice.id if live.advice.latest else None,
        )

    @router.get("", tags=["networks"])
    def list_networks() -> schemas.NetworkList:
        return schemas.NetworkList(
            networks=[entry(live) for live in sorted(daemon.networks(), key=lambda live: live.id)]
        )

    @router.get("/{network_id}", tags=["networks"], response_model=schemas.NetworkDocument)
    def get_network(network_id: str) -> Response:
        stored = daemon.store.load_network((live := daemon.network(network_id)).id).document
        return json_response(stored if stored.startswith(HEADER) else to_json(live.network))  # Writing it is slow.

    @router.put(
        "/{network_id}",
        tags=["networks"],
        openapi_extra=schemas.NETWORK_BODY,
        responses={201: {"model": schemas.NetworkEntry}},
    )
    def put_network(
        network_id: str, body: Annotated[bytes, bodies.model], response: Response, by: Actor
    ) -> schemas.NetworkEntry:
        """Add or replace a model. The readings of devices that it still has are kept."""
        with expecting("a network in Tiepoint's JSON", body, Kind.NETWORK):
            network = from_untrusted(body)
        response.status_code = 201 if daemon.put_network(network_id, network, by) else 200
        return entry(daemon.network(network_id))

    @router.delete("/{network_id}", tags=["networks"], status_code=204)
    def delete_network(network_id: str, by: Actor) -> None:
        """Delete a model with its readings, tags and advice. Its audit trail stays."""
        daemon.delete_network(network_id, by)

    @router.post("/{network_id}/readings", tags=["readings"], openapi_extra=schemas.READINGS_BODY)
    @needs("send_readings")
    def post_readings(network_id: str, body: Annotated[bytes, bodies.message], request: Request) -> Receipt:
        """Answers once the accepted readings are on disk. A bad reading does not sink its batch."""
        with expecting("a batch of readings", body, Kind.READINGS):
            items, (name, role) = batch_items(parse_json(body, MOST_VALUES_IN_A_MESSAGE)), request.state.holder
        is_by_hand = role != "telemetry" and name not in (ANONYMOUS, SETTINGS_TOKEN)
        return daemon.ingest(network_id, items, "rest", by=name if is_by_hand else None)

    @router.get("/{network_id}/state", tags=["readings"], response_model=schemas.State | schemas.PhaseState)
    def get_state(network_id: str, three_phase: bool = False) -> Response:
        """A load flow of the network as it is measured now."""
        snapshot, policy = daemon.network(network_id).snapshot(), settings.policy_for(network_id)
        estimate = estimate_state(snapshot, policy)
        arguments = (snapshot.network, estimate.point, policy)
        flow = phase_flow_at(*arguments) if three_phase else flow_at(*arguments, allows_loops=True)
        no_data = () if estimate.has_data else ("No load or flow has a fresh reading, so these are the model's loads.",)
        live = {"network": network_id, "policy": policy, "warnings": no_data + data_warnings(estimate)}
        shape = schemas.PhaseState if three_phase else schemas.State
        return json_response(
            shape(**dict(flow), **live, **schemas.live_fields(snapshot.network, estimate)).model_dump_json()
        )

    @router.get("/{network_id}/losses", tags=["readings"])
    def get_losses(network_id: str, over_s: Annotated[int, Query(ge=1, le=10**9)] = 86_400) -> LossHistory:
        """Energy lost and saved over this long a past, in at most 500 steps. A step with no data is absent."""
        step_s = settings.history_step_s * math.ceil(over_s / settings.history_step_s / 499)
        since = datetime.fromtimestamp((time.time() - over_s) // step_s * step_s, UTC)
        return LossHistory(
            step_s=step_s, steps=daemon.store.history.losses(daemon.network(network_id).id, since, step_s)
        )

    return router
