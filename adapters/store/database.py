"""Opens a database, brings it to the newest schema, and runs transactions on it."""

import functools
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from sqlalchemy.dialects import sqlite

from adapters.store import schema
from algorithms.model import ErrorCode, Problem, TiepointError

_FROZEN_AFTER_S = 15  # PostgreSQL ends a transaction that says nothing for this long, and so frees its locks.
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_MIGRATION_LOCK = 0x7469_6570_6F69_6E00
_CURRENT_EPOCH = sa.select(schema.leader.c.epoch).with_for_update(read=True)
# Without these, a server that has vanished holds a caller for a quarter of an hour.
_TIMEOUTS = {"connect_timeout": 5, "tcp_user_timeout": 5000, "keepalives_idle": 5, "keepalives_interval": 1}


@functools.lru_cache(64)  # The readings of a batch mostly share one time.
def microseconds(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND


def time_at(time_us: int) -> datetime:
    return _EPOCH + time_us * _MICROSECOND


def refused(message: str) -> TiepointError:
    return TiepointError(ErrorCode.INVALID_SETTINGS, Problem(message, field="db"))


def first_line(error: Exception) -> str:
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


def limit_waits(connection: sa.Connection) -> None:
    """For this transaction on PostgreSQL. Behind a pooler, a setting for the session would go to other clients."""
    connection.exec_driver_sql(
        f"SET LOCAL idle_in_transaction_session_timeout = '{_FROZEN_AFTER_S}s'; SET LOCAL lock_timeout = '30s'"
    )


def parse_address(url: str, password: str | None = None) -> sa.URL:
    """`url` may also be the path of an SQLite file."""
    try:
        address = sa.make_url(url) if "://" in url else sa.URL.create("sqlite", database=url)
    except (sa.exc.ArgumentError, ValueError):
        raise refused("is not a database URL such as sqlite:///tiepoint.db or postgresql://user@host/name") from None
    if address.get_backend_name() in ("postgres", "postgresql"):
        return address.set(drivername="postgresql+psycopg", password=password)
    if address.get_backend_name() != "sqlite":
        raise refused(f"should be SQLite or PostgreSQL, not {address.get_backend_name()}")
    if address.database in (None, "", ":memory:"):
        raise refused("needs a file, as in sqlite:///tiepoint.db: readings are acknowledged only once they are on disk")
    return address


class Database:
    """An SQLite or PostgreSQL database, with its transactions and the record of its failed writes."""

    def __init__(self, url: str, password: str | None = None, *, must_exist: bool = False) -> None:
        self.address = parse_address(url, password)
        self.is_sqlite = self.address.get_backend_name() == "sqlite"
        self.name = str(
            self.address.database if self.is_sqlite else self.address.set(drivername="postgresql", query={})
        )
        if must_exist and self.is_sqlite and not Path(self.name).is_file():
            raise refused(f"there is no database at {self.name}")
        self.last_write_error: str | None = None
        self.failed_writes = 0
        self.epoch: int | None = None
        """If set, a write goes through only while the database names it as its leader's."""
        self.is_in_doubt = False
        """A commit was cut off, so the database may hold a change that its writer believes failed."""
        # SQLite has one writer. Queueing here is fairer and faster than its own sleep and retry.
        self._write_lock = threading.Lock() if self.is_sqlite else nullcontext()
        with self._opening():
            self.engine = _sqlite_engine(self.address) if self.is_sqlite else _postgres_engine(self.address)

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _opening(self) -> Iterator[None]:
        try:
            yield
        except CommandError as error:
            raise refused(f"{self.name} was written by a newer Tiepoint; upgrade this one ({error})") from None
        except ImportError:
            raise refused('PostgreSQL needs the postgres extra: in a checkout, pip install ".[postgres]"') from None
        except sa.exc.SQLAlchemyError as error:
            raise refused(f"cannot open {self.name}: {first_line(error)}") from None

    def revision(self) -> str | None:
        with self._opening(), self.engine.connect() as connection:
            return MigrationContext.configure(connection).get_current_revision()

    def migrate(self, revision: str = "head") -> "Database":
        config = Config()
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        if self.revision() != ScriptDirectory.from_config(config).get_current_head():
            with self._opening(), self.engine.connect() as connection:
                self._begin(connection, writes=True)
                if not self.is_sqlite:  # Two daemons may start at once.
                    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
                config.attributes["connection"] = connection
                command.upgrade(config, revision)
                connection.commit()
        return self

    def _begin(self, connection: sa.Connection, *, writes: bool) -> None:
        if self.is_sqlite:  # A transaction that read first could not wait for another process's write.
            connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
            return
        limit_waits(connection)
        if writes and self.epoch is not None and connection.scalar(_CURRENT_EPOCH) != self.epoch:
            raise TiepointError(ErrorCode.UNAVAILABLE, "this daemon no longer holds the database")

    @contextmanager
    def transaction(self, *, writes: bool) -> Iterator[sa.Connection]:
        is_committing = False
        try:
            with self._write_lock if writes else nullcontext(), self.engine.connect() as connection:
                self._begin(connection, writes=writes)
                yield connection
                is_committing = True
                connection.commit()
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            if isinstance(error, sa.exc.DataError | sa.exc.IntegrityError):
                raise  # Our own fault, which no retry would mend.
            message = f"the database is unavailable: {first_line(error)}"
            if writes:
                self.last_write_error, self.failed_writes = message, self.failed_writes + 1
                self.is_in_doubt |= is_committing and not self.is_sqlite
            raise TiepointError(ErrorCode.UNAVAILABLE, message) from error
        if writes:
            self.last_write_error = None

    def all(self, query: sa.Executable) -> Sequence[sa.Row[Any]]:
        with self.transaction(writes=False) as connection:
            return connection.execute(query).all()

    def insert(self, table: sa.Table) -> Any:
        """One that knows ON CONFLICT."""
        if self.is_sqlite:
            return sqlite.insert(table)
        from sqlalchemy.dialects import postgresql

        return postgresql.insert(table)

    def probe(self) -> None:
        """Write about as much as a batch does, to learn whether writing works again."""
        with self.transaction(writes=True) as connection:
            connection.execute(schema.leader.update().values(probe=bytes(2**18)))
        with self.transaction(writes=True) as connection:
            connection.execute(schema.leader.update().values(probe=None))


def _sqlite_engine(address: sa.URL) -> sa.Engine:
    def make_durable(connection: Any, _record: object) -> None:
        connection.isolation_level = None  # The driver's own transactions would leave a migration's DDL outside them.
        for pragma in (
            "journal_mode = WAL",
            "synchronous = FULL",
            "foreign_keys = ON",
            "journal_size_limit = 67108864",
        ):
            connection.execute(f"PRAGMA {pragma}")

    engine = sa.create_engine(address)
    sa.event.listen(engine, "connect", make_durable)
    return engine


def _postgres_engine(address: sa.URL) -> sa.Engine:
    defaults = {name: value for name, value in _TIMEOUTS.items() if name not in address.query}
    # A prepared statement belongs to a session, which a pooler may swap between transactions.
    options = defaults | {"client_encoding": "utf8", "prepare_threshold": None}
    return sa.create_engine(address, connect_args=options, pool_pre_ping=True, pool_timeout=10)
