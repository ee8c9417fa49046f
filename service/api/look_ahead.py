"""Serves the routes that look ahead: the load history, the forecast, the day's plan and the check of an outage."""

import asyncio
import math
from datetime import UTC, datetime
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool

from adapters.formats.readings import LoadedReadings, load_readings
from adapters.formats.uploads import saved
from adapters.mqtt.historian import load_history
from algorithms.forecasting.zones import zones_of
from algorithms.model import Network, Plan
from algorithms.model.look_ahead import MOST_DAYS
from algorithms.model.zone_load import DAY_S, FORECAST_STEP_S, HEAVY, LIGHT, MEDIAN, NET_KW
from service.api import schemas
from service.api.access import Actor, needs
from service.api.bodies import BodyReaders, json_response
from service.api.studies import StudyJob, started
from service.daemon import Daemon
from service.network.live import LiveNetwork
from service.runs.overrides import parse_overrides

_MOST_STEPS = 2_000


class Zone(BaseModel):
    """The loads and generators that one feeder has in the normal state, or those inside a substation."""

    element: Literal["branch", "switch", "source"]
    id: str
    """Of the feeder's head, or of the substation's source."""
    name: str
    """In words, such as `feeder 12`."""
    net_kw: list[float | None]
    """The load less the generation, at each of `times`. Null where it is not known."""


class LoadHistory(BaseModel):
    times: list[datetime]
    zones: list[Zone]


class ZoneAhead(Zone):
    low_kw: list[float | None]
    high_kw: list[float | None]
    source: Literal["supplied", "history"] | None
    """`supplied` if the utility's own forecast covers any of these times, and null if there is no forecast."""
    note: str | None
    """Why the history gives no forecast, or only a rough one."""


class LoadForecast(BaseModel):
    time_zone: str
    supplied_at: datetime | None
    times: list[datetime]
    zones: list[ZoneAhead]


def _listed(values: np.ndarray) -> list[float | None]:
    return [None if math.isnan(each) else round(each, 1) for each in values.tolist()]


def _zone_fields(network: Network, key: str) -> dict[str, object]:
    zones, (element, head_id) = zones_of(network), key.split(":", 1)
    return {"element": element, "id": head_id, "name": zones.names[zones.keys.index(key)]}


def _forecast_of(live: LiveNetwork) -> LoadForecast:
    keeper, now = live.forecasts, live.clock()
    forecasts, span_s = live.renewed_forecasts(), (now.timestamp() - FORECAST_STEP_S, now.timestamp() + DAY_S)
    forecast, keys = forecasts.between(*span_s, keeper.time_zone), zones_of(forecasts.network).keys
    net_kw = forecast.values[..., NET_KW] if forecast else np.zeros((0, 3, len(keys)))
    is_supplied = np.zeros(len(keys), bool)
    if forecasts.supplied:
        is_supplied |= forecasts.supplied.between(*span_s).is_known.any(axis=0)
    zones = []
    for place, key in enumerate(keys):
        columns = {
            name: _listed(net_kw[:, edge, place])
            for name, edge in (("net_kw", MEDIAN), ("low_kw", LIGHT), ("high_kw", HEAVY))
        }
        source = "supplied" if is_supplied[place] else None if np.isnan(net_kw[:, MEDIAN, place]).all() else "history"
        note = None if is_supplied[place] else forecasts.notes.get(key)
        zones.append(
            ZoneAhead.model_validate(_zone_fields(forecasts.network, key) | columns | {"source": source, "note": note})
        )
    return LoadForecast(
        time_zone=keeper.time_zone,
        supplied_at=keeper.supplied.received_at if keeper.supplied else None,
        times=list(map(forecast.local, forecast.times_s.tolist())) if forecast else [],
        zones=zones,
    )


def _export_in(body: bytes, live: LiveNetwork) -> LoadedReadings:
    name, time_zone = "export.xlsx" if body.startswith(b"PK") else "export.csv", ZoneInfo(live.forecasts.time_zone)
    with saved({name: body}) as upload:
        if points := live.state.point_map:
            loaded = load_history(upload.folder / name, points, live.network, time_zone)
        else:
            loaded = load_readings(upload.folder / name, live.network, time_zone=time_zone)
    return LoadedReadings(loaded.readings, upload.renamed(loaded.warnings))


def look_ahead_routes(daemon: Daemon, bodies: BodyReaders) -> APIRouter:
    router = APIRouter(prefix="/{network_id}", tags=["looking ahead"])

    @router.get("/history")
    def get_load_history(
        network_id: str, over_s: Annotated[int, Query(ge=1, le=MOST_DAYS * DAY_S)] = DAY_S
    ) -> LoadHistory:
        """Each zone's load over this long a past. Of more than 2,000 steps, every so many are given."""
        with (live := daemon.network(network_id)).lock:
            loads = live.load_history.since(network := live.network, live.clock().timestamp() - over_s)
        stride = len(loads.times_s) // _MOST_STEPS + 1
        zones = (
            _zone_fields(network, key) | {"net_kw": _listed(loads.values[::stride, place, NET_KW])}
            for place, key in enumerate(loads.zones)
        )
        times = [datetime.fromtimestamp(each, UTC) for each in loads.times_s[::stride].tolist()]
        return LoadHistory(times=times, zones=list(map(Zone.model_validate, zones)))

    @router.post("/history", status_code=202, response_model=StudyJob, openapi_extra=schemas.READINGS_BODY)
    def import_load_history(
        network_id: str, body: Annotated[bytes, bodies.model], request: Request, by: Actor
    ) -> Response:
        """Add a historian's export, as JSON, CSV or a workbook. A study works through it, the newest days first."""
        live = daemon.network(network_id)
        loaded = _export_in(body, live)
        return started(daemon.import_history(network_id, loaded.readings, loaded.warnings, by), request)

    @router.get("/forecast")
    def get_forecast(network_id: str) -> LoadForecast:
        """Each zone's next 24 hours, with a band from 10 to 90 %."""
        return _forecast_of(daemon.network(network_id))

    @router.put("/forecast", openapi_extra=schemas.READINGS_BODY)
    @needs("send_readings")
    async def put_forecast(network_id: str, body: Annotated[bytes, bodies.message], by: Actor) -> LoadForecast:
        """Replace the utility's own forecast: readings with times to come, each with an optional `low` and `high`."""
        await asyncio.wrap_future(await run_in_threadpool(daemon.set_forecast, network_id, body.strip() or b"{}", by))
        return await run_in_threadpool(_forecast_of, daemon.network(network_id))

    @router.delete("/forecast", status_code=204)
    @needs("send_readings")
    async def withdraw_forecast(network_id: str, by: Actor) -> None:
        """Go back to the forecast from the history."""
        await asyncio.wrap_future(daemon.set_forecast(network_id, b"", by))

    @router.get("/day", response_model=StudyJob)
    def get_day(network_id: str) -> Response:
        """The study of the next 24 hours, whose result is a schedule. Ask again until it is done. It is not advice."""
        job = daemon.day_planner.study_of(daemon.network(network_id), daemon.settings.policy_for(network_id))
        return json_response(job.model_dump_json())

    @router.post("/outage-check", response_model=Plan, openapi_extra=schemas.OVERRIDES_BODY)
    @needs("operate")
    def check_outage(network_id: str, body: Annotated[bytes, bodies.message]) -> Response:
        """Plan an outage for the forecast load from `outage_start` to `outage_end`. Nothing is stored or published."""
        return json_response(daemon.check_outage(network_id, parse_overrides(body)).model_dump_json())

    return router
