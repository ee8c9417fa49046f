"""Internal. The moves of restoration on an unbalanced or looped network, each judged by a three-phase load flow.

A move feeds a dead part; or, where a limit is broken, leaves some of it off again. Healthy load is not transferred.
"""

from dataclasses import replace

import numpy as np

from algorithms.constraints.state import Bounds, SolvedState
from algorithms.flisr.beam import BARRED_VIOLATION, MOVE, State
from algorithms.model import TiepointError
from algorithms.model.arrays import NONE, Flags, Floats, Records
from algorithms.model.compiled import compile_network
from algorithms.powerflow.interface import PowerFlow
from algorithms.powerflow.solvers import solve_in_phases
from algorithms.powerflow.three_phase.circuit import compile_circuit
from algorithms.topology.graph import supplied_nodes

_WORK_PER_FLOW, _WORK_PER_NODE = 600_000, 1500
_MOST_SHEDDINGS_OVER_NODES = 60_000


class PhaseMoves:
    """Lists the moves from a state. Switches are known by their edges here, and the arrays are as in `Outage`."""

    def __init__(self, base: SolvedState, bounds: Bounds, may_move: Flags, worth: Floats, was_fed: Flags) -> None:
        self._base, self._bounds, self._may_move, self._worth, self._was_fed = base, bounds, may_move, worth, was_fed
        self._compiled = compile_network(base.network)
        self.work = 0.0

    def moves_from(self, state: State) -> Records:
        grid, closed = self._compiled.skeleton, self._compiled.conducting(self._base.point)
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
        most = max(_MOST_SHEDDINGS_OVER_NODES // len(self._base.flow.supplied), 4)
        moves = (
            (edge, NONE, served, BARRED_VIOLATION * barred[edge], 0.0)
            if barred[edge]
            else self._judge(state, edge, served)
            for served, edge in feeding + sorted(shedding)[:: -(len(shedding) // most + 1)]
        )
        return np.array([move for move in moves if move], MOVE)

    def _judge(self, state: State, edge: int, served: float) -> tuple[int, int, float, float, float] | None:
        base, switch_closed = self._base, self._base.point.switch_closed.copy()
        self.work += _WORK_PER_FLOW + _WORK_PER_NODE * len(base.flow.supplied)
        switch_closed[self._compiled.switch_at[[*state.operated, edge]]] ^= True
        try:
            flow = solve_in_phases(base.network, replace(base.point, switch_closed=switch_closed))
        except TiepointError:
            return edge, NONE, served, 1.0, 0.0
        if _partly_fed(flow) > _partly_fed(base.flow):  # Through a switch that lacks a phase.
            return None
        excess = SolvedState(flow, base.policy).excess_over(self._bounds)
        return edge, NONE, served, float(excess @ excess), flow.loss_kw


def _partly_fed(flow: PowerFlow) -> int:
    bus, is_live = compile_circuit(flow.network).node_bus, flow.supplied[:-1]
    return int(np.count_nonzero(~is_live & (np.bincount(bus, is_live)[bus] > 0)))
