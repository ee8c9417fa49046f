import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from adapters.formats.native import from_untrusted, to_json
from adapters.store import schema
from adapters.store.backup import back_up, restore
from adapters.store.broker_session import note_heard_until
from adapters.store.database import Database
from adapters.store.lease import lease_on
from adapters.store.records import AuditEntry, Change, unpack_snapshot
from adapters.store.store import Store
from adapters.store.tokens import create_token
from algorithms.advice.live_run import solve
from algorithms.advise import advise, what_if
from algorithms.model import Advice, Reading, Tag, TiepointError
from service.network.live import LiveNetwork
from service.network.savings import load_baseline
from service.operations.access import Keyring
from service.operations.settings import Settings
from service.runs.run import Run
from tests.support.cli import run
from tests.support.control_room import reading_of, switch
from tests.support.networks import edited, load
from tests.support.pgm import Judged
from tests.support.servers import eventually

NOW = datetime(2026, 1, 5, 8, 0, 0, 123456, tzinfo=UTC)


@pytest.fixture
def store(database_url):
    with closing(Store(database_url)) as store:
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
    assert (store.load_network("n").document, store.load_readings("n")) == (to_json(load("baran69")), [power(1)])
    store.delete_network("n", AuditEntry(time=NOW, event="network_deleted", by="test"))
    assert (store.network_ids(), store.load_readings("n")) == ([], [])


def test_the_migrations_build_the_schema(store):
    with store.database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def frozen_database(tmp_path, extra_sql="", revision="0001"):
    dump = (Path(__file__).parents[1] / "frozen" / f"database-{revision}.sql").read_text()
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        connection.executescript(dump + extra_sql)
    return str(tmp_path / "old.db")


def test_a_database_of_revision_0001_opens_whole(tmp_path):
    with closing(Store(frozen_database(tmp_path))) as store:
        assert len(from_untrusted(store.load_network("gauche15").document.encode()).buses) == 16
        assert {(each.id, each.value) for each in store.load_readings("gauche15")} == {("8", 500), ("16", "open")}
        advice = [Advice.model_validate_json(document) for _, document in store.list_advice("gauche15", 10)]
    assert (advice[0].status, advice[-1].status, len(advice[0].actions)) == ("recommended", "withheld", 4)


def test_a_database_of_revision_0003_opens_whole(tmp_path):
    network = load("gauche15")
    with closing(Store(frozen_database(tmp_path, revision="0003"))) as store:
        kept = store.load_network("n")
        live = LiveNetwork("n", network, store, Settings(), lambda: NOW + timedelta(minutes=2), print).load(kept)
        latest, done = (Advice.model_validate_json(document) for _, document in store.list_advice("n", 10))
        basis = store.find_basis("n", done.id)
        snapshot, policy = unpack_snapshot(basis.snapshot, store.find_model("n", basis.model_digest))
        [sums] = store.history.losses("n", NOW - timedelta(hours=1), 3600)
        assert (from_untrusted(kept.document.encode()), snapshot.network) == (network, network)
        assert (live.advice.latest.advice, done.state, policy.max_operations) == (latest, "carried_out", 2)
        assert [(each.topic, each.closed) for each in live.state.point_map] == [("field/16", ("2",))]
        assert [(each.id, each.by) for each in live.tags.in_force()] == [("3", "crew")]
        assert [each.id for each in live.snapshot().operations] == [each.device for each in done.actions]
        assert {each.id for each in load_baseline(kept.baseline)} == {each.device for each in done.actions}
        assert (sums.seconds > 60, sums.saved_kwh > 0, store.outbox.count()) == (True, True, 2)
        assert '"model_stored"' in store.list_audit("n", 100)[-1][1]
        assert Keyring(store.database, None).holder_of("tp_frozen") == ("ops", "operator")


