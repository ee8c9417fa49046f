"""Provides the lease by which only one of the daemons on a database is in charge at a time."""

import contextlib
import time
from pathlib import Path
from typing import Protocol

import filelock
import sqlalchemy as sa

from adapters.store import schema
from adapters.store.database import Database, first_line, limit_waits, refused
from algorithms.model import ErrorCode, TiepointError

_LEADER_LOCK = 0x7469_6570_6F69_6E74
_LEASE_S = 4.0
_NO_EPOCH = -1
_LEADER = schema.leader.c


class Lease(Protocol):
    """The exclusive right to act on a database, which its holder must keep renewing."""

    @property
    def is_held(self) -> bool:
        """Whether it is certain, at this instant, that no other daemon acts."""

    def renew(self) -> bool:
        """Take it or confirm it. Returns False while another has it, and raises UNAVAILABLE on losing it."""

    def release(self) -> None: ...


def lease_on(database: Database) -> Lease:
    return _FileLease(database) if database.is_sqlite else _ServerLease(database)


class _FileLease:
    """A lease on SQLite, held as a file lock that the system frees when its process ends, and not before."""

    def __init__(self, database: Database) -> None:
        self._lock = filelock.FileLock(f"{Path(database.name).resolve()}.lock", thread_local=False)

    @property
    def is_held(self) -> bool:
        return self._lock.is_locked

    def renew(self) -> bool:
        try:
            if not self.is_held:
                self._lock.acquire(blocking=False)
        except filelock.Timeout:
            return False
        except OSError as error:
            raise refused(f"cannot lock {self._lock.lock_file}: {error.strerror}") from None
        return True

    def release(self) -> None:
        self._lock.release(force=True)


class _ServerLease:
    """A lease on PostgreSQL, held as an advisory lock that lasts as long as the transaction that it keeps open.

    A session's lock would not do: a pooler such as PgBouncer hands the session to others between transactions.

    A holder may lose it without knowing. So it trusts the lock only for `_LEASE_S` after each confirmation, a successor
    waits longer than that, and each holder's writes carry an epoch that its successor ends.
    """

    def __init__(self, database: Database) -> None:
        self._database, database.epoch = database, _NO_EPOCH
        self._connection: sa.Connection | None = None
        self._last_epoch, self._from_s, self._until_s = _NO_EPOCH, 0.0, 0.0

    @property
    def is_held(self) -> bool:
        return self._from_s <= time.monotonic() < self._until_s

    def renew(self) -> bool:
        asked_s = time.monotonic()
        try:
            connection = self._connection or self._connect()
            if self._database.epoch != _NO_EPOCH:
                _confirm(connection)
            elif _try_to_lock(connection):
                self._take_over(connection)
            else:
                return False
        except sa.exc.SQLAlchemyError as error:
            self._drop()
            raise TiepointError(ErrorCode.UNAVAILABLE, f"the database is unavailable: {first_line(error)}") from None
        self._until_s = asked_s + _LEASE_S
        return asked_s >= self._from_s

    def _connect(self) -> sa.Connection:
        # At a stricter level the open transaction would keep a snapshot, and so stop every vacuum.
        self._connection = self._database.engine.connect().execution_options(isolation_level="READ COMMITTED")
        return self._connection

    def _take_over(self, locked: sa.Connection) -> None:
        with self._database.engine.begin() as connection:
            limit_waits(connection)
            before = connection.execute(sa.select(_LEADER.epoch, _LEADER.is_released).with_for_update()).one()
            _confirm(locked)  # Or one that has lost the lock meanwhile would end its successor's epoch.
            connection.execute(schema.leader.update().values(epoch=before.epoch + 1, is_released=False))
        if before.is_released:
            self._from_s = 0.0
        elif before.epoch != self._last_epoch:
            self._from_s = time.monotonic() + _LEASE_S + 1
        self._database.epoch = self._last_epoch = before.epoch + 1

    def release(self) -> None:
        if self._connection and self.is_held:
            with contextlib.suppress(sa.exc.SQLAlchemyError):
                self._connection.execute(schema.leader.update().values(is_released=True))
                self._connection.commit()
        self._drop()

    def _drop(self) -> None:
        self._database.epoch, self._until_s = _NO_EPOCH, 0.0
        if connection := self._connection:
            self._connection = None
            connection.invalidate()  # A rollback would wait for a server that may be gone.
            connection.close()


def _try_to_lock(connection: sa.Connection) -> bool:
    limit_waits(connection)
    if not (is_locked := connection.scalar(sa.select(sa.func.pg_try_advisory_xact_lock(_LEADER_LOCK)))):
        connection.rollback()
    return bool(is_locked)


def _confirm(locked: sa.Connection) -> None:
    """Raises if its transaction has ended. With no parameters, the statement leaves no snapshot behind."""
    locked.exec_driver_sql("SELECT 1")
