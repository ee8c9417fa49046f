"""The process's entry."""

import gc
import sys


def main() -> None:
    # Collecting during the imports costs a quarter of a short study's time and frees nothing. The daemon turns it on.
    gc.disable()
    from service.cli.main import app

    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app()
    finally:
        gc.freeze()
