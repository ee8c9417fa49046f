"""The commands in the manual's `console` blocks print what it shows. Those of one page run in turn in one terminal."""

from pathlib import Path

import pytest

from service.cli import display
from tests.support import needs
from tests.support.terminal import Terminal, commands_of, is_as_shown

ROOT = Path(__file__).parent.parent
PAGES = (
    *("tutorial-study", "tutorial-gateway", "tutorial-fault"),
    *("advice", "cim", "estimation", "faults", "looking-ahead", "methods", "networks", "operating", "orders"),
    *("planning", "protection", "scada", "api", "console"),
)


@pytest.fixture
def terminal(tmp_path, monkeypatch):
    """In a stand-in for the repository's folder, so that the files which the commands write go with it."""
    (folder := tmp_path / "tiepoint").mkdir()
    for name in ("docs", "config", "tests"):
        (folder / name).symlink_to(ROOT / name)
    monkeypatch.chdir(folder)
    monkeypatch.setattr(display._console, "width", 120)
    opened = Terminal()
    yield opened
    opened.close()


@pytest.mark.parametrize("page", PAGES)
def test_each_command_prints_what_the_page_shows(page, terminal, tmp_path):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    commands = list(commands_of(text))
    assert commands
    if "../shared/" in text:
        (tmp_path / "shared").symlink_to(needs.shared().resolve())
    for command, shown in commands:
        output = terminal.output_of(command, shown)
        assert is_as_shown(output, shown), f"$ {command}\n{output}\nThe page shows:\n{shown}"


@pytest.mark.parametrize(
    ("shown", "is_same"),
    [
        ("Loss is\n70.1 kW. Done.", True),
        ("Loss is ... Done.", True),
        ("Loss is 70.2 kW. Done.", False),
        ("Loss is 70.1 kW.", False),
        ("Done. ...", False),
        ("", False),
    ],
)
def test_only_line_breaks_and_what_is_left_out_may_differ(shown, is_same):
    assert is_as_shown("Loss is 70.1 kW.  Done.\n", shown) == is_same
