import json

import pytest

from tests.support.cli import answer, run
from tests.support.networks import load, scaled
from tests.support.pgm import Judged
from tests.support.weeks import readings_at

BARAN33 = load("baran33")
FACTORS = (0.6, 0.7, 0.9, 0.8)


@pytest.fixture
def recording(tmp_path):
    readings = [each for hour, factor in enumerate(FACTORS) for each in readings_at(BARAN33, 60 * hour, [factor] * 33)]
    rows = (f"{each.element},{each.id},{each.quantity},{each.value},{each.time.isoformat()}" for each in readings[::-1])
    (tmp_path / "day.csv").write_text("\n".join(["element,id,quantity,value,time", *rows]))
    return tmp_path / "day.csv"


def test_a_replay_counts_the_energy_that_power_grid_model_does(recording):
    result = answer("replay", "baran33", recording)

    def energy_kwh(opened):
        return pytest.approx(sum(Judged(scaled(BARAN33, factor), opened).loss_kw for factor in FACTORS))

    assert (result["hours"], result["recorded"]["energy_loss_kwh"]) == (4, energy_kwh(None))
    assert result["every_step"]["energy_loss_kwh"] == energy_kwh(["7", "9", "14", "32", "37"])
    assert (result["every_step"]["operations"], result["instants"][0]["advised_operations"]) == (8, 6)
    assert 95 < result["saving_kept_pct"] < 100


def test_it_prints_a_table_and_saves_a_plot(recording, tmp_path):
    result = run("replay", "baran33", recording, "--plot", tmp_path / "day.png")
    assert "Every step" in result.stdout
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")


def test_readings_without_times_are_refused(tmp_path):
    (tmp_path / "now.json").write_text(
        json.dumps({"readings": [{"element": "load", "id": "2", "quantity": "p_kw", "value": 1}]})
    )
    result = run("replay", "baran33", tmp_path / "now.json")
    assert (result.exit_code, "needs a time on every reading" in result.stderr) == (2, True)
