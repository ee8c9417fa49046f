"""Starts the `tiepoint` command, with the interpreter set up for a quick start."""

import gc
import os
import sys


def main() -> None:
    # Collecting during the imports costs a quarter of a short study's time and frees nothing. The daemon turns it on.
    gc.disable()
    # The searches keep the cores busy themselves, and idle threads of BLAS would spin against them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from service.cli.main import app

    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app()
    finally:
        gc.freeze()
