import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from adapters.formats.native import to_json
from adapters.store import schema
from adapters.store.database import open_database
from adapters.store.records import AuditEntry, Change
from adapters.store.store import Store
from algorithms.model import Advice, Reading, TiepointError
from tests.support.networks import load

NOW = datetime(2026, 1, 5, 8, 0, 0, 123456, tzinfo=UTC)


@pytest.fixture
def store(tmp_path):
    with closing(Store(str(tmp_path / "test.db"))) as store:
        store.apply("n", Change(NOW, model=to_json(load("baran33"))))
        yield store


def power(value, age_s=0):
    return Reading(element="load", id="18", quantity="p_kw", value=value, time=NOW - timedelta(seconds=age_s))


def test_an_older_reading_never_replaces_a_newer(store):
    store.apply("n", Change(NOW, readings=[power(2), power(1, age_s=0.000001)], origin="rest"))
    store.apply("n", Change(NOW, readings=[power(0, age_s=60), power(2)], origin="mqtt"))
    assert store.load_readings("n") == [power(2)]


def test_every_kind_of_value_comes_back_as_it_was(store):
    readings = {
        power(0.1 + 0.2),
        Reading(element="switch", id="7", quantity="state", value="open", phase="b", quality="stale", time=NOW),
        Reading(element="branch", id="7", quantity="fault", value=True, time=NOW),
    }
    store.apply("n", Change(NOW, readings=list(readings), origin="rest"))
    assert set(store.load_readings("n")) == readings


def test_replacing_a_model_keeps_its_readings_and_deleting_it_does_not(store):
    store.apply("n", Change(NOW, readings=[power(1)], origin="rest"))
    store.apply("n", Change(NOW, model=to_json(load("baran69"))))
    assert (dict(store.load_networks()), store.load_readings("n")) == ({"n": load("baran69")}, [power(1)])
    store.delete_network("n", AuditEntry(time=NOW, event="network_deleted", by="test"))
    assert (dict(store.load_networks()), store.load_readings("n")) == ({}, [])


def test_the_migrations_build_the_schema(tmp_path):
    engine = open_database(str(tmp_path / "test.db"))
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
    engine.dispose()


def frozen_database(tmp_path, extra_sql=""):
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        connection.executescript((Path(__file__).with_name("frozen") / "database-0001.sql").read_text() + extra_sql)
    return str(tmp_path / "old.db")


def test_a_database_of_revision_0001_opens_whole(tmp_path):
    with closing(Store(frozen_database(tmp_path))) as store:
        assert len(dict(store.load_networks())["gauche15"].buses) == 16
        assert {(each.id, each.value) for each in store.load_readings("gauche15")} == {("8", 500), ("16", "open")}
        advice = [Advice.model_validate_json(document) for _, document in store.list_advice("gauche15", 10)]
    assert (advice[0].status, advice[-1].status, len(advice[0].actions)) == ("recommended", "withheld", 4)


def test_a_newer_database_is_left_alone(tmp_path):
    with pytest.raises(TiepointError, match="newer Tiepoint"):
        Store(frozen_database(tmp_path, "UPDATE alembic_version SET version_num = '9999';"))
