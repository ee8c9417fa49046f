"""Internal. Makes a model that is kept for long a third smaller, without changing what it holds."""

import functools
import sys

from algorithms.model.consistency import ELEMENT_NAMES
from algorithms.model.network import Network


@functools.cache
def _plain_twin(name: str) -> type:
    return type(name, (), {})


def compacted(network: Network) -> Network:
    """The same object. Its elements share their ids, and one table of field names, as plain Python objects do."""
    for collection in ELEMENT_NAMES:
        for element in getattr(network, collection):
            twin = _plain_twin(type(element).__name__)()
            for name, value in vars(element).items():
                setattr(twin, name, sys.intern(value) if type(value) is str else value)
            object.__setattr__(element, "__dict__", vars(twin))
    return network
