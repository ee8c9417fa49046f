"""Internal. Packs a task and its model apart, so that a worker which has the model need not be sent it again."""

import pickle
import zlib
from dataclasses import replace

from algorithms.advice.live_run import Task
from algorithms.model import Network
from algorithms.model.per_network import once_per_network


@once_per_network
def pack_model(network: Network) -> bytes:
    return zlib.compress(pickle.dumps(network), 1)


def unpack_model(model: bytes) -> Network:
    network: Network = pickle.loads(zlib.decompress(model))
    return network


def pack_task(task: Task) -> bytes:
    return pickle.dumps(replace(task, snapshot=replace(task.snapshot, network=None)))  # type: ignore[arg-type]


def unpack_task(packed: bytes, network: Network) -> Task:
    bare: Task = pickle.loads(packed)
    return replace(bare, snapshot=replace(bare.snapshot, network=network))