def test_a_restoration_that_was_under_way_in_a_database_of_revision_0004_is_carried_on(tmp_path):
    with closing(Store(frozen_database(tmp_path, revision="0004"))) as store:
        kept, now = store.load_network("n"), NOW + timedelta(minutes=1)
        live = LiveNetwork("n", from_untrusted(kept.document.encode()), store, Settings(), lambda: now, print)
        advice = live.load(kept).advice.current()
        assert (advice.steps_done, [each.branches for each in live.faults.open]) == (2, [("LA2",)])
        for action in advice.actions[2:]:
            live.ingest([reading_of(action.model_dump())], "test")
        assert live.advice.latest.advice.state == "carried_out"


def test_the_history_and_the_forecast_in_a_database_of_revision_0006_open_whole(tmp_path):
    with closing(Store(frozen_database(tmp_path, revision="0006"))) as store:
        kept = store.load_network("plant")
        network = from_untrusted(kept.document.encode())
        live = LiveNetwork("plant", network, store, Settings(), lambda: NOW, print).load(kept)
        history, advice = live.load_history.since(network, 0), live.advice.latest.advice
        snapshot, policy = unpack_snapshot(store.find_basis("plant", advice.id).snapshot, network)
    assert history.values[:, :, 0].ravel().tolist() == pytest.approx([2390] * 4, rel=0.005)
    assert live.forecasts.current.supplied.values[:, 0, 0, 0].max() == pytest.approx(5990, rel=0.005)
    assert advice.expected_violations[0].time.isoformat() == "2026-03-28T17:00:00+01:00"
    assert (
        list(map(str, advise(snapshot, policy).actions)) == list(map(str, advice.actions)) == ["close TIE", "open SA4"]
    )


def test_a_plan_that_was_under_way_at_an_upgrade_is_carried_on(tmp_path):
    """The database is from before local controls: network JSON 1, a baseline of positions, and the earlier policy."""
    now = NOW + timedelta(minutes=2)
    with closing(Store(frozen_database(tmp_path, revision="0003-under-way"))) as store:
        kept = store.load_network("n")
        live = LiveNetwork("n", from_untrusted(kept.document.encode()), store, Settings(), lambda: now, print).load(
            kept
        )
        advice, basis = live.advice.current(), store.find_basis("n", live.advice.current().id)
        snapshot, policy = unpack_snapshot(basis.snapshot, store.find_model("n", basis.model_digest))
        assert (advice.state, advice.steps_done, advice.violations[0].id) == ("accepted", 2, "drop")
        assert (policy.v_target_max_pu, policy.max_operations, len(snapshot.readings)) == (None, 6, 6)
        assert what_if(snapshot, advice.actions, policy).after.loss_kw == pytest.approx(advice.after.loss_kw)
        assert [(each.id, each.offset) for each in live.state.point_map] == [("R1", -16)]
        assert [(each.id, each.steps, each.is_automatic) for each in live.snapshot().operations] == [
            ("C1", 3, False), ("C2", 1, False),
        ]  # fmt: skip

        checking = Run.start(live, Settings().policy_for("n"), is_on_demand=False)
        assert checking.finish(solve(checking.task, None), "test").advice == advice
        live.ingest([reading_of(advice.actions[2].model_dump())], "test")
        assert live.advice.latest.advice.state == "carried_out"
        answer = solve(Run.start(live, Settings().policy_for("n"), is_on_demand=False).task, None)
        assert answer.saved_kw == pytest.approx(advice.before.loss_kw - advice.after.loss_kw)


def test_a_newer_database_is_left_alone(tmp_path):
    with pytest.raises(TiepointError, match="newer Tiepoint"):
        Store(frozen_database(tmp_path, "UPDATE alembic_version SET version_num = '9999';"))


def test_users_text_stays_text(store):
    name = "'); DROP TABLE readings; -- %s ? :x \\ 변전소"
    store.apply(name, Change(NOW, model=to_json(load("baran33"))))
    store.apply(name, Change(NOW, readings=[reading := power(1).model_copy(update={"id": name})]))
    assert (store.network_ids(), store.load_readings(name)) == ([name, "n"], [reading])


