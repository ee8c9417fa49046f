"""What the daemon keeps. A method that writes returns only once its change is on disk."""

import functools
import json
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
from sqlalchemy.dialects.sqlite import insert

from adapters.formats.native import from_document, to_json
from adapters.formats.text import parse_json
from adapters.store import schema
from adapters.store.database import open_database
from algorithms.model import Advice, ErrorCode, Network, Reading, TiepointError
from algorithms.model.reading import Point

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_POINT_COLUMNS = ("element", "id", "quantity", "phase")
_MICROSECOND = timedelta(microseconds=1)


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

    def save_network(self, network_id: str, network: Network, dropped: Iterable[Point] = ()) -> None:
        """`dropped` are the points whose readings do not fit the new model."""
        document, columns = to_json(network), schema.readings.c
        with self._transaction(writes=True) as connection:
            new = insert(schema.networks).values(id=network_id, document=document)
            connection.execute(
                new.on_conflict_do_update(index_elements=["id"], set_={"document": new.excluded.document})
            )
            matches = (columns[name] == sa.bindparam(name) for name in _POINT_COLUMNS)
            if points := [dict(zip(_POINT_COLUMNS, (*point[:3], point[3] or ""), strict=True)) for point in dropped]:
                connection.execute(schema.readings.delete().where(columns.network == network_id, *matches), points)

    def delete_network(self, network_id: str) -> None:
        with self._transaction(writes=True) as connection:
            connection.execute(schema.networks.delete().where(schema.networks.c.id == network_id))

    def load_networks(self) -> Iterator[tuple[str, Network]]:
        with self._transaction(writes=False) as connection:
            rows = connection.execute(sa.select(schema.networks).order_by("id")).all()
        for network_id, document in rows:
            try:
                yield network_id, from_document(parse_json(document))
            except TiepointError as error:
                raise error.in_file(f"stored network {network_id}") from None

    def save_readings(self, network_id: str, readings: Sequence[Reading], received_at: datetime, origin: str) -> None:
        """An older reading never replaces a newer, so storing a batch twice is harmless."""
        received_us = _microseconds(received_at)
        rows = [
            (
                *(network_id, each.element, each.id, each.quantity, each.phase or ""),
                repr(each.value) if type(each.value) is float else json.dumps(each.value),
                *(each.quality, _microseconds(each.time or received_at), received_us, origin),
            )
            for each in readings
        ]
        with self._transaction(writes=True) as connection:
            connection.exec_driver_sql(self._upsert_reading, rows)  # Core's handling of each row would double the time.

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

    def has_topology_since(self, network_id: str, time: datetime) -> bool:
        """Whether a switch's state or a fault has been received since then."""
        columns = schema.readings.c
        matches = (
            columns.network == network_id,
            columns.quantity.in_(["state", "fault"]),
            columns.received_us >= _microseconds(time),
        )
        with self._transaction(writes=False) as connection:
            return bool(connection.scalar(sa.select(sa.exists().where(*matches))))

    def save_advice(self, advice: Advice, document: str) -> None:
        row = {
            "id": advice.id,
            "network": advice.network,
            "created_us": _microseconds(advice.created_at),
            "document": document,
        }
        with self._transaction(writes=True) as connection:
            connection.execute(schema.advice.insert(), row)

    def find_advice(self, network_id: str, advice_id: str) -> str | None:
        columns = schema.advice.c
        with self._transaction(writes=False) as connection:
            document: str | None = connection.scalar(
                sa.select(columns.document).where(columns.network == network_id, columns.id == advice_id)
            )
        return document

    def list_advice(self, network_id: str, limit: int, before: int | None = None) -> list[tuple[int, str]]:
        """Newest first, each with the sequence number that pages on from it."""
        columns = schema.advice.c
        query = sa.select(columns.sequence, columns.document).where(columns.network == network_id)
        if before is not None:
            query = query.where(columns.sequence < before)
        with self._transaction(writes=False) as connection:
            return [
                (row.sequence, row.document)
                for row in connection.execute(query.order_by(columns.sequence.desc()).limit(limit))
            ]


@functools.lru_cache(64)  # The readings of a batch mostly share one time.
def _microseconds(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND
