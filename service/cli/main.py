"""The `tiepoint` command, with every subcommand registered."""

from service.cli import administering, advising, networks, planning, replaying, serving
from service.cli.app import app

__all__ = ["administering", "advising", "app", "networks", "planning", "replaying", "serving"]
