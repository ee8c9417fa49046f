"""Serves the routes for commissioning SCADA: point maps, each point's last value, the unmapped, and the verdict."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated, Literal, NamedTuple

from fastapi import APIRouter, Query
from pydantic import BaseModel

from adapters.formats.uploads import saved
from adapters.mqtt.dialects import parse_payload
from adapters.mqtt.point_map import load_point_map
from adapters.mqtt.points import MappedPoint
from algorithms.model.fields import Phase
from algorithms.model.names import name_of
from algorithms.model.reading import LASTING, Element, Point, Quantity, Reading
from algorithms.state_estimation.meters import frozen_finding
from service.api import schemas
from service.api.access import Actor, needs
from service.api.bodies import BodyReaders
from service.daemon import Daemon
from service.network.commissioning import Verdict, judge_metering
from service.network.live import LiveNetwork
from service.operations.problems import MOST_ERRORS_LISTED
from service.scada.point_mapper import PointMapper, ReadingBatch, Unmapped

PointStatus = Literal["good", "bad", "silent"]


class PointState(BaseModel):
    element: Element
    id: str
    name: str | None
    quantity: Quantity
    phase: Phase | None
    topic: str | None
    """Null, as is `tag`, for a point that is sent as a reading and is in no point map."""
    tag: str | None
    status: PointStatus
    """`silent` if it has never reported, or is a measurement older than `max_age_s`."""
    value: float | bool | str | None
    time: datetime | None
    problem: str | None


class PointList(BaseModel):
    counts: dict[PointStatus, int]
    points: list[PointState]


class PointMap(BaseModel):
    points: tuple[MappedPoint, ...]


class PointMapReceipt(BaseModel):
    points: int
    warnings: tuple[str, ...]


class UnmappedList(BaseModel):
    points: list[Unmapped]


class ScadaReceipt(BaseModel):
    accepted: int
    unmapped: int
    problems: list[str]


class _Judged(NamedTuple):
    point: Point
    status: PointStatus
    problem: str | None
    reading: Reading | None
    row: MappedPoint | None

    @property
    def trouble(self) -> str:
        if self.problem or self.status == "bad":
            return (self.problem or "its quality is not good, or its state is unknown").rstrip(".")
        return "it has stopped reporting" if self.reading else "it is mapped, and has never reported"


def scada_routes(daemon: Daemon, mapper: PointMapper, bodies: BodyReaders) -> APIRouter:
    router = APIRouter(tags=["SCADA"])

    def judged_points(live: LiveNetwork, element: str | None = None, device: str | None = None) -> Iterator[_Judged]:
        with live.lock:
            readings, mapped = dict(live.state.telemetry.readings), {each.point: each for each in live.state.point_map}
            disbelieved = _disbelieved(live)
        now, max_age_s = datetime.now(UTC), daemon.settings.policy_for(live.id).max_age_s
        for point in dict.fromkeys([*mapped, *readings]):
            if element in (None, point[0]) and device in (None, point[1]):
                reading, row = readings.get(point), mapped.get(point)
                problem, own = mapper.problem_of(live.id, row) if row else None, _status(reading, now, max_age_s)
                problem = problem or (disbelieved.get(point[:3]) if own == "good" else None)
                yield _Judged(point, "bad" if problem else own, problem, reading, row)

    @router.post("/scada", openapi_extra=schemas.file_body("text/plain"))
    @needs("send_readings")
    def post_payload(
        body: Annotated[bytes, bodies.message], topic: Annotated[str, Query(max_length=1000)] = ""
    ) -> ScadaReceipt:
        """A gateway's payload, read as if it had come on this topic. Answers once its readings are on disk."""
        daemon.require_active()
        (samples, problems), batch = parse_payload(body), ReadingBatch()
        mapper.map_samples(batch, topic, samples, datetime.now(UTC), is_retained=False)
        mapper.store_readings(batch, "rest")
        problems += [problem for own in batch.problems.values() for problem in own]
        return ScadaReceipt(accepted=batch.accepted, unmapped=batch.unmapped, problems=problems[:MOST_ERRORS_LISTED])

    @router.get("/unmapped")
    def list_unmapped() -> UnmappedList:
        """What has arrived since the daemon started and is in no point map: the 10,000 heard last."""
        daemon.require_active()
        return UnmappedList(points=mapper.unmapped())

    @router.get("/networks/{network_id}/point-map")
    def get_point_map(network_id: str) -> PointMap:
        return PointMap(points=daemon.network(network_id).state.point_map)

    @router.put("/networks/{network_id}/point-map", openapi_extra=schemas.file_body("text/csv"))
    def put_point_map(network_id: str, body: Annotated[bytes, bodies.model], by: Actor) -> PointMapReceipt:
        """The body is a CSV file or a workbook. It replaces the network's map, unless any row is wrong."""
        live, name = daemon.network(network_id), "point-map.xlsx" if body.startswith(b"PK\x03\x04") else "point-map.csv"
        with saved({name: body}) as upload:
            loaded = load_point_map(upload.folder / name, live.network)
        daemon.put_point_map(live, loaded.points, by)
        return PointMapReceipt(points=len(loaded.points), warnings=upload.renamed(loaded.warnings))

    @router.delete("/networks/{network_id}/point-map", status_code=204)
    def delete_point_map(network_id: str, by: Actor) -> None:
        daemon.put_point_map(daemon.network(network_id), (), by)

    @router.get("/networks/{network_id}/points")
    def list_points(
        network_id: str,
        status: PointStatus | None = None,
        element: Element | None = None,
        device: Annotated[str | None, Query(alias="id")] = None,
        limit: Annotated[int, Query(ge=0, le=1_000_000)] = 1000,
    ) -> PointList:
        """Each point that is mapped or has reported, the troubled first."""
        live = daemon.network(network_id)
        found: dict[PointStatus, list[PointState]] = {"bad": [], "silent": [], "good": []}
        counts = dict.fromkeys(found, 0)
        for point, own, problem, reading, row in judged_points(live, element, device):
            counts[own] += 1
            if status in (None, own) and len(found[own]) < limit:
                fields = dict(zip(("element", "id", "quantity", "phase"), point, strict=True)) | {
                    "name": name_of(live.network, *point[:2]),
                    "topic": row and row.topic,
                    "tag": row and row.tag,
                    "value": reading.value if reading and reading.quality == "good" else None,
                    "time": reading and reading.time,
                }
                found[own].append(PointState.model_validate(fields | {"status": own, "problem": problem}))
        return PointList(counts=counts, points=[each for own in found.values() for each in own][:limit])

    @router.get("/networks/{network_id}/commissioning")
    def get_verdict(network_id: str) -> Verdict:
        """What is measured, what is missing or suspect, and which further meter would help most."""
        with (live := daemon.network(network_id)).lock:
            network, points = live.network, sorted(judged_points(live), key=lambda each: each.status)
        working = [each.point for each in points if each.status == "good"]
        suspect = {each.point: each.trouble for each in points if each.status != "good"}
        return judge_metering(network, daemon.settings.policy_for(network_id), working, suspect)

    return router


def _disbelieved(live: LiveNetwork) -> dict[tuple[str, str, str], str]:
    """By element, id and quantity: what the latest run found wrong with a reading, and the meters frozen since."""
    findings = list(live.advice.latest.advice.data.findings if live.advice.latest else ())
    findings += (frozen_finding(live.network, each) for each in live.state.telemetry.meter_watch.frozen())
    return {(each.element, each.id, each.quantity): each.message for each in findings}


def _status(reading: Reading | None, now: datetime, max_age_s: float) -> PointStatus:
    if reading is None or reading.time is None:
        return "silent"
    if reading.quality != "good" or reading.value == "unknown":
        return "bad"
    return "good" if reading.quantity in LASTING or (now - reading.time).total_seconds() <= max_age_s else "silent"