@pytest.fixture
def worked(room, database_url):
    """A network with a past: advice carried out, a tag, and an earlier model."""
    control = room(load("baran33"), database_url, max_operations=2)
    control.run()
    control.do(*control.accept().actions)
    control.live.store_model(edited(control.network, lines={"3": {"r_ohm": 0.4}}), "test")
    control.network = control.live.network
    control.live.set_tags([Tag(element="switch", id="3")], "crew")
    control.run()
    control.wait(60)
    control.run()
    return control


def test_the_outbox_keeps_each_advice_until_its_last_revision_is_published(worked):
    outbox = worked.store.outbox
    letters = outbox.waiting()
    assert [each.document for each in letters] == [document for _, document in worked.store.list_advice("n", 9)][::-1]
    worked.run()
    outbox.remove(letters)
    assert [(each.revision, each.document) for each in outbox.waiting()] == [(3, worked.live.advice.latest.document)]
    outbox.remove(outbox.waiting())
    assert outbox.count() == 0
    outbox.add_latest()
    assert [each.advice for each in outbox.waiting()] == [worked.advice.id]
    worked.store.delete_network(
        "n", AuditEntry(time=NOW, event="network_deleted", by="test"), worked.live.advice.latest
    )
    assert [(each.advice, each.document) for each in outbox.waiting()] == [("", worked.live.advice.latest.document)]


def test_pruning_spares_the_latest_the_unpublished_the_days_operations_and_the_audit_trail(worked):
    store, events, later = worked.store, worked.events(), worked.now + timedelta(hours=1)
    first_model = store.find_basis("n", worked.published[0].id).model_digest

    def prune():
        store.history.prune("n", later, later)
        store.history.prune_models("n", worked.live.state.model_digest)
        return len(store.list_advice("n", 9))

    assert store.history.losses("n", NOW - timedelta(days=1), 900)
    assert (prune(), store.find_model("n", first_model)) == (2, load("baran33"))
    store.outbox.remove(store.outbox.waiting())
    assert (prune(), store.history.losses("n", NOW - timedelta(days=1), 900)) == (1, [])
    assert (worked.events(), len(store.load_operations("n", NOW))) == (events, 2)
    with pytest.raises(TiepointError, match="no longer has that model"):
        store.find_model("n", first_model)


def test_energy_saved_is_what_the_advice_carried_out_takes_off(room, database_url):
    control, network = room(load("baran33"), database_url, max_operations=2, hold_s=0), load("baran33")
    advice = control.run()
    before_kw, after_kw = Judged(network).loss_kw, Judged(network, advice.open).loss_kw

    def ten_minutes():
        """The mean loss, saving and offer."""
        control.now = start = (control.now + timedelta(hours=2)).replace(minute=0, second=0)
        control.run(max_operations=0 if control.advice.state == "carried_out" else 2)
        control.wait(599)
        control.run()
        [sums] = control.store.history.losses("n", start, 3600)
        return [6 * sums.loss_kwh, 6 * sums.saved_kwh, 6 * sums.offered_kwh]

    assert ten_minutes() == pytest.approx([before_kw, 0, before_kw - after_kw])
    control.do(*control.accept().actions)
    control.restart()
    assert ten_minutes() == pytest.approx([after_kw, before_kw - after_kw, 0])
    assert [each.device for each in control.advice.actions] == ["37", "28"]
    control.send(switch("33", "closed"), switch("6", "open"))  # Not what is advised.
    assert ten_minutes()[1] == 0


def contents(database):
    tables = (each for each in schema.metadata.sorted_tables if each.name != "leader")
    return {table.name: sorted(map(tuple, database.all(table.select())), key=repr) for table in tables}


