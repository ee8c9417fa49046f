"""Internal. A seeded generator for kernels (SplitMix64), whose state is an array so that each search owns its own."""

import numpy as np
from numpy.typing import NDArray

from algorithms.jit import kernel_inlined

Stream = NDArray[np.uint64]


def new_stream(seed: int, *branch: int) -> Stream:
    """Seed a random stream. Streams of one seed and different branches are independent."""
    return np.random.SeedSequence(seed, spawn_key=branch).generate_state(1, np.uint64).astype(np.uint64)


@kernel_inlined
def uniform(stream: Stream) -> float:
    """Draw a number from [0, 1)."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel_inlined
def below(stream: Stream, count: int) -> int:
    return int(uniform(stream) * count)


@kernel_inlined
def log_uniform(stream: Stream, low: float, high: float) -> float:
    return float(low * (high / low) ** uniform(stream))
