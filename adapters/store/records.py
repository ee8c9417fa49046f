"""Defines the records that the store takes and gives, and packs a snapshot for storage."""

import base64
import zlib
from dataclasses import dataclass, field
from datetime import datetime
from operator import itemgetter
from typing import Any

import numpy as np
from pydantic import BaseModel

from algorithms.model import Action, Advice, Network, Operation, Policy, Reading, Snapshot, Tag
from algorithms.model.fault_event import FaultRecord
from algorithms.model.reading import Point
from algorithms.model.recent import CERTAIN, RECENT, RecentLoad
from algorithms.model.snapshot import FrozenMeter, SuddenFall
from algorithms.model.zone_load import EDGES, QUANTITIES, ZoneForecast, ZoneLoads


class PlacedTag(Tag):
    """A tag in force, with its id and who placed it when."""

    tag_id: str
    by: str
    time: datetime
    advice: str | None = None
    """The id of the planned outage that it belongs to, if it does."""


class AuditEntry(BaseModel):
    """One line of the audit trail: what happened, when, and who did it."""

    time: datetime
    event: str
    by: str
    advice: str | None = None
    detail: str = ""


@dataclass(frozen=True)
class IssuedAdvice:
    """One revision of an advice, together with its JSON."""

    advice: Advice
    document: str
    """Its JSON, as stored and published."""

    @classmethod
    def of(cls, advice: Advice) -> "IssuedAdvice":
        return cls(advice, advice.model_dump_json())


@dataclass(frozen=True)
class AdviceBasis:
    """The model and the packed snapshot that an advice was computed from, by which it can be recomputed."""

    model_digest: str
    snapshot: bytes


class Losses(BaseModel):
    """The energy lost and saved in the step that starts at `time`, summed over the `seconds` that had data."""

    time: datetime
    seconds: float
    loss_kwh: float
    saved_kwh: float
    """Against the same loads with the devices where they stood before advice moved them."""
    offered_kwh: float
    """What advice that was not carried out would have saved."""


@dataclass(frozen=True)
class StoredNetwork:
    """A network's row in the database: its model and point map as JSON, and what must survive a restart."""

    document: str
    point_map: str | None
    baseline: str | None
    off_normal: str | None
    sudden_falls: str | None
    forecast: str | None


@dataclass
class Change:
    """Everything that one event changes in a network. All of it is stored in one transaction, or none."""

    time: datetime
    model: str | None = None
    """Native JSON."""
    point_map: str | None = None
    baseline: str | None = None
    off_normal: str | None = None
    sudden_falls: str | None = None
    forecast: str | None = None
    losses: Losses | None = None
    zone_loads: list[tuple[int, ZoneLoads]] = field(default_factory=list)
    """Each with its step, in seconds."""
    replaces_zone_loads: bool = False
    dropped: set[Point] = field(default_factory=set)
    readings: list[Reading] = field(default_factory=list)
    origin: str = ""
    operations: list[Operation] = field(default_factory=list)
    tags_set: list[PlacedTag] = field(default_factory=list)
    tags_cleared: list[str] = field(default_factory=list)
    faults: list[FaultRecord] = field(default_factory=list)
    """New or changed."""
    advice: list[tuple[IssuedAdvice, AdviceBasis | None]] = field(default_factory=list)
    """New or changed, the latest last."""
    audit: list[AuditEntry] = field(default_factory=list)

    @property
    def latest_advice(self) -> IssuedAdvice | None:
        return self.advice[-1][0] if self.advice else None

    def add_advice(self, advice: Advice, basis: AdviceBasis | None = None) -> None:
        self.advice.append((IssuedAdvice.of(advice), basis))

    def add_audit(self, event: str, by: str, detail: str = "", advice: Advice | None = None) -> None:
        self.audit.append(AuditEntry(time=self.time, event=event, by=by, advice=advice and advice.id, detail=detail))


class PackedForecast(BaseModel):
    zones: tuple[str, ...]
    time_zone: str
    times_s: list[float]
    values: str
    """32-bit floats in base64."""

    @classmethod
    def of(cls, forecast: ZoneForecast) -> "PackedForecast":
        values = base64.b64encode(forecast.values.astype("<f4").tobytes()).decode()
        return cls(zones=forecast.zones, time_zone=forecast.time_zone, times_s=forecast.times_s.tolist(), values=values)

    def unpacked(self) -> ZoneForecast:
        shape = len(self.times_s), len(EDGES), len(self.zones), len(QUANTITIES)
        values = np.frombuffer(base64.b64decode(self.values), "<f4").reshape(shape).astype(float)
        return ZoneForecast(self.zones, np.array(self.times_s), values, self.time_zone)


class _PackedSnapshot(BaseModel):
    """A snapshot and its policy as they are stored, without the network model."""

    policy: Policy
    readings: dict[str, list[Any]]
    """By field, which is quicker to write. A time is a place in `times`, since most are shared."""
    times: list[datetime | None]
    taken_at: datetime | None
    operations: tuple[Operation, ...]
    tags: tuple[Tag, ...]
    standing: tuple[Action, ...]
    indicators_read_until: datetime | None
    recent: str | None
    certain: str | None = None
    meter_signs: dict[str, int] = {}
    frozen: tuple[FrozenMeter, ...] = ()
    faults: tuple[FaultRecord, ...] | None = None
    falls: tuple[SuddenFall, ...] = ()
    forecast: PackedForecast | None = None


def pack_snapshot(snapshot: Snapshot, policy: Policy) -> bytes:
    """The policy is written whole, so that a later release's defaults cannot change it."""
    recent = snapshot.recent and base64.b64encode(snapshot.recent.units.tobytes()).decode()
    fields: dict[str, Any] = {name: value for name, value in vars(snapshot).items() if name != "network"}
    rows, times = list(map(vars, snapshot.readings)), dict[datetime | None, int]()
    columns = {name: list(map(itemgetter(name), rows)) for name in Reading.model_fields}
    columns["time"] = [times.setdefault(time, len(times)) for time in columns["time"]]
    fields |= {"policy": policy, "recent": recent, "readings": columns, "times": list(times)}
    fields["forecast"] = snapshot.forecast and PackedForecast.of(snapshot.forecast)
    if snapshot.recent:
        fields["meter_signs"] = dict(snapshot.recent.meter_signs)
        if snapshot.recent.certain is not None:
            fields["certain"] = base64.b64encode(snapshot.recent.certain.tobytes()).decode()
    packed = _PackedSnapshot.model_construct(**fields)
    return zlib.compress(packed.model_dump_json().encode(), 1)


def unpack_snapshot(content: bytes, network: Network) -> tuple[Snapshot, Policy]:
    fields = dict(_PackedSnapshot.model_validate_json(zlib.decompress(content)))
    policy, recent, columns, times = map(fields.pop, ("policy", "recent", "readings", "times"))
    columns["time"] = [times[place] for place in columns["time"]]
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    fields["readings"] = tuple(map(Reading.model_validate, rows))
    fields["forecast"] = fields["forecast"] and fields["forecast"].unpacked()
    certain, meter_signs = fields.pop("certain"), fields.pop("meter_signs")
    certain = np.frombuffer(base64.b64decode(certain), CERTAIN) if certain else None
    units = recent and RecentLoad(np.frombuffer(base64.b64decode(recent), RECENT), certain, meter_signs)
    return Snapshot(network, **fields, recent=units or None), policy
