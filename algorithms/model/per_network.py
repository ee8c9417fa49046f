"""Internal. Work that is done once for each version of a network."""

import contextlib
import functools
import gc
import weakref
from collections.abc import Callable, Iterator
from typing import TypeVar

from algorithms.model.network import Network

Result = TypeVar("Result")


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For building a large model. None of it is garbage, and the collector would scan it over and over as it grows."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def once_per_network(derive: Callable[[Network], Result]) -> Callable[[Network], Result]:
    """Keep the result for as long as the network lives. The result must not refer to the network.

    The key is identity: hashing a large model costs more than most of what is derived from it, and a cache on the
    model itself would survive `model_copy(update=...)`.
    """
    results: dict[int, Result] = {}

    @functools.wraps(derive)
    def cached(network: Network) -> Result:
        key = id(network)
        if key not in results:
            with collector_paused():
                results[key] = derive(network)
            weakref.finalize(network, results.pop, key, None)
        return results[key]

    return cached
