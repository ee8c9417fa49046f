"""Tunes Python's garbage collector, thread switching and heap, so that a large fleet does not stall requests."""

import contextlib
import ctypes
import gc
import itertools
import sys
import threading

_YOUNG_EVERY_S, _ROUNDS_TO_A_COUNT = 0.5, 60
_GROWTH_TO_A_FULL_COLLECTION = 1.25
_M_ARENA_MAX, _ARENAS = -8, 2


def tune_interpreter(stopping: threading.Event) -> None:
    gc.collect()
    gc.freeze()  # What is loaded by now lasts, and scanning it again would stall requests.
    gc.set_threshold(50_000)  # A batch of readings is thousands of objects, none of them in a cycle.
    gc.enable()
    sys.setswitchinterval(0.001)  # A request waits this long for a busy solver each time it takes the lock back.
    with contextlib.suppress(AttributeError, OSError, TypeError):  # Only glibc has it.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, _ARENAS)  # Or what one thread frees is kept for that thread alone.
    threading.Thread(target=_collect, args=(stopping,), name="collector", daemon=True).start()


def _collect(stopping: threading.Event) -> None:
    """Each reading frees the one before, so Python sees no growth, and would let a whole fleet's gather as young."""
    blocks = sys.getallocatedblocks()
    for turn in itertools.count(1):
        if stopping.wait(_YOUNG_EVERY_S):
            return
        gc.collect(1)
        # A full collection stalls a large fleet for a second, and finds nothing unless memory has grown.
        if not turn % _ROUNDS_TO_A_COUNT and sys.getallocatedblocks() > _GROWTH_TO_A_FULL_COLLECTION * blocks:
            gc.collect()
            blocks = sys.getallocatedblocks()
