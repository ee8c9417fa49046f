"""Compile the kernels, or load them from their cache, before they are needed."""

from collections.abc import Iterable

from adapters.formats.examples import load_example
from algorithms.advise import advise
from algorithms.model import Policy, Snapshot
from algorithms.model.policy import Method


def warm_up(methods: Iterable[Method], *, with_phases: bool = False) -> None:
    snapshot = Snapshot(load_example("gauche15"))
    for method in methods:
        advise(snapshot, Policy(method=method, effort=1))
    if with_phases:
        advise(Snapshot(load_example("song5")), Policy(method="ibe"))
