"""Internal. Compiles or loads the kernels of a run by making a small one, so that its timing sees only search."""

import functools

import numpy as np

from algorithms.advice.coordination import coordinate, new_run
from algorithms.advice.protection_report import short_circuit_at
from algorithms.constraints.state import solve_state
from algorithms.flisr.indicators import Place
from algorithms.flisr.restoration import Restorer
from algorithms.model import Network, Policy, ProtectiveDevice, Snapshot, parse_network
from algorithms.model.compiled import compile_network
from algorithms.model.history import History, position_ranges
from algorithms.model.policy import Control, Method
from algorithms.reconfiguration.effort import Effort


def _ring(in_phases: bool) -> Network:
    ends, holding = ("ca", "ab", "bc"), {"v_pu": 1.0} if in_phases else {}
    return parse_network(
        {
            "buses": [{"id": name, "kv": 10} for name in "abc"],
            "sources": [{"id": "a", "bus": "a"}],
            "lines": [{"id": name, "from_bus": name[0], "to_bus": name[1], "r_ohm": 1, "x_ohm": 1} for name in ends],
            "switches": [{"id": name, "branch": name, "state": "open" if name == "ca" else "closed"} for name in ends],
            "loads": [{"id": "c", "bus": "c", "p_kw": 100, "q_kvar": 50}],
            "capacitors": [{"id": "c", "bus": "c", "step_kvar": 0.1, "steps": 999 if in_phases else 2}],
            "generators": [{"id": "c", "bus": "c", "p_kw": 10, "q_min_kvar": 0, "q_max_kvar": 1} | holding],
        }
    )


@functools.cache
def load_restoration_kernels() -> None:
    ring = _ring(in_phases=False)
    Restorer(solve_state(ring, compile_network(ring).normal, Policy()), np.zeros(len(ring.buses), bool)).restore(
        Place((1,))
    )


@functools.cache
def load_protection_kernels() -> None:
    ring = _ring(in_phases=False)
    guarded = ring.lines[1].model_copy(update={"protection": ProtectiveDevice(pickup_a=100.0)})
    ring = ring.model_copy(update={"lines": (ring.lines[0], guarded, ring.lines[2])})
    short_circuit_at(ring, compile_network(ring).normal, Policy())


@functools.cache
def load_kernels(method: Method, controls: tuple[Control, ...], in_phases: bool) -> None:
    # Out of limits, so that relief runs too.
    _search(Policy(method=method, controls=controls, effort=1 if method == "auto" else 50, v_min_pu=1.0), in_phases)


def load_reordering_kernels() -> None:
    """These run only when the best configuration has no safe order of steps."""
    _search(Policy(method="ibe", controls=("switches",), max_loop_voltage_pu=1e-9), in_phases=False)


def _search(policy: Policy, in_phases: bool) -> None:
    ring = _ring(in_phases)
    point = compile_network(ring).normal
    start = solve_state(ring, point, policy)
    ranges = position_ranges(Snapshot(ring), point, policy, History(Snapshot(ring)))
    coordinate(new_run(start.in_phases() if in_phases else start, ranges, Effort(policy, None)))
