"""Defines the commands for tokens, backup and restore. They work on the database, and may run beside the daemon."""

import json
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from algorithms.model import ErrorCode, Problem, TiepointError
from service.cli import display
from service.cli.app import ConfigOption, DbOption, JsonFlag, app, command

if TYPE_CHECKING:
    from adapters.store.database import Database

tokens = typer.Typer(help="Make, list and revoke bearer tokens.", no_args_is_help=True)
app.add_typer(tokens, name="token")

HolderArgument = Annotated[str, typer.Argument(help="The person or system, as the audit trail will name them.")]
BackupArgument = Annotated[Path, typer.Argument(metavar="FILE")]


@contextmanager
def _database(
    config: Path | None, url: str | None, *, must_exist: bool = True, is_the_daemons: bool = True
) -> Iterator["Database"]:
    from adapters.store.database import Database, refused
    from service.operations.settings import load_settings

    settings = load_settings(config, {"db": url})
    display.show_warnings(settings.warnings)
    if is_the_daemons and settings.is_db_unplaced:
        raise refused(
            f"there is no database at {settings.db}, here or beside {config}; run this in the daemon's working "
            "directory once it has started, write the whole path in the settings, or name the database with --db"
        )
    with closing(Database(settings.db, settings.db_password(), must_exist=must_exist)) as database:
        yield database


def create(
    holder: HolderArgument,
    role: Annotated[Literal["viewer", "telemetry", "operator", "admin"], typer.Option()],
    config: ConfigOption = None,
    db: DbOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a token and print it, this once. From the first one on, every request needs a token."""
    from adapters.store.tokens import create_token
    from service.operations.access import ANONYMOUS, SETTINGS_TOKEN, SETTINGS_VIEWER

    reserved = (ANONYMOUS, SETTINGS_TOKEN, SETTINGS_VIEWER, "tiepoint", "telemetry", "mqtt")  # Its own names.
    if not (0 < len(holder := holder.strip()) <= 200 and holder.isprintable()) or holder in reserved:
        message = f"should be 1 to 200 printable characters, and none of {', '.join(reserved)}"
        raise TiepointError(ErrorCode.INVALID_REQUEST, Problem(message, field="holder"))
    with _database(config, db, must_exist=False) as database:
        which = "" if database.revision() else "a new database, "
        secret = create_token(database.migrate(), holder, role, datetime.now(UTC))
    print(json.dumps({"holder": holder, "role": role, "token": secret}) if as_json else secret)
    place = Path(database.name).resolve() if database.is_sqlite else database.name
    print(f"Only its hash is kept, in {which}{place}.", file=sys.stderr)


def show(config: ConfigOption = None, db: DbOption = None, as_json: JsonFlag = False) -> None:
    """List the tokens' holders."""
    from adapters.store.tokens import list_tokens

    with _database(config, db) as database:
        found = list_tokens(database.migrate())
    if as_json:
        print(json.dumps({"tokens": [each.model_dump(mode="json") for each in found]}))
        return
    rows = (
        (
            each.holder,
            each.role,
            *(f"{time:%Y-%m-%d %H:%M}" if time else "" for time in (each.created_at, each.revoked_at)),
        )
        for each in found
    )
    display.table(("TokenHolder", "Role", "Made, UTC", "Revoked, UTC"), rows, text_columns=4)


def revoke(holder: HolderArgument, config: ConfigOption = None, db: DbOption = None, as_json: JsonFlag = False) -> None:
    """Revoke a holder's token. A running daemon refuses it at once."""
    from adapters.store.tokens import revoke_token

    with _database(config, db) as database:
        revoke_token(database.migrate(), holder, datetime.now(UTC))
    print(json.dumps({"revoked": holder})) if as_json else display.say(f"Revoked the token of {holder}.")


command(create, tokens)
command(show, tokens, "list")
command(revoke, tokens)


@command
def backup(file: BackupArgument, config: ConfigOption = None, db: DbOption = None, as_json: JsonFlag = False) -> None:
    """Copy the database, as it is at one instant, into a new SQLite file."""
    from adapters.store.backup import back_up

    with _database(config, db) as database:
        _show_copied(back_up(database, file), str(file), as_json=as_json)


@command
def restore(file: BackupArgument, config: ConfigOption = None, db: DbOption = None, as_json: JsonFlag = False) -> None:
    """Copy a backup into a new, empty database of either kind."""
    from adapters.store.backup import restore as restore_into

    with _database(config, db, must_exist=False, is_the_daemons=False) as database:
        _show_copied(restore_into(file, database), database.name, as_json=as_json)


def _show_copied(counts: dict[str, int], target: str, *, as_json: bool) -> None:
    listed = ", ".join(f"{name} {count:,}" for name, count in counts.items())
    print(json.dumps({"database": target, "rows": counts})) if as_json else display.say(f"Wrote {target}: {listed}.")
