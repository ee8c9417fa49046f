"""Reads and writes all that the daemon keeps: models, readings, tags, fault events, advice and the audit trail."""

import hashlib
import json
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel

from adapters.formats.native import from_document
from adapters.formats.text import parse_json
from adapters.store import schema
from adapters.store.database import Database, microseconds, time_at
from adapters.store.faults import FaultLog
from adapters.store.history import History
from adapters.store.outbox import Outbox
from adapters.store.records import AdviceBasis, AuditEntry, Change, IssuedAdvice, PlacedTag, StoredNetwork
from adapters.store.zone_loads import ZoneLoadLog
from algorithms.model import ErrorCode, Network, Operation, Problem, Reading, TiepointError
from algorithms.model.reading import Point

_POINT_COLUMNS = ("element", "id", "quantity", "phase")
_KEPT_AS_TEXT = ("point_map", "baseline", "off_normal", "sudden_falls", "forecast")
_UPDATE_ADVICE = schema.advice.update().where(schema.advice.c.id == sa.bindparam("advice_id"))
# A batch goes in as one JSON array. With a statement for each row, the driver would give up the interpreter's lock, and
# wait to get it back, hundreds of times. The last condition lets a true reading replace one that was dated ahead.
_UPSERT_READINGS = """
    INSERT INTO readings (network, received_us, origin, element, id, quantity, phase, value, quality, time_us)
    SELECT :network, :received_us, :origin, {}, {}, {}, {}, {}, {}, CAST({} AS BIGINT) FROM {rows} AS batch WHERE true
    ON CONFLICT (network, element, id, quantity, phase) DO UPDATE SET
    value = excluded.value, quality = excluded.quality, time_us = excluded.time_us,
    received_us = excluded.received_us, origin = excluded.origin
    WHERE excluded.time_us >= readings.time_us OR readings.time_us > excluded.received_us
"""
_UPSERT_READINGS_IN = {
    dialect: sa.text(_UPSERT_READINGS.format(*map(cell.format, range(7)), rows=rows))
    for dialect, cell, rows in (
        ("sqlite", "json_extract(batch.value, '$[{}]')", "json_each(:rows)"),
        ("postgresql", "batch.value ->> {}", "jsonb_array_elements(CAST(:rows AS jsonb))"),
    )
}


class Store:
    """The daemon's persistent data. A method that writes returns only once its change is on disk."""

    def __init__(self, url: str, password: str | None = None, *, fills_outbox: bool = False) -> None:
        self.database = database = Database(url, password).migrate()
        self.outbox, self.history, self._fills_outbox = Outbox(database), History(database), fills_outbox
        self.faults, self.zone_loads = FaultLog(database), ZoneLoadLog(database)

    def close(self) -> None:
        self.database.close()

    def apply(self, network_id: str, change: Change) -> None:
        """An older reading never replaces a newer, so storing a batch twice is harmless."""
        own, readings = {"network": network_id}, _reading_rows(change)
        rows = {
            schema.operations: [own | _timed(each.time, each) for each in change.operations],
            schema.tags: [own | {"id": each.tag_id, "document": each.model_dump_json()} for each in change.tags_set],
            schema.audit: [own | _timed(each.time, each) for each in change.audit],
        }
        fields = {name: getattr(change, name) for name in _KEPT_AS_TEXT}
        with self.database.transaction(writes=True) as connection:
            if change.model:
                self._save_model(connection, network_id, change.model, change.dropped)
            if readings:
                batch = {"received_us": microseconds(change.time), "origin": change.origin, "rows": readings}
                connection.execute(_UPSERT_READINGS_IN[connection.dialect.name], own | batch)
            if change.tags_cleared:
                connection.execute(schema.tags.delete().where(schema.tags.c.id.in_(change.tags_cleared)))
            if changed := {name: value for name, value in fields.items() if value}:
                connection.execute(schema.networks.update().where(schema.networks.c.id == network_id).values(changed))
            for table in (table for table in rows if rows[table]):
                connection.execute(table.insert(), rows[table])
            for issued, basis in change.advice:
                _save_advice(connection, issued, basis, change.time)
            if change.latest_advice and self._fills_outbox:
                self.outbox.add(connection, change.latest_advice.advice)
            for event in change.faults:
                self.faults.save(connection, network_id, event)
            if change.faults and self._fills_outbox:
                self.outbox.add_faults(connection, network_id)
            if change.losses:
                self.history.add(connection, network_id, change.losses)
            if change.replaces_zone_loads:
                self.zone_loads.forget(connection, network_id)
            for step_s, loads in change.zone_loads:
                self.zone_loads.add(connection, network_id, step_s, loads)

    def _save_model(self, connection: sa.Connection, network_id: str, document: str, dropped: set[Point]) -> None:
        new, columns = self.database.insert(schema.networks).values(id=network_id, document=document), schema.readings.c
        connection.execute(new.on_conflict_do_update(index_elements=["id"], set_={"document": new.excluded.document}))
        version = {"network": network_id, "digest": digest_of(document), "document": document}
        connection.execute(self.database.insert(schema.models).values(version).on_conflict_do_nothing())
        matches = (columns[name] == sa.bindparam(name) for name in _POINT_COLUMNS)
        if points := [dict(zip(_POINT_COLUMNS, (*point[:3], point[3] or ""), strict=True)) for point in dropped]:
            connection.execute(schema.readings.delete().where(columns.network == network_id, *matches), points)

    def delete_network(self, network_id: str, entry: AuditEntry, latest: IssuedAdvice | None = None) -> None:
        with self.database.transaction(writes=True) as connection:
            connection.execute(schema.networks.delete().where(schema.networks.c.id == network_id))
            connection.execute(schema.audit.insert(), {"network": network_id} | _timed(entry.time, entry))
            self.outbox.forget(connection, network_id)
            if self._fills_outbox:
                self.outbox.add_deletion(connection, network_id, entry.time, latest.document if latest else None)

    def network_ids(self) -> list[str]:
        return sorted(row.id for row in self.database.all(sa.select(schema.networks.c.id)))

    def load_network(self, network_id: str) -> StoredNetwork:
        for row in self.database.all(sa.select(schema.networks).where(schema.networks.c.id == network_id)):
            return StoredNetwork(row.document, **{name: getattr(row, name) for name in _KEPT_AS_TEXT})
        raise TiepointError(ErrorCode.NOT_FOUND, Problem("unknown network", element="network", id=network_id))

    def load_readings(self, network_id: str) -> list[Reading]:
        return [
            Reading(
                element=row.element,
                id=row.id,
                quantity=row.quantity,
                phase=row.phase or None,
                value=json.loads(row.value),
                quality=row.quality,
                time=time_at(row.time_us),
            )
            for row in self.database.all(sa.select(schema.readings).where(schema.readings.c.network == network_id))
        ]

    def load_tags(self, network_id: str) -> list[PlacedTag]:
        rows = self.database.all(sa.select(schema.tags.c.document).where(schema.tags.c.network == network_id))
        return sorted((PlacedTag.model_validate_json(row.document) for row in rows), key=lambda tag: tag.time)

    def load_operations(self, network_id: str, since: datetime) -> list[Operation]:
        columns = schema.operations.c
        query = sa.select(columns.document).where(columns.network == network_id, columns.time_us >= microseconds(since))
        rows = self.database.all(query.order_by(columns.sequence))
        return [Operation.model_validate_json(row.document) for row in rows]

    def find_basis(self, network_id: str, advice_id: str) -> AdviceBasis | None:
        query = sa.select(schema.advice.c.model, schema.advice.c.snapshot).filter_by(network=network_id, id=advice_id)
        rows = self.database.all(query)
        return AdviceBasis(rows[0].model, bytes(rows[0].snapshot)) if rows and rows[0].snapshot else None

    def find_model(self, network_id: str, digest: str) -> Network:
        for row in self.database.all(sa.select(schema.models.c.document).filter_by(network=network_id, digest=digest)):
            return from_document(parse_json(row.document, most_values=None))
        raise TiepointError(ErrorCode.NOT_FOUND, Problem("no longer has that model", element="network", id=network_id))

    def keep_model(self, network_id: str, document: str) -> None:
        """For a network that was stored before its versions were kept."""
        row = {"network": network_id, "digest": digest_of(document)}
        if not self.database.all(sa.select(schema.models.c.digest).filter_by(**row)):
            with self.database.transaction(writes=True) as connection:
                connection.execute(schema.models.insert(), row | {"document": document})

    def find_advice(self, network_id: str, advice_id: str) -> str | None:
        rows = self.database.all(sa.select(schema.advice.c.document).filter_by(network=network_id, id=advice_id))
        return rows[0].document if rows else None

    def list_advice(self, network_id: str, limit: int, before: int | None = None) -> list[tuple[int, str]]:
        """Newest first, each with the sequence number that pages on from it."""
        return self._page(schema.advice, network_id, limit, before)

    def list_faults(self, network_id: str, limit: int, before: int | None = None) -> list[tuple[int, str]]:
        return self._page(schema.faults, network_id, limit, before)

    def list_audit(self, network_id: str, limit: int, before: int | None = None) -> list[tuple[int, str]]:
        return self._page(schema.audit, network_id, limit, before)

    def _page(self, table: sa.Table, network_id: str, limit: int, before: int | None) -> list[tuple[int, str]]:
        query = sa.select(table.c.sequence, table.c.document).where(table.c.network == network_id)
        query = query if before is None else query.where(table.c.sequence < before)
        rows = self.database.all(query.order_by(table.c.sequence.desc()).limit(limit))
        return [(row.sequence, row.document) for row in rows]


def digest_of(document: str) -> str:
    return hashlib.sha256(document.encode()).hexdigest()


def _timed(time: datetime, record: BaseModel) -> dict[str, Any]:
    return {"time_us": microseconds(time), "document": record.model_dump_json()}


def _reading_rows(change: Change) -> str | None:
    """As JSON, with the newest of each point: one statement may not write a row twice."""
    rows: dict[Point, tuple[Any, ...]] = {}
    for each in change.readings:
        point, time_us = each.point, microseconds(each.time or change.time)
        if point not in rows or time_us >= rows[point][-1]:
            value = repr(each.value) if type(each.value) is float else json.dumps(each.value)
            rows[point] = (each.element, each.id, each.quantity, each.phase or "", value, each.quality, time_us)
    return json.dumps(list(rows.values()), ensure_ascii=False) if rows else None


def _save_advice(connection: sa.Connection, issued: IssuedAdvice, basis: AdviceBasis | None, now: datetime) -> None:
    advice, row = issued.advice, dict[str, Any](document=issued.document, updated_us=microseconds(now))
    if basis:
        row |= {"model": basis.model_digest, "snapshot": basis.snapshot}
    if advice.revision > 1:
        connection.execute(_UPDATE_ADVICE, row | {"advice_id": advice.id})
    else:
        own = {"id": advice.id, "network": advice.network, "created_us": microseconds(advice.created_at)}
        connection.execute(schema.advice.insert(), row | own)
