"""Fills the kernels' cache on all cores. Run as a module, it compiles each part that its standard input names."""

import contextlib
import gc
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from algorithms.kernel_cache import CacheFile, can_store, package_stamp
from service.runs import warmup

# Each takes up to 450 MB, and more would only wait for the longest part.
_MOST_COMPILERS = 4
_BACKGROUND_NICENESS = 10


def _receipt(part: str) -> CacheFile:
    """It exists once the part has been compiled from the present source."""
    return CacheFile("part", package_stamp(Path(warmup.__file__)), part)


def missing_parts(parts: Iterable[str]) -> list[str]:
    return [part for part in dict.fromkeys(parts) if _receipt(part).read() is None]


def compile_part(part: str) -> None:
    """Compile or load its kernels in this process."""
    warmup.PARTS[part]()
    if missing_parts([part]):
        _receipt(part).write(b"")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def collect_seldom() -> None:
    """The compiler leaves much garbage, but collecting it at the usual pace takes a tenth of its time."""
    gc.set_threshold(200_000, 50, 50)
    gc.enable()


class Precompiler:
    """Compiles the parts that the cache lacks in other processes.

    It only saves time. Whatever it fails to compile is compiled by the run that needs it, which reports the cause.
    """

    def __init__(self) -> None:
        self._changed, self._is_stopped, self._feeders = threading.Condition(), False, 0
        self._queue: deque[str] = deque()
        self._awaited: list[str] = []
        self._compilers: list[subprocess.Popen[bytes]] = []

    def run(self, needed: Sequence[str], on_progress: Callable[[str], None], later: Iterable[str] = ()) -> None:
        """Return once the needed parts are done. Those for `later` go on in the background until `stop`."""
        self._queue.extend(missing_parts([*needed, *later]) if can_store() else ())
        self._awaited = [part for part in self._queue if part in needed]
        count, self._feeders = len(self._awaited), min(_cores(), _MOST_COMPILERS, len(self._queue))
        for _ in range(self._feeders):
            threading.Thread(target=self._feed_a_compiler, name="precompile", daemon=True).start()
        told: list[str] = []
        while told := self._awaited_after(told):
            on_progress(
                f"compiling the kernels, once after each install: {count - len(told)} of {count} parts "
                f"are done; waiting for {told[0]}" + (f" and {len(told) - 1} more" if told[1:] else "")
            )

    def _awaited_after(self, told: list[str]) -> list[str]:
        """Wait for news. Nothing is awaited once no compiler is left."""
        with self._changed:
            self._changed.wait_for(lambda: self._awaited != told or not (self._awaited and self._feeders))
            return self._awaited if self._feeders else []

    def stop(self) -> None:
        """Each kernel is stored as soon as it is compiled, so the next start goes on from here."""
        with self._changed:
            self._is_stopped = True
            for compiler in self._compilers:
                compiler.kill()
                compiler.wait()

    def _feed_a_compiler(self) -> None:
        try:
            with contextlib.suppress(OSError), self._new_compiler() as compiler:
                assert compiler.stdin and compiler.stdout
                while part := self._next_part():
                    if part not in self._awaited and hasattr(os, "setpriority"):
                        with contextlib.suppress(PermissionError):
                            os.setpriority(os.PRIO_PROCESS, compiler.pid, _BACKGROUND_NICENESS)
                    compiler.stdin.write(f"{part}\n".encode())
                    if not compiler.stdout.readline():
                        return
                    with self._changed:
                        self._awaited = [each for each in self._awaited if each != part]
                        self._changed.notify_all()
        finally:
            with self._changed:
                self._feeders -= 1
                self._changed.notify_all()

    def _next_part(self) -> str | None:
        with self._changed:
            return self._queue.popleft() if self._queue and not self._is_stopped else None

    def _new_compiler(self) -> subprocess.Popen[bytes]:
        with self._changed:
            compiler = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            )
            self._compilers.append(compiler)
            return compiler


if __name__ == "__main__":
    collect_seldom()
    for line in sys.stdin:
        compile_part(line.strip())
        print(flush=True)
    os._exit(0)  # Taking the compiler's objects apart would cost a second.
