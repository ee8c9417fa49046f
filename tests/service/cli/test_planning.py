import pytest
from PIL import Image

from tests.support.cli import answer, run

STUDY = """
max_sites = 1
candidates = ["14", "30"]
[[levels]]
load = 1.0
hours = 8760
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_file_and_its_plot(tmp_path, encoding):
    (tmp_path / "study.toml").write_text(STUDY, encoding, newline="\r\n")
    result = answer("place-capacitors", "baran33", "--study", tmp_path / "study.toml", "--plot", tmp_path / "plot.png")
    assert [each["bus"] for each in result["placements"]] == ["30"]
    assert result["annual_cost_before"] == pytest.approx(202.677 * 8760 * 0.06, rel=1e-5)
    assert len(Image.open(tmp_path / "plot.png").getcolors(1 << 16)) > 50


def test_both_studies_print_for_people(tmp_path):
    assert "pays back in 0.14 years" in run("place-capacitors", "baran69").stdout
    assert (
        "Left out: 16, 27, 33, 34, 35."
        in run("route", "baran33", "--objective", "investment", "--plot", tmp_path / "a.svg").stdout
    )
    assert "Investment" in (tmp_path / "a.svg").read_text()
    assert answer("route", "baran33", "--v-min", 0.99)["status"] == "infeasible"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site_cost = ", "study.toml: broken TOML"),
        ("site_costs = 1", "study.toml, study, field site_costs: is not a known field"),
        ("step_kvar = -50", "field step_kvar: should be greater than"),
        ('candidates = ["99"]', "study.toml, study, field candidates: unknown bus '99'"),
        ("levels = [{load = 1, hours = 9000}]", "the levels last 9,000 hours"),
        ("levels = [{load = 60, hours = 10}]", "field levels.0.load"),
        ('{"max_sites": 1.5}', "field max_sites"),
    ],
)
def test_a_bad_study_file_is_named(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    result = run("place-capacitors", "baran33", "--study", tmp_path / "study.toml")
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


@pytest.mark.parametrize("name", ["plot.bmp", "nowhere/plot.png"])
def test_a_plot_that_cannot_be_saved_is_refused_before_the_study(tmp_path, name):
    result = run("route", "baran33", "--plot", tmp_path / name)
    assert (result.exit_code, result.stdout) == (2, "")
