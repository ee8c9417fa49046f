"""The first start after an install: how soon the console answers, the first advice comes and all is compiled.

Each case runs a fresh copy of the source, which has neither Python's bytecode nor compiled kernels.
With `--demo`, it leaves out the other commands.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil

from benchmarks.common import header, row
from tests.support.networks import ROOT
from tests.support.servers import free_port

PATIENCE_S = 300
TIEPOINT = [sys.executable, "-c", "from service.cli.entry import main; main()"]


@contextlib.contextmanager
def fresh_install():
    """Yields the options that start a process in it."""
    with tempfile.TemporaryDirectory() as folder:
        for package in ("algorithms", "adapters", "service"):
            shutil.copytree(ROOT / package, Path(folder, package), ignore=shutil.ignore_patterns("__pycache__"))
        environment = os.environ | {"PYTHONPATH": folder, "NUMBA_CACHE_DIR": f"{folder}/kernels"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        yield {"cwd": folder, "env": environment, "stdout": subprocess.DEVNULL}


def core_seconds(process):
    """With those of its children, ended or not."""
    return sum(sum(each.cpu_times()[:4]) for each in (process, *process.children(recursive=True)))


def demo(install):
    """Seconds and core-seconds until the console answers, an advice is not withheld, and no compiler is left."""
    port, started = free_port(), time.perf_counter()

    def seconds_until(is_so):
        while time.perf_counter() < started + PATIENCE_S and process.poll() is None:
            with contextlib.suppress(httpx.ConnectError, psutil.NoSuchProcess):
                if is_so():
                    return time.perf_counter() - started, core_seconds(process)
            time.sleep(0.1)
        sys.exit("The demo has stopped, or gives no advice.")

    def has_advice():
        latest = http.get("/api/v1/networks/demo/advice/latest")
        return latest.is_success and latest.json()["status"] != "withheld"

    def is_compiled():
        return not any("service.runs.precompile" in each.cmdline() for each in process.children())

    with (
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE_S, trust_env=False) as http,
        psutil.Popen([*TIEPOINT, "demo", "--port", str(port)], **install) as process,
    ):
        try:
            return [seconds_until(each) for each in (lambda: http.get("/").is_success, has_advice, is_compiled)]
        finally:
            if process.poll() is None:
                process.terminate()


def command(install, *arguments):
    started, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([*TIEPOINT, *arguments], check=True, **install)
    return time.perf_counter() - started, sum(os.times()[2:4]) - before


def main():
    with fresh_install() as install:
        (console, advice, compiled), (console_again, advice_again, _) = demo(install), demo(install)
    cases = [
        ("`demo`: the console answers", console, 5),
        ("`demo`: the first advice", advice, 40),
        ("`demo`: all is compiled", compiled, ""),
        ("`demo`, started again: the console answers", console_again, ""),
        ("`demo`, started again: the first advice", advice_again, ""),
    ]
    for arguments in () if "--demo" in sys.argv else (("advise", "baran33"), ("precompile",)):
        with fresh_install() as install:
            cases.append((f"`{' '.join(arguments)}`", command(install, *arguments), ""))
    header(f"The first start, on {len(os.sched_getaffinity(0))} cores", "Case", "Seconds", "Target", "Core-seconds")
    for case, (wall_s, core_s), target_s in cases:
        row(case, f"{wall_s:.1f}", target_s, f"{core_s:.1f}")


if __name__ == "__main__":
    main()
