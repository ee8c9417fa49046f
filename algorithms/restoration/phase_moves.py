"""Internal. The moves of restoration on an unbalanced or looped network, each judged by a three-phase load flow.

A move feeds a dead part; or, where a limit is broken, leaves some of it off again. Healthy load is not transferred.
"""

from dataclasses import replace

import numpy as np

from algorithms.model import TiepointError
from algorithms.model.arrays import NONE, Flags, Floats, Records
from algorithms.model.compiled import compile_network
from algorithms.powerflow.graph import supplied_nodes
from algorithms.powerflow.phases.report import Solved, solve_phases
from algorithms.restoration.beam import BARRED_VIOLATION, MOVE, State

_WORK_PER_FLOW, _WORK_PER_NODE = 600_000, 1500
_MOST_SHEDDINGS_OVER_NODES = 60_000


class PhaseMoves:
    """Switches are known by their edges here. `allowed` is each gauge's excess, and the rest is as in `Outage`."""

    def __init__(self, base: Solved, allowed: Floats, may_move: Flags, worth: Floats, was_fed: Flags) -> None:
        self._base, self._allowed, self._may_move, self._worth, self._was_fed = base, allowed, may_move, worth, was_fed
        self._compiled = compile_network(base.state.system.network)
        self.work = 0.0

    def moves_from(self, state: State) -> Records:
        grid, closed = self._compiled.skeleton, self._compiled.conducting(self._base.state.system.point)
        closed[list(state.operated)] ^= True
        is_fed, feeding, shedding = supplied_nodes(grid, closed), list[tuple[float, int]](), list[tuple[float, int]]()
        ends = [(is_fed[grid.edges[end]], self._was_fed[grid.edges[end]]) for end in ("start", "end")]
        may_feed = ~closed & (ends[0][0] != ends[1][0])
        may_shed = closed & ends[0][0] & ~ends[0][1] & ~ends[1][1] & (state.violation > 0)
        barred: dict[int, int] = {}
        for edge in set(np.flatnonzero(self._may_move & (may_feed | may_shed)).tolist()) - state.operated:
            worth = self._worth[supplied_nodes(grid, closed ^ (np.arange(len(closed)) == edge))]
            (feeding if may_feed[edge] else shedding).append((float(np.nansum(worth)), edge))
            barred[edge] = int(np.isnan(worth).sum())
        most = max(_MOST_SHEDDINGS_OVER_NODES // len(self._base.state.voltages), 4)
        moves = (
            (edge, NONE, served, BARRED_VIOLATION * barred[edge], 0.0)
            if barred[edge]
            else self._judge(state, edge, served)
            for served, edge in feeding + sorted(shedding)[:: -(len(shedding) // most + 1)]
        )
        return np.array([move for move in moves if move], MOVE)

    def _judge(self, state: State, edge: int, served: float) -> tuple[int, int, float, float, float] | None:
        system = self._base.state.system
        self.work += _WORK_PER_FLOW + _WORK_PER_NODE * len(system.driven)
        switch_closed = system.point.switch_closed.copy()
        switch_closed[self._compiled.switch_at[[*state.operated, edge]]] ^= True
        try:
            solved = solve_phases(
                system.network, replace(system.point, switch_closed=switch_closed), self._base.gauges.policy
            )
        except TiepointError:
            return edge, NONE, served, 1.0, 0.0
        if _partly_fed(solved) > _partly_fed(self._base):  # Through a switch that lacks a phase.
            return None
        excess = (solved.excess - self._allowed).clip(min=0)
        return edge, NONE, served, float(excess @ excess), solved.summary.loss_kw


def _partly_fed(solved: Solved) -> int:
    system = solved.state.system
    bus, is_live = system.circuit.node_bus, system.is_live[:-1]
    return int(np.count_nonzero(~is_live & (np.bincount(bus, is_live)[bus] > 0)))