def test_a_backup_restores_whole_into_either_kind(worked, postgres, tmp_path):
    create_token(worked.store.database, "ops", "operator", NOW)
    note_heard_until(worked.store.database, "tiepoint", NOW)
    worked.wait(900)
    worked.run()  # A step of load history.
    worked.send(switch("20", "open"))  # A fault event.
    back_up(worked.store.database, tmp_path / "backup.db")
    expected = contents(worked.store.database)
    assert all(expected.values())
    for url in (str(tmp_path / "new.db"), postgres.new_database()):
        assert run("restore", tmp_path / "backup.db", "--db", url).exit_code == 0
        with closing(Store(url)) as store:
            assert contents(store.database) == expected
            store.delete_network("n", AuditEntry(time=NOW, event="network_deleted", by="test"))
            assert "network_deleted" in store.list_audit("n", 1)[0][1]
            with pytest.raises(TiepointError, match="already in use"):
                restore(tmp_path / "backup.db", store.database)


def test_a_backup_changes_neither_its_source_nor_another_file(tmp_path):
    old = frozen_database(tmp_path)
    assert run("backup", tmp_path / "copy.db", "--db", old).exit_code == 0
    for path in (old, tmp_path / "copy.db"):
        with closing(Database(str(path))) as database:
            assert database.revision() == "0001"
    assert "already exists" in run("backup", tmp_path / "copy.db", "--db", old).stderr
    assert "no database at" in run("backup", tmp_path / "other.db", "--db", tmp_path / "typo.db").stderr
    assert "cannot be written" in run("backup", tmp_path / "no" / "other.db", "--db", old).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["copy.db", "old.db"]


def test_one_lease_at_a_time(store, database_url):
    with closing(Database(database_url)) as other:
        first, second = lease_on(store.database), lease_on(other)
        assert (first.renew(), second.renew(), first.is_held, second.is_held) == (True, False, True, False)
        first.release()
        eventually(second.renew)
        assert (first.renew(), first.is_held, second.is_held) == (False, False, True)
        second.release()
        first.release()


@pytest.fixture
def pooled_url(postgres):
    with postgres.behind_pgbouncer() as url:
        yield url


def test_behind_pgbouncer_one_daemon_leads_and_all_else_works(pooled_url, postgres, room, tmp_path):
    control = room(load("baran33"), pooled_url)
    with closing(Database(pooled_url)) as other:
        first, second = lease_on(control.store.database), lease_on(other)
        for _ in range(10):  # Often enough for the driver to want to prepare its statements.
            assert (first.renew(), second.renew()) == (True, False)
            control.send(switch("20", "closed"))
        assert control.run(method="ibe").status == "recommended"
        assert back_up(other, tmp_path / "backup.db")["advice"] == 1
        holders = "pg_stat_activity JOIN pg_locks USING (pid) WHERE locktype = 'advisory'"
        assert postgres.run(f"SELECT FROM {holders} AND backend_xmin IS NULL") == 1  # It holds back no vacuum.
        with other.engine.connect() as connection:
            assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "0"  # No setting is left to others.
        first.release()
        eventually(second.renew, 3)
        assert (first.renew(), first.is_held, second.is_held) == (False, False, True)
        second.release()
        first.release()


@pytest.mark.parametrize("is_pooled", [False, True])
def test_a_holder_that_has_lost_its_lock_unawares_can_neither_write_nor_overlap(postgres, request, is_pooled):
    url = request.getfixturevalue("pooled_url") if is_pooled else postgres.new_database()
    with closing(Store(url)) as store, closing(Database(url)) as other:
        first, second = lease_on(store.database), lease_on(other)
        assert first.renew()
        postgres.run("SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'")
        eventually(second.renew)
        assert (first.is_held, second.is_held) == (False, True)
        with pytest.raises(TiepointError, match="no longer holds"):
            store.apply("n", Change(NOW, model=to_json(load("baran33"))))
        first.release()
        second.release()
