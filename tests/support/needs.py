"""What a test needs from outside. Without it the test skips and says so; under CI it fails."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.networks import SHARED

_LIBRARIES = ("/usr/lib", "/usr/lib64", "/usr/local/lib")


def _missing(what):
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI needs {what}")
    pytest.skip(f"needs {what}")


def shared(*parts):
    if not SHARED.is_dir():
        _missing("the ../shared folder")
    return SHARED.joinpath(*parts)


def program(name):
    folders = [os.environ["PATH"], "/usr/sbin", *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"))[::-1])]
    return shutil.which(name, path=os.pathsep.join(folders)) or _missing(f"the {name} program")


def library(name):
    found = (path for pattern in (name, f"*/{name}") for root in _LIBRARIES for path in Path(root).glob(pattern))
    return next(found, None) or _missing(f"the library {name}")
