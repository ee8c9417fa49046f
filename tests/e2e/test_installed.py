import subprocess
import sys
import zipfile

from tests.support.networks import ROOT

PACKAGES = ("service", "adapters", "algorithms")


def test_the_wheel_holds_every_source_and_data_file(tmp_path):
    """`.ci/install-check` goes on to install and run it, which needs a package index."""
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    [wheel] = tmp_path.glob("*.whl")
    files = (path for package in PACKAGES for path in (ROOT / package).rglob("*") if path.is_file())
    expected = {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info" not in name} == expected
