"""Remembers across a restart what the daemon had heard from its broker, and until when."""

from datetime import datetime, timedelta

import sqlalchemy as sa

from adapters.store import schema
from adapters.store.database import Database, microseconds, time_at
from algorithms.model.reading import Point

NOTED_EVERY = timedelta(seconds=5)

_SESSIONS, _READINGS = schema.broker_sessions.c, schema.readings.c


def note_heard_until(database: Database, client_id: str, time: datetime) -> None:
    new = database.insert(schema.broker_sessions).values(client_id=client_id, heard_us=microseconds(time))
    with database.transaction(writes=True) as connection:
        connection.execute(
            new.on_conflict_do_update(index_elements=["client_id"], set_={"heard_us": new.excluded.heard_us})
        )


def load_heard_until(database: Database, client_id: str) -> datetime | None:
    """The time last noted, or that of a reading stored before the next note was due.

    Otherwise what has waited in the broker since would count as older than that reading, and be dropped.
    """
    for [noted_us] in database.all(sa.select(_SESSIONS.heard_us).where(_SESSIONS.client_id == client_id)):
        next_due_us = microseconds(time_at(noted_us) + 2 * NOTED_EVERY)
        is_meanwhile = _READINGS.time_us.between(noted_us, next_due_us) & (_READINGS.time_us <= _READINGS.received_us)
        return time_at(database.all(sa.select(sa.func.max(_READINGS.time_us)).where(is_meanwhile))[0][0] or noted_us)
    return None


def load_good_points(database: Database, origin: str) -> list[tuple[str, Point]]:
    """Each point whose stored reading is good and came from this origin, with its network."""
    rows = database.all(sa.select(*_READINGS[:5]).where(_READINGS.origin == origin, _READINGS.quality == "good"))
    return [(row.network, (row.element, row.id, row.quantity, row.phase or None)) for row in rows]
