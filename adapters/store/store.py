"""What the daemon keeps. A method that writes returns only once its change is on disk."""

import functools
import hashlib
import json
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel
from sqlalchemy.dialects.sqlite import insert

from adapters.formats.native import from_document
from adapters.formats.text import parse_json
from adapters.store import schema
from adapters.store.database import open_database
from adapters.store.records import AuditEntry, Basis, Change, Issued, PlacedTag
from algorithms.model import ErrorCode, Network, Operation, Reading, TiepointError
from algorithms.model.reading import Point

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_POINT_COLUMNS = ("element", "id", "quantity", "phase")
_MICROSECOND = timedelta(microseconds=1)
_UPDATE_ADVICE = schema.advice.update().where(schema.advice.c.id == sa.bindparam("advice_id"))


class Store:
    def __init__(self, url: str) -> None:
        self._engine = open_database(url)
        # SQLite has one writer. Queueing here is fairer and faster than its own sleep and retry.
        self._write_lock = threading.Lock()
        self.last_write_error: str | None = None
        new = insert(schema.readings)
        self._upsert_reading = str(
            new.on_conflict_do_update(
                index_elements=schema.readings.primary_key,
                set_={column.name: column for column in new.excluded if not schema.readings.c[column.name].primary_key},
                where=new.excluded.time_us >= schema.readings.c.time_us,
            ).compile(self._engine)
        )

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _transaction(self, *, writes: bool) -> Iterator[sa.Connection]:
        try:
            with self._write_lock if writes else nullcontext(), self._engine.begin() as connection:
                yield connection
        except sa.exc.DBAPIError as error:
            message = f"the database is unavailable: {error.orig}"
            if writes:
                self.last_write_error = message
            raise TiepointError(ErrorCode.UNAVAILABLE, message) from error
        if writes:
            self.last_write_error = None

    def apply(self, network_id: str, change: Change) -> None:
        """An older reading never replaces a newer, so storing a batch twice is harmless."""
        own, readings = {"network": network_id}, _reading_rows(network_id, change)
        rows = {
            schema.operations: [own | _timed(each.time, each) for each in change.operations],
            schema.tags: [own | {"id": each.tag_id, "document": each.model_dump_json()} for each in change.tags_set],
            schema.audit: [own | _timed(each.time, each) for each in change.audit],
        }
        with self._transaction(writes=True) as connection:
            if change.model:
                _save_model(connection, network_id, change.model, change.dropped)
            if readings:
                connection.exec_driver_sql(self._upsert_reading, readings)  # Core's handling of each row is slow.
            if change.tags_cleared:
                connection.execute(schema.tags.delete().where(schema.tags.c.id.in_(change.tags_cleared)))
            if until := change.indicators_read_until:
                network = schema.networks.update().where(schema.networks.c.id == network_id)
                connection.execute(network.values(indicators_read_us=_microseconds(until)))
            for table in (table for table in rows if rows[table]):
                connection.execute(table.insert(), rows[table])
            for issued, basis in change.advice:
                _save_advice(connection, issued, basis)

    def delete_network(self, network_id: str, entry: AuditEntry) -> None:
        with self._transaction(writes=True) as connection:
            connection.execute(schema.networks.delete().where(schema.networks.c.id == network_id))
            connection.execute(schema.audit.insert(), {"network": network_id} | _timed(entry.time, entry))

    def load_networks(self) -> Iterator[tuple[str, Network]]:
        with self._transaction(writes=False) as connection:
            rows = connection.execute(sa.select(schema.networks.c.id, schema.networks.c.document).order_by("id")).all()
        for network_id, document in rows:
            try:
                yield network_id, from_document(parse_json(document))
            except TiepointError as error:
                raise error.in_file(f"stored network {network_id}") from None

    def load_readings(self, network_id: str) -> list[Reading]:
        with self._transaction(writes=False) as connection:
            rows = connection.execute(sa.select(schema.readings).where(schema.readings.c.network == network_id)).all()
        return [
            Reading(
                element=row.element,
                id=row.id,
                quantity=row.quantity,
                phase=row.phase or None,
                value=json.loads(row.value),
                quality=row.quality,
                time=_EPOCH + row.time_us * _MICROSECOND,
            )
            for row in rows
        ]

    def _all(self, query: sa.Select[Any]) -> Sequence[sa.Row[Any]]:
        with self._transaction(writes=False) as connection:
            return connection.execute(query).all()

    def load_tags(self, network_id: str) -> list[PlacedTag]:
        rows = self._all(sa.select(schema.tags.c.document).where(schema.tags.c.network == network_id))
        return sorted((PlacedTag.model_validate_json(row.document) for row in rows), key=lambda tag: tag.time)

    def load_operations(self, network_id: str, since: datetime) -> list[Operation]:
        columns = schema.operations.c
        query = sa.select(columns.document).where(
            columns.network == network_id, columns.time_us >= _microseconds(since)
        )
        return [Operation.model_validate_json(row.document) for row in self._all(query.order_by(columns.sequence))]

    def indicators_read_until(self, network_id: str) -> datetime | None:
        rows = self._all(sa.select(schema.networks.c.indicators_read_us).where(schema.networks.c.id == network_id))
        return _EPOCH + rows[0][0] * _MICROSECOND if rows and rows[0][0] else None

    def find_basis(self, network_id: str, advice_id: str) -> Basis | None:
        columns = schema.advice.c
        rows = self._all(
            sa.select(columns.model, columns.snapshot).where(columns.network == network_id, columns.id == advice_id)
        )
        return Basis(rows[0].model, bytes(rows[0].snapshot)) if rows and rows[0].snapshot else None

    def find_model(self, network_id: str, digest: str) -> Network:
        columns = schema.models.c
        [row] = self._all(sa.select(columns.document).where(columns.network == network_id, columns.digest == digest))
        return from_document(parse_json(row.document))

    def keep_model(self, network_id: str, document: str) -> None:
        """For a network that was stored before its versions were kept, or by a release that wrote it otherwise."""
        row = {"network": network_id, "digest": digest_of(document)}
        if not self._all(sa.select(schema.models.c.digest).filter_by(**row)):
            with self._transaction(writes=True) as connection:
                connection.execute(schema.models.insert(), row | {"document": document})

    def find_advice(self, network_id: str, advice_id: str) -> str | None:
        columns = schema.advice.c
        with self._transaction(writes=False) as connection:
            document: str | None = connection.scalar(
                sa.select(columns.document).where(columns.network == network_id, columns.id == advice_id)
            )
        return document

    def list_advice(self, network_id: str, limit: int, before: int | None = None) -> list[tuple[int, str]]:
        """Newest first, each with the sequence number that pages on from it."""
        return self._page(schema.advice, network_id, limit, before)

    def list_audit(self, network_id: str, limit: int, before: int | None = None) -> list[tuple[int, str]]:
        return self._page(schema.audit, network_id, limit, before)

    def _page(self, table: sa.Table, network_id: str, limit: int, before: int | None) -> list[tuple[int, str]]:
        query = sa.select(table.c.sequence, table.c.document).where(table.c.network == network_id)
        query = query if before is None else query.where(table.c.sequence < before)
        return [(row.sequence, row.document) for row in self._all(query.order_by(table.c.sequence.desc()).limit(limit))]


def digest_of(document: str) -> str:
    return hashlib.sha256(document.encode()).hexdigest()


def _timed(time: datetime, record: BaseModel) -> dict[str, Any]:
    return {"time_us": _microseconds(time), "document": record.model_dump_json()}


def _reading_rows(network_id: str, change: Change) -> list[tuple[Any, ...]]:
    received_us = _microseconds(change.time)
    return [
        (
            *(network_id, each.element, each.id, each.quantity, each.phase or ""),
            repr(each.value) if type(each.value) is float else json.dumps(each.value),
            *(each.quality, _microseconds(each.time or change.time), received_us, change.origin),
        )
        for each in change.readings
    ]


def _save_model(connection: sa.Connection, network_id: str, document: str, dropped: set[Point]) -> None:
    new, columns = insert(schema.networks).values(id=network_id, document=document), schema.readings.c
    connection.execute(new.on_conflict_do_update(index_elements=["id"], set_={"document": new.excluded.document}))
    version = insert(schema.models).values(network=network_id, digest=digest_of(document), document=document)
    connection.execute(version.on_conflict_do_nothing())
    matches = (columns[name] == sa.bindparam(name) for name in _POINT_COLUMNS)
    if points := [dict(zip(_POINT_COLUMNS, (*point[:3], point[3] or ""), strict=True)) for point in dropped]:
        connection.execute(schema.readings.delete().where(columns.network == network_id, *matches), points)


def _save_advice(connection: sa.Connection, issued: Issued, basis: Basis | None) -> None:
    advice, row = issued.advice, dict[str, Any](document=issued.document)
    if basis:
        row |= {"model": basis.model_digest, "snapshot": basis.snapshot}
    if advice.revision > 1:
        connection.execute(_UPDATE_ADVICE, row | {"advice_id": advice.id})
    else:
        own = {"id": advice.id, "network": advice.network, "created_us": _microseconds(advice.created_at)}
        connection.execute(schema.advice.insert(), row | own)


@functools.lru_cache(64)  # The readings of a batch mostly share one time.
def _microseconds(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND
