"""Stores fault events, and lists them as they are served and published."""

import sqlalchemy as sa

from adapters.store import schema
from adapters.store.database import Database, microseconds
from algorithms.model.fault_event import FaultRecord

_FAULTS = schema.faults.c
_ENDED_LISTED = 10


class FaultLog:
    """The table of fault events. What an event remembers for its own work is kept only while it is open."""

    def __init__(self, database: Database) -> None:
        self._database, new = database, database.insert(schema.faults)
        changed = {name: new.excluded[name] for name in ("ended_us", "document", "record")}
        self._save = new.on_conflict_do_update(index_elements=["id"], set_=changed)

    def save(self, connection: sa.Connection, network_id: str, event: FaultRecord) -> None:
        row = {"id": event.id, "network": network_id, "document": event.public().model_dump_json()}
        ended_us, record = (microseconds(event.ended_at), None) if event.ended_at else (None, event.model_dump_json())
        connection.execute(self._save, row | {"ended_us": ended_us, "record": record})

    def load_open(self, network_id: str) -> list[FaultRecord]:
        query = sa.select(_FAULTS.record).filter_by(network=network_id, ended_us=None).order_by(_FAULTS.sequence)
        return [FaultRecord.model_validate_json(row.record) for row in self._database.all(query)]

    def find(self, network_id: str, event_id: str) -> str | None:
        rows = self._database.all(sa.select(_FAULTS.document).filter_by(network=network_id, id=event_id))
        return rows[0].document if rows else None

    def overview(self, network_id: str) -> str:
        """JSON with the open events, the oldest first, and those that ended last, the latest first."""
        own = sa.select(_FAULTS.document).where(_FAULTS.network == network_id)
        queries = {
            "open": own.where(_FAULTS.ended_us.is_(None)).order_by(_FAULTS.sequence),
            "ended": own.where(_FAULTS.ended_us.is_not(None)).order_by(_FAULTS.ended_us.desc()).limit(_ENDED_LISTED),
        }
        lists = (
            f'"{name}":[{",".join(row.document for row in self._database.all(query))}]'
            for name, query in queries.items()
        )
        return f"{{{','.join(lists)}}}"
