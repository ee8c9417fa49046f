"""Prepares a worker process for its first run. Each worker imports this, so it must import little itself."""

from collections.abc import Callable

from service.operations.logs import configure_logging


def prepare_worker(log_level: str, log_format: str, load_kernels: Callable[[], None] | None) -> None:
    configure_logging(log_level, log_format)
    if load_kernels:
        load_kernels()
