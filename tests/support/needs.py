"""What a test needs from outside. Without it the test skips and says so; under CI it fails."""

import os
import shutil

import pytest

from tests.support.networks import SHARED


def _missing(what):
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI needs {what}")
    pytest.skip(f"needs {what}")


def shared(*parts):
    if not SHARED.is_dir():
        _missing("the ../shared folder")
    return SHARED.joinpath(*parts)


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or _missing(f"the {name} program")
