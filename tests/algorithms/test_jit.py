import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from algorithms import kernel_cache
from algorithms.constraints.excess import is_better
from algorithms.jit import kernel
from algorithms.kernel_cache import CacheFile
from tests.support.networks import ROOT

SCRIPT = """
import os, sys
exec(sys.argv[1])
from algorithms.jit import kernel

@kernel
def times(value, factor):
    return factor * value

@kernel
def fivefold(value):
    return times(value, 2) + times(value, 3)

exec(sys.argv[2])
print(fivefold(4), type(fivefold).__name__, sum(fivefold.stats.cache_hits.values()))
"""
NAME_WHAT_IS_BUILT = """
from algorithms import kernel_compiler
for each in (kernel_compiler._Callee, kernel_compiler.Kernel):
    each._build = lambda self, types, build=each._build: print(self.__name__, self.step) or build(self, types)
"""
ON_ANOTHER_PROCESSOR = """
from llvmlite import binding
binding.get_host_cpu_name = lambda: "another"
binding.get_host_cpu_features = lambda: binding.FeatureMap(another=True)
"""
AS_ANOTHER_USER = "\nos.getuid() or os.setuid(65534)"


@pytest.fixture
def folder():
    """Other users may enter it, unlike `tmp_path`."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        Path(name, "script.py").write_text(SCRIPT)
        yield Path(name)


def start(folder, before="", after=NAME_WHAT_IS_BUILT):
    settings = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(folder / "cache"), "NUMBA_CPU_NAME": "generic"}
    command = [sys.executable, folder / "script.py", before, after]
    return subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE, text=True)


def lines(process):
    return process.communicate()[0].splitlines()


def test_processes_compile_each_kernel_once_between_them_and_a_read_only_cache_serves_anywhere(folder):
    first, second = start(folder), start(folder)
    built = ["fivefold callee", "fivefold entry", "times callee"]
    assert sorted(lines(first) + lines(second)) == ["20 Kernel 0"] * 2 + built

    for path in folder.rglob("*"):
        os.utime(path, (1, 1))
        path.chmod(0o555)
    assert lines(start(folder, ON_ANOTHER_PROCESSOR, NAME_WHAT_IS_BUILT + AS_ANOTHER_USER)) == ["20 Kernel 0"]


def test_kernels_are_cached_even_if_numbas_private_classes_change(folder):
    damage = "from numba.core import codegen; del codegen.JITCodeLibrary"
    assert [lines(start(folder, damage, "")) for _ in range(2)] == [["20 CPUDispatcher 0"], ["20 CPUDispatcher 1"]]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_folders", lambda: ((tmp_path,), tmp_path))
    return tmp_path


def test_a_file_serves_only_its_source_types_and_processor_and_not_once_it_is_damaged(cache, monkeypatch):
    CacheFile("sweep", "old", "floats").write(b"before")
    CacheFile("sweep", "new", "floats").write(b"code")
    assert CacheFile("sweep", "new", "floats").read() == b"code"
    assert CacheFile("sweep", "old", "floats").read() is CacheFile("sweep", "new", "ints").read() is None
    with monkeypatch.context() as patch:
        patch.setattr(kernel_cache, "_processor", lambda: "another")
        assert CacheFile("sweep", "new", "floats").read() is None
    (path,) = cache.iterdir()
    path.write_bytes(path.read_bytes()[:-1])
    assert CacheFile("sweep", "new", "floats").read() is None


def test_a_kernels_stamp_follows_the_kernels_that_it_imports(tmp_path, monkeypatch):
    kernel_cache.source_stamp()
    monkeypatch.setattr(kernel_cache, "_PACKAGE", package := tmp_path / "algorithms")
    package.mkdir()
    (package / "caller.py").write_text("from algorithms.callee import f\n@kernel")
    stamps = []
    for source in ("@kernel # 1", "@kernel # 2", "@kernel # 1"):
        (package / "callee.py").write_text(source)
        kernel_cache._kernel_sources.cache_clear()
        stamps.append(kernel_cache.source_stamp(package / "caller.py"))
    assert stamps[0] == stamps[2] != stamps[1]


@kernel
def _checked(value):
    if value < 0:
        raise ValueError("negative")
    return value


@kernel
def _first(values):
    return _checked(values[0])


def test_an_error_in_a_callee_reaches_python():
    assert _first(np.ones(1)) == 1
    with pytest.raises(ValueError, match="negative"):
        _first(-np.ones(1))


def test_a_call_with_types_that_were_not_precompiled_is_noticed(_clean_start):
    assert eval("is_better(0.0, 1.0, 0.0, 2.0, 0)", {"is_better": is_better})  # As if from the product.
    assert _clean_start.pop().endswith("calls is_better with ['int64']")
