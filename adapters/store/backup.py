"""Backs the database up and restores it. A backup is an SQLite file, even when taken from PostgreSQL."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy as sa

from adapters.formats.text import unreadable
from adapters.store.database import Database, refused
from algorithms.model import ErrorCode, Problem, TiepointError

_NOT_COPIED = ("alembic_version", "leader")
_ROWS_AT_ONCE = 100


def back_up(source: Database, path: Path) -> dict[str, int]:
    """One instant of a database that may be in use. Returns the rows of each table."""
    if path.exists():
        raise unreadable(path, "already exists; a backup never replaces a file")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.touch(mode=0o600)
        with closing(Database(str(partial))) as target:
            counts = _copy(source, target)
        partial.rename(path)
    except OSError as error:
        raise unreadable(path, f"cannot be written: {error.strerror}") from None
    finally:
        for suffix in ("", "-wal", "-shm"):
            Path(f"{partial}{suffix}").unlink(missing_ok=True)
    return counts


def restore(path: Path, target: Database) -> dict[str, int]:
    with closing(Database(str(path), must_exist=True)) as source:
        if target.revision():
            problem = Problem(f"{target.name} is already in use; restore into a new database", field="db")
            raise TiepointError(ErrorCode.CONFLICT, problem)
        return _copy(source, target)


def _copy(source: Database, target: Database) -> dict[str, int]:
    """At the source's revision, so that a backup taken before an upgrade suits the release before it."""
    if not (revision := source.revision()):
        raise refused(f"{source.name} is not a Tiepoint database")
    target.migrate(revision)
    tables, counts = sa.MetaData(), dict[str, int]()
    with _one_instant(source) as reader, target.transaction(writes=True) as writer:
        tables.reflect(writer)
        for table in (each for each in tables.sorted_tables if each.name not in _NOT_COPIED):
            counts[table.name] = 0
            query = table.select().execution_options(yield_per=_ROWS_AT_ONCE)
            for rows in reader.execute(query).partitions():
                writer.execute(table.insert(), [row._asdict() for row in rows])
                counts[table.name] += len(rows)
            if "sequence" in table.c and not target.is_sqlite:
                counter = sa.func.pg_get_serial_sequence(table.name, "sequence")
                writer.execute(sa.select(sa.func.setval(counter, sa.func.max(table.c.sequence))))
    return counts


@contextmanager
def _one_instant(database: Database) -> Iterator[sa.Connection]:
    with database.transaction(writes=False) as connection:
        if not database.is_sqlite:
            connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
        yield connection
