"""Stores each network's energy losses over time, and prunes what is older than the retention period."""

from datetime import datetime

import sqlalchemy as sa

from adapters.store import schema
from adapters.store.database import Database, microseconds, time_at
from adapters.store.records import Losses
from algorithms.model.history import BUDGET_PERIOD

_SUMS = ("seconds", "loss_kwh", "saved_kwh", "offered_kwh")
_PRUNED_AT_ONCE = 200  # Readings wait meanwhile.


class History:
    """Reads and writes the loss history, and deletes old records."""

    def __init__(self, database: Database) -> None:
        self._database, new = database, database.insert(schema.losses)
        self._add = new.on_conflict_do_update(
            index_elements=schema.losses.primary_key,
            set_={name: schema.losses.c[name] + new.excluded[name] for name in _SUMS},
        )

    def add(self, connection: sa.Connection, network_id: str, losses: Losses) -> None:
        sums = {name: getattr(losses, name) for name in _SUMS}
        connection.execute(self._add, {"network": network_id, "time_us": microseconds(losses.time), **sums})

    def losses(self, network_id: str, since: datetime, step_s: int) -> list[Losses]:
        columns, step_us = schema.losses.c, sa.literal(step_s * 10**6, sa.BigInteger)
        start = (columns.time_us - columns.time_us % step_us).label("start_us")
        query = sa.select(start, *(sa.func.sum(columns[name]) for name in _SUMS)).where(
            columns.network == network_id, columns.time_us >= microseconds(since)
        )
        rows = self._database.all(query.group_by("start_us").order_by("start_us"))
        return [Losses(time=time_at(row[0]), **dict(zip(_SUMS, row[1:], strict=True))) for row in rows]

    def prune(self, network_id: str, before: datetime, now: datetime) -> bool:
        """Returns whether there is more. The latest advice stays, with any that is unpublished."""
        advice, before_us = schema.advice.c, microseconds(before)
        is_own = advice.network == network_id
        old = sa.select(advice.sequence).where(
            is_own,
            advice.updated_us < before_us,
            advice.sequence < sa.select(sa.func.max(advice.sequence)).where(is_own).correlate(None).scalar_subquery(),
            advice.id.not_in(sa.select(schema.outbox.c.advice).where(schema.outbox.c.network == network_id)),
        )
        sequences = [row.sequence for row in self._database.all(old.limit(_PRUNED_AT_ONCE))]
        cutoffs_us = {schema.losses: before_us, schema.operations: min(before_us, microseconds(now - BUDGET_PERIOD))}
        with self._database.transaction(writes=True) as connection:
            connection.execute(schema.advice.delete().where(advice.sequence.in_(sequences)))
            faults = schema.faults
            connection.execute(faults.delete().where(faults.c.network == network_id, faults.c.ended_us < before_us))
            loads = schema.zone_loads
            connection.execute(loads.delete().where(loads.c.network == network_id, loads.c.end_us < before_us))
            for table, cutoff_us in cutoffs_us.items():
                connection.execute(table.delete().where(table.c.network == network_id, table.c.time_us < cutoff_us))
        return len(sequences) == _PRUNED_AT_ONCE

    def prune_models(self, network_id: str, present_digest: str) -> None:
        """Those that no stored advice rests on."""
        models, advice = schema.models.c, schema.advice.c
        is_earlier = sa.and_(models.network == network_id, models.digest != present_digest)
        is_used = sa.exists().where(advice.network == network_id, advice.model == models.digest)
        if unused := [row.digest for row in self._database.all(sa.select(models.digest).where(is_earlier, ~is_used))]:
            with self._database.transaction(writes=True) as connection:
                connection.execute(schema.models.delete().where(is_earlier, models.digest.in_(unused)))
