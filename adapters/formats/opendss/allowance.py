"""Bounds the memory and the processor time of the process that hosts OpenDSS, by the size of the script's files.

One short line can ask the engine for a billion points, and a few files that redirect to each other never end.
"""

import sys
from pathlib import Path

TOO_DEMANDING = "asks OpenDSS for far more memory or time than a circuit of its size needs"
_BASE_BYTES, _BYTES_PER_BYTE = 200 * 2**20, 300
_BASE_S, _S_PER_BYTE = 2.5, 60 / 2**20


class Allowance:
    """It holds on Linux. Elsewhere only the parent's timeout does."""

    def __init__(self) -> None:
        self._files: set[Path] = set()
        self._most_bytes = 0
        if sys.platform == "linux":
            import resource

            import numpy as np

            np.linalg.inv(np.eye(3, dtype=complex))  # It reserves its buffers at first use.
            self._most_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        self._grant(_BASE_BYTES, _BASE_S)

    def grant_for(self, path: Path) -> None:
        """A file counts once, however often it is read."""
        if (path := path.resolve()) not in self._files and path.is_file():
            self._files.add(path)
            self._grant(_BYTES_PER_BYTE * (size := path.stat().st_size), _S_PER_BYTE * size)

    def _grant(self, more_bytes: int, more_s: float) -> None:
        if sys.platform == "linux":
            import resource
            import signal

            self._most_bytes += more_bytes
            hard = resource.getrlimit(resource.RLIMIT_AS)[1]
            soft = self._most_bytes if hard == resource.RLIM_INFINITY else min(self._most_bytes, hard)
            resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
            signal.setitimer(signal.ITIMER_PROF, signal.getitimer(signal.ITIMER_PROF)[0] + more_s)
