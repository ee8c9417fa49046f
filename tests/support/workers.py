"""What tests ask a worker process. It is apart from them, since the worker must import it."""

import os

from adapters.workers import in_worker


def models_kept():
    """Its process's number, and by network the identity of each model."""
    return os.getpid(), {key: id(network) for key, network in in_worker._models.items()}
