"""Compile or load the kernels that a run will call, by running a small one. Then its timing sees only search."""

import functools

import numpy as np

from algorithms.model import Network, Policy, Snapshot, parse_network
from algorithms.model.case import build_case
from algorithms.model.compiled import compile_network
from algorithms.model.history import History, position_ranges
from algorithms.model.policy import Control, Method
from algorithms.reconfiguration.effort import Effort
from algorithms.stages.checked import Checked, RadialChecked
from algorithms.stages.coordination import coordinate
from algorithms.stages.restoring import Restorer
from algorithms.stages.run import Run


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
    Restorer(RadialChecked(build_case(ring)), np.zeros(len(ring.buses), bool)).restore([1])


@functools.cache
def load_kernels(method: Method, controls: tuple[Control, ...], in_phases: bool) -> None:
    ring = _ring(in_phases)
    # Out of limits, so that relief runs too.
    policy = Policy(method=method, controls=controls, effort=1 if method == "auto" else 50, v_min_pu=1.0)
    point = compile_network(ring).normal
    start: Checked = RadialChecked(build_case(ring, point, policy))
    if in_phases:
        from algorithms.stages.checked_phases import PhaseChecked

        start = PhaseChecked(start.in_phases(), policy)
    ranges = position_ranges(Snapshot(ring), point, policy, History(Snapshot(ring)))
    coordinate(Run(start, ranges, Effort(policy, None), explain=False))
    if in_phases:
        from algorithms.powerflow.phases.factors import load_block_solver

        load_block_solver()
