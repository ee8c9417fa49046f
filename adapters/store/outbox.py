"""Queues the advice that is stored and not yet published, so that a crash or a broker outage loses none."""

import time
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from adapters.store import schema
from adapters.store.database import Database, microseconds
from algorithms.model import Advice

FAULTS = "faults"
"""In place of an advice's id: the network's fault events have changed."""

_OUTBOX, _ADVICE = schema.outbox.c, schema.advice.c
_SEQUENCE = sa.func.coalesce(_ADVICE.sequence, 0).label("sequence")  # A deletion comes before a new life's advice.
_WAITING = (
    sa.select(*_OUTBOX[:3], sa.func.coalesce(_ADVICE.document, _OUTBOX.last_document), _SEQUENCE)
    .select_from(schema.outbox.outerjoin(schema.advice, _ADVICE.id == _OUTBOX.advice))
    .order_by(_SEQUENCE)
    .limit(50)
)
_REMOVE = schema.outbox.delete().where(*(column == sa.bindparam(column.name) for column in _OUTBOX[:3]))


class OutboxEntry(NamedTuple):
    """One advice, or one deletion of a network, that waits to be published."""

    network: str
    advice: str
    """Empty for a network that was deleted. `document` is then its last advice, if any."""
    revision: int
    document: str | None
    sequence: int


class Outbox:
    """The table of unpublished advice. An entry is added in the transaction that stores its advice."""

    def __init__(self, database: Database) -> None:
        self._database, new = database, database.insert(schema.outbox)
        self._add = new.on_conflict_do_update(
            index_elements=schema.outbox.primary_key, set_={"revision": new.excluded.revision}
        )

    def add(self, connection: sa.Connection, advice: Advice) -> None:
        connection.execute(self._add, {"network": advice.network, "advice": advice.id, "revision": advice.revision})

    def add_faults(self, connection: sa.Connection, network_id: str) -> None:
        """Its revision only has to differ from any that is being published."""
        connection.execute(self._add, {"network": network_id, "advice": FAULTS, "revision": time.time_ns()})

    def add_deletion(self, connection: sa.Connection, network_id: str, deleted_at: datetime, last: str | None) -> None:
        row = {"network": network_id, "advice": "", "revision": microseconds(deleted_at), "last_document": last}
        connection.execute(self._add, row)

    def forget(self, connection: sa.Connection, network_id: str) -> None:
        connection.execute(schema.outbox.delete().where(_OUTBOX.network == network_id, _OUTBOX.advice != ""))

    def add_latest(self, network_ids: Collection[str] | None = None) -> None:
        """By default every network's, for a broker that may have forgotten what it retained."""
        newest = sa.select(_ADVICE.id).where(_ADVICE.network == schema.networks.c.id).order_by(_ADVICE.sequence.desc())
        advice_id = newest.limit(1).scalar_subquery()
        latest = sa.select(schema.networks.c.id, advice_id, sa.literal(0)).where(advice_id.is_not(None))
        has_faults = sa.exists().where(schema.faults.c.network == schema.networks.c.id)
        faults = sa.select(schema.networks.c.id, sa.literal(FAULTS), sa.literal(0)).where(has_faults)
        is_wanted = sa.true() if network_ids is None else schema.networks.c.id.in_(network_ids)
        with self._database.transaction(writes=True) as connection:
            for rows in (latest.where(is_wanted), faults.where(is_wanted)):
                new = self._database.insert(schema.outbox).from_select(["network", "advice", "revision"], rows)
                connection.execute(new.on_conflict_do_nothing())

    def waiting(self) -> list[OutboxEntry]:
        """The oldest few, each as it now stands."""
        return [OutboxEntry._make(row) for row in self._database.all(_WAITING)]

    def count(self) -> int:
        return int(self._database.all(sa.select(sa.func.count()).select_from(schema.outbox))[0][0])

    def remove(self, entries: Sequence[OutboxEntry]) -> None:
        """One that has been revised meanwhile stays."""
        with self._database.transaction(writes=True) as connection:
            connection.execute(_REMOVE, [dict(zip(OutboxEntry._fields, each[:3], strict=False)) for each in entries])
