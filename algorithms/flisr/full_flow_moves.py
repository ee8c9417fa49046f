"""Internal. The moves of restoration on any network, each judged by a full load flow with the local controls settled.

A move feeds a dead part. Where a limit is broken, it transfers load to make room, or leaves some of the dead part off.
"""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.flisr.beam import BARRED_VIOLATION, MOVE, State
from algorithms.model.arrays import NONE, Flags, Floats, Records
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.topology.graph import fed_nodes
from algorithms.topology.tree import SupplyTree

_WORK_PER_FLOW, _WORK_PER_NODE = 100_000, 500
_FEWEST_OF_A_KIND = 4


class FullFlowMoves:
    """Lists the moves from a state. Switches are known by their edges here, and the arrays are as in `Outage`.

    `point_with` gives the operating point in which some edges' switches have been operated.
    """

    def __init__(
        self,
        rule: Acceptance,
        point_with: Callable[[Collection[int]], OperatingPoint],
        may_move: Flags,
        worth: Floats,
        was_fed: Flags,
    ) -> None:
        self._rule, self._point_with = rule, point_with
        self._may_move, self._worth, self._was_fed = may_move, worth, was_fed
        self._base, self._compiled = rule.start, compile_network(rule.start.network)
        self._partly_fed = rule.start.flow.partly_fed_buses(rule.start.point)
        self._judged: dict[frozenset[int], tuple[float, float, float] | None] = {}
        self.work = 0.0

    def moves_from(self, state: State) -> Records:
        moves = []
        for first, second in self._candidates(state):
            operated = state.operated | {first, second} - {NONE}
            if operated not in self._judged:
                self._judged[operated] = self._judge(operated)
            if figures := self._judged[operated]:
                moves.append((first, second, *figures))
        return np.array(moves, MOVE)

    def _candidates(self, state: State) -> Iterator[tuple[int, int]]:
        grid, closed = self._compiled.skeleton, self._compiled.conducting(self._point_with(state.operated))
        tree, starts, ends = SupplyTree(grid, closed), grid.edges["start"], grid.edges["end"]
        may_move, is_fed = self._may_move.copy(), tree.depth != NONE
        may_move[list(state.operated)] = False
        yield from (
            (edge, NONE) for edge in np.flatnonzero(may_move & ~closed & (is_fed[starts] != is_fed[ends])).tolist()
        )
        if not state.violation:
            return
        may_shed = may_move & closed & is_fed[starts] & ~self._was_fed[starts] & ~self._was_fed[ends]
        yield from (
            (edge, NONE)
            for edge in self._sample(
                sorted(np.flatnonzero(may_shed).tolist(), key=lambda each: tree.depth[starts[each]])
            )
        )
        # Only a loop that shares a path with what has been operated can take load off it.
        is_burdened = np.zeros(len(closed), bool)
        for edge in (each for each in state.operated if closed[each]):
            is_burdened[[edge, *tree.path_from_source(starts[edge]), *tree.path_from_source(ends[edge])]] = True
        for tie in np.flatnonzero(may_move & ~closed & is_fed[starts] & is_fed[ends]).tolist():
            if is_burdened[loop := tree.loop_of(tie)].any():
                yield from ((tie, edge) for edge in self._sample([edge for edge in loop if may_move[edge]]))

    def _sample(self, edges: list[int]) -> list[int]:
        """On a large network, an even sample of the switches along the way."""
        most = max(self._base.flow.affordable_load_flows // 5, _FEWEST_OF_A_KIND)
        return edges[:: (len(edges) - 1) // most + 1] if edges else []

    def _judge(self, operated: frozenset[int]) -> tuple[float, float, float] | None:
        """What a state serves, violates and costs. None if it takes supply away.

        A bus that is fed on only some of its phases counts as barred, so that a further move can leave it off.
        """
        base, point = self._base, self._point_with(operated)
        if (base.flow.supplied & ~base.flow.supplied_at(point)).any():
            return None
        worth = self._worth[fed_nodes(base.network, point)]
        served, barred = float(np.nansum(worth)), np.count_nonzero(np.isnan(worth))
        barred += max(base.flow.partly_fed_buses(point) - self._partly_fed, 0)
        if barred:
            return served, BARRED_VIOLATION * barred, 0.0
        self.work += _WORK_PER_FLOW + _WORK_PER_NODE * len(base.flow.supplied)
        if not (state := base.try_point(point)):
            return served, 1.0, 0.0
        breach = state.excess_over(self._rule.bounds)
        by_hand = self._compiled.switch_is_manual[self._compiled.switch_at[list(operated)]].sum()
        violation = float(breach @ breach) or BARRED_VIOLATION * (not self._rule.admits(state))
        return served, violation, state.flow.loss_kw + by_hand * base.policy.manual_operation_cost_kw
