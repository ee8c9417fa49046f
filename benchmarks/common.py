"""Timing and printing."""

import statistics
import sys
import time

from tests.support.networks import SHARED, load


def shared_network(name):
    if not SHARED.is_dir():
        sys.exit("The benchmarks need the ../shared folder.")
    return load(SHARED / "networks" / name)


def seconds(job):
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def median_seconds(*jobs, repeats=30):
    """The jobs take turns, so that a slow spell of the machine falls on all alike. Each runs warm."""
    turns = [[(job(), seconds(job))[1] for job in jobs] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*turns, strict=True)]


def header(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
