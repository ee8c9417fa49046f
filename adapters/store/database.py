"""Open a database and bring it to the newest schema."""

from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from algorithms.model import ErrorCode, Problem, TiepointError


def open_database(url: str) -> sa.Engine:
    """`url` may also be the path of an SQLite file."""
    try:
        address = sa.make_url(url if "://" in url else f"sqlite:///{url}")
    except (sa.exc.ArgumentError, ValueError):
        raise _refused("is not a database URL such as sqlite:///tiepoint.db") from None
    if address.get_backend_name() != "sqlite":
        raise _refused(f"this version stores in SQLite only, not {address.get_backend_name()}")
    if address.database in (None, "", ":memory:"):
        raise _refused(
            "needs a file, as in sqlite:///tiepoint.db: readings are acknowledged only once they are on disk"
        )
    try:
        engine = sa.create_engine(address)
        sa.event.listen(engine, "connect", _make_durable)
        sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
        _migrate(engine)
    except CommandError as error:
        raise _refused(f"{address.database} was written by a newer Tiepoint; upgrade this one ({error})") from None
    except (sa.exc.SQLAlchemyError, ImportError) as error:
        raise _refused(f"cannot open {address.database}: {getattr(error, 'orig', error)}") from None
    return engine


def _refused(message: str) -> TiepointError:
    return TiepointError(ErrorCode.INVALID_SETTINGS, Problem(message, field="db"))


def _make_durable(connection: Any, _record: object) -> None:
    connection.isolation_level = None  # The driver's own transactions would leave a migration's DDL outside them.
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


def _migrate(engine: sa.Engine) -> None:
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    with engine.begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
