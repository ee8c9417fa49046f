"""The `tiepoint` command, with every subcommand registered."""

from service.cli import administering, advising, looking_ahead, networks, normal_state, planning, replaying, serving
from service.cli.app import app

__all__ = [
    "administering",
    "advising",
    "app",
    "looking_ahead",
    "networks",
    "normal_state",
    "planning",
    "replaying",
    "serving",
]
