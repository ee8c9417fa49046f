"""Stores the load of each network's zones over time, in blocks, so that twelve weeks are a few rows to read."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.store import schema
from adapters.store.database import Database
from algorithms.model.zone_load import NET_KW, QUANTITIES, ZoneLoads

_STEPS = 96  # In a block.
_STORED_AS = "<f4"
_COLUMNS = schema.zone_loads.c


class ZoneLoadLog:
    """A block keeps its own step and its own zones, so a change of either loses nothing."""

    def __init__(self, database: Database) -> None:
        self._database, new = database, database.insert(schema.zone_loads)
        self._upsert = new.on_conflict_do_update(
            index_elements=schema.zone_loads.primary_key,
            set_={"zones": new.excluded.zones, "block": new.excluded.block},
        )

    def add(self, connection: sa.Connection, network_id: str, step_s: int, loads: ZoneLoads) -> None:
        """Each value goes to the step that its time is in, and replaces what is there unless it is not known."""
        block_of, step_of = np.divmod(loads.times_s.astype(np.int64) // step_s, _STEPS)
        for block in np.unique(block_of).tolist():
            key = {"network": network_id, "step_s": step_s, "end_us": (block + 1) * _STEPS * step_s * 10**6}
            row = connection.execute(sa.select(schema.zone_loads).filter_by(**key)).first()
            values = np.full((_STEPS, len(loads.zones), len(QUANTITIES)), np.nan, _STORED_AS)
            values[:] = _loads_in(row).for_zones(loads.zones).values if row else np.nan
            steps, new = step_of[block_of == block], loads.values[block_of == block]
            values[steps] = np.where(np.isnan(new), values[steps], new)
            connection.execute(self._upsert, key | {"zones": json.dumps(loads.zones), "block": values.tobytes()})

    def forget(self, connection: sa.Connection, network_id: str) -> None:
        connection.execute(schema.zone_loads.delete().where(_COLUMNS.network == network_id))

    def blocks(self, network_id: str, after_s: float = 0.0) -> Iterator[tuple[int, ZoneLoads]]:
        """Each with its step, the longest steps first."""
        query = sa.select(schema.zone_loads).where(
            _COLUMNS.network == network_id, _COLUMNS.end_us > int(after_s * 10**6)
        )
        return ((row.step_s, _loads_in(row)) for row in self._database.all(query.order_by(_COLUMNS.step_s.desc())))

    def load(self, network_id: str, zones: tuple[str, ...], after_s: float) -> ZoneLoads:
        """The times at which any zone is known. Where blocks of several steps have one, the shortest step counts."""
        parts = [loads.for_zones(zones) for _, loads in self.blocks(network_id, after_s)]
        return joined(zones, parts).between(after_s, np.inf)


def joined(zones: tuple[str, ...], parts: list[ZoneLoads]) -> ZoneLoads:
    """In order, without the times at which nothing is known. Of two parts with one time, the later counts."""
    times_s = np.concatenate([np.zeros(0), *(each.times_s for each in parts)])
    values = np.concatenate([np.zeros((0, len(zones), len(QUANTITIES)), _STORED_AS), *(each.values for each in parts)])
    known = np.flatnonzero(~np.isnan(values[:, :, NET_KW]).all(axis=1))[::-1]
    times_s, first = np.unique(times_s[known], return_index=True)
    return ZoneLoads(zones, times_s, values[known[first]])


def _loads_in(row: sa.Row[Any]) -> ZoneLoads:
    zones = tuple(json.loads(row.zones))
    values = np.frombuffer(row.block, _STORED_AS).reshape(_STEPS, len(zones), len(QUANTITIES))
    return ZoneLoads(zones, row.end_us / 10**6 + row.step_s * np.arange(-_STEPS, 0.0), values)
