"""The `tiepoint` command, with every subcommand registered."""

from service.cli import advising, networks, planning, replaying, serving
from service.cli.app import app

__all__ = ["advising", "app", "networks", "planning", "replaying", "serving"]
