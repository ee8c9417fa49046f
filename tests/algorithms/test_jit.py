import subprocess
import sys

import pytest

from tests.support.networks import ROOT

SCRIPT = """
from numba.core import caching
{damage}
from algorithms.jit import kernel

@kernel
def twice(value):
    return 2 * value

print(twice(21), type(twice._cache).__name__, sum(twice.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(
    ("damage", "cache"), [("", "_KernelCache"), ("del caching.UserWideCacheLocator", "FunctionCache")]
)
def test_kernels_are_cached_even_if_numbas_private_classes_change(tmp_path, damage, cache):
    script = tmp_path / "doubling.py"
    script.write_text(SCRIPT.format(damage=damage))
    runs = [subprocess.check_output([sys.executable, script], cwd=ROOT, text=True).split() for _ in range(2)]
    assert runs == [["42", cache, "0"], ["42", cache, "1"]]
