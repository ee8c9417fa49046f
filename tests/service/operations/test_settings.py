import pytest

from adapters.mqtt.broker import Broker
from algorithms.model import TiepointError
from service.operations.settings import CAUTIOUS_POLICY, Settings, load_settings, with_overrides
from tests.support.networks import ROOT


def settings_from(tmp_path, text, **flags):
    (tmp_path / "tiepoint.toml").write_text(text, encoding="utf-8-sig")
    return load_settings(tmp_path / "tiepoint.toml", flags)


def test_flags_beat_the_environment_which_beats_the_file(tmp_path, monkeypatch):
    for name, value in {
        "PORT": "2",
        "INTERVAL_S": "20",
        "POLICY__METHOD": "ibe",
        "POLICY__MAX_OPERATIONS": "4",
    }.items():
        monkeypatch.setenv(f"TIEPOINT_{name}", value)
    settings = settings_from(
        tmp_path, "port = 1\ninterval_s = 10\nworkers = 7\n[policy]\nmethod = 'aga'\nseed = 9", port=3, host=None
    )
    policy = settings.policy_for("any")
    assert (settings.port, settings.interval_s, settings.workers, settings.host) == (3, 20, 7, "127.0.0.1")
    assert (policy.method, policy.max_operations, policy.seed, policy.manual_switches) == ("ibe", 4, 9, False)


def test_a_network_has_its_own_policy_interval_and_path(tmp_path):
    (tmp_path / "north").mkdir()
    settings = settings_from(
        tmp_path, "[networks.North]\npath = 'north'\ninterval_s = 5\npolicy = {max_operations = 'none', locked = ['7']}"
    )
    assert (settings.policy_for("North").max_operations, settings.policy_for("other").max_operations) == (None, 6)
    assert (settings.intervals_for("North"), settings.intervals_for("other")) == ({"": 5}, {"": 60})
    assert settings.networks["North"].path == str(tmp_path / "north")
    assert with_overrides(settings.policy_for("North"), {"locked": ["9"]}).locked == ("7", "9")


def test_the_target_band_can_be_switched_off_at_either_end(tmp_path, monkeypatch):
    monkeypatch.setenv("TIEPOINT_POLICY__V_TARGET_MIN_PU", "none")
    settings = settings_from(tmp_path, "[networks.North.policy]\nv_target_max_pu = 'none'")
    policies = (settings.policy_for("other"), settings.policy_for("North"))
    assert [(each.v_target_min_pu, each.v_target_max_pu) for each in policies] == [(None, 1.05), (None, None)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("prot = 1", "field prot: is not a known field"),
        ("port = 70000", "field port"),
        ("interval_s = nan", "field interval_s"),
        ("port = \n", "broken TOML.*line 1"),
        ("[networks.a.policy]\nmax_ops = 2", "field max_ops"),
        ("token_file = 'nowhere'", "nowhere: cannot be read"),
        ('mqtt_ca_file = "certs\\new.pem"', "single quotes"),
        ("scada_topics = ['a/#/b']", "topic filter"),
        ("retention_days = 0", "field retention_days"),
        ("token = 'short'", "16 characters"),
    ],
)
def test_bad_settings_say_why(tmp_path, text, message):
    with pytest.raises(TiepointError, match=message):
        settings_from(tmp_path, text)


def test_a_guessed_code_page_and_an_empty_file_are_mentioned(tmp_path):
    (tmp_path / "korean.toml").write_text("scada_topics = ['변전소/#']", encoding="cp949")
    settings = load_settings(tmp_path / "korean.toml", {})
    assert (settings.scada_topics, "CP949" in settings.warnings[0]) == (("변전소/#",), True)
    assert "sets nothing" in settings_from(tmp_path, "").warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("flat_topics = true", "needs a broker"),
        ("mqtt = 'mqtt://localhost'\nmqtt_ca_file = 'ca.pem'", "should start with mqtts"),
        ("mqtt = 'mqtts://localhost'\nmqtt_ca_file = 'tiepoint.toml'", "mqtt_ca_file: cannot use"),
        ("mqtt = 'mqtt://localhost'\nmqtt_password_file = 'secret'", "needs mqtt_username"),
    ],
)
def test_broker_settings_that_would_do_nothing_are_refused(tmp_path, text, message):
    with pytest.raises(TiepointError, match=message):
        settings_from(tmp_path, text).broker()


def test_the_example_file_shows_the_defaults():
    settings = load_settings(ROOT / "config" / "tiepoint.toml", {})
    assert settings.policy_for("other") == CAUTIOUS_POLICY
    assert settings.model_dump(exclude={"policy", "networks"}) == Settings().model_dump(exclude={"policy", "networks"})


def test_a_broker_url_keeps_its_password_out_of_sight():
    broker = Broker.from_url("mqtts://scada:p%40ss@localhost")
    assert (broker.port, broker.uses_tls, broker.username, broker.password) == (8883, True, "scada", "p@ss")
    assert "p@ss" not in f"{broker} {broker!r}"
    with pytest.raises(TiepointError) as caught:
        Broker.from_url("http://scada:secret@localhost")
    assert "secret" not in str(caught.value)
