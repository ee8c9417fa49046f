"""`token create --config` finds the daemon's database, wherever it is run."""

from contextlib import closing

import pytest

from adapters.store.database import Database
from adapters.store.tokens import list_tokens
from service.operations.settings import load_settings
from tests.support.cli import run


@pytest.fixture(params=["db = 'sqlite:///tiepoint.db'", "db = 'tiepoint.db'", "port = 1"])
def config(request, tmp_path):
    for folder in ("etc", "state", "home"):
        (tmp_path / folder).mkdir()
    (path := tmp_path / "etc" / "tiepoint.toml").write_text(request.param)
    return path


def create(config, holder="ops"):
    return run("token", "create", holder, "--role", "admin", "--config", config)


def holders(path):
    with closing(Database(str(path), must_exist=True)) as database:
        return [each.holder for each in list_tokens(database)]


def test_a_database_beside_the_settings_is_found_from_anywhere(config, tmp_path, monkeypatch):
    monkeypatch.chdir(config.parent)
    assert f"a new database, {config.parent / 'tiepoint.db'}" in create(config, "first").stderr
    monkeypatch.chdir(tmp_path / "home")
    assert create(config).exit_code == 0
    assert (holders(load_settings(config, {}).db), list((tmp_path / "home").iterdir())) == (["first", "ops"], [])


def test_a_database_in_the_daemons_own_folder_is_never_made_again_elsewhere(config, tmp_path, monkeypatch):
    Database(str(tmp_path / "state" / "tiepoint.db")).migrate().close()
    monkeypatch.chdir(tmp_path / "home")
    refused = create(config)
    assert (refused.exit_code, refused.stdout, "--db" in refused.stderr) == (2, "", True)
    assert [path.parent.name for path in tmp_path.rglob("*.db")] == ["state"]
    monkeypatch.chdir(tmp_path / "state")
    (config.parent / "tiepoint.db").touch()
    assert "there is also" in create(config).stderr
    assert holders(tmp_path / "state" / "tiepoint.db") == ["ops"]
