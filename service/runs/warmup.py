"""Compiles the numerical kernels, or loads them from their cache, so that the first run need not wait."""

from collections.abc import Iterable

from adapters.formats.examples import load_example
from algorithms.advice.warmup import load_kernels, load_protection_kernels
from algorithms.advise import advise
from algorithms.model import Policy, Reading, Snapshot
from algorithms.model.policy import Method


def warm_up(methods: Iterable[Method], *, with_settings: bool = False) -> None:
    """`with_settings` adds the three-phase flow, fault currents, and what banks, taps and generators need."""
    head = Reading(element="branch", id="1", quantity="p_kw", value=2000.0)
    snapshot = Snapshot(load_example("baran33"), (head,))
    advise(snapshot, Policy(method="ibe", faults=("5",)))
    if with_settings:
        load_protection_kernels()
    for method in methods:
        advise(snapshot, Policy(method=method, effort=1))
        for in_phases in (False, True) if with_settings else ():
            load_kernels(method, ("switches", "capacitors", "generators"), in_phases)


def warm_up_studies() -> None:
    from algorithms.planning import place_capacitors, route_feeders

    place_capacitors(load_example("gauche15"))
    route_feeders(load_example("gauche15"))
