"""Internal. A network's switches on a model that is only near the truth: it proposes, and full load flows decide."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.search_bounds import radial_view, relieving_bounds, required_bounds, with_outer_limits
from algorithms.constraints.state import Bounds
from algorithms.jit import kernel
from algorithms.model.arrays import Flags, Grid, Records, record_type
from algorithms.model.case import RadialModel
from algorithms.model.compiled import compile_network
from algorithms.model.errors import name_some
from algorithms.model.locks import also_locking, free_switches
from algorithms.model.names import switch_label
from algorithms.powerflow.outer_loops import one_way_regulators
from algorithms.powerflow.solvers import in_phases
from algorithms.reconfiguration.forest import Forest, move_to, new_forest, trace_loop, trial_violation, try_exchange
from algorithms.reconfiguration.loop_check import new_loops
from algorithms.reconfiguration.pairing import Exchange, order_greedily
from algorithms.reconfiguration.problem import SearchProblem, pose
from algorithms.short_circuit.zones import trace_zones
from algorithms.topology.tree import SupplyTree

if TYPE_CHECKING:
    from algorithms.powerflow.three_phase.flow import ThreePhaseFlow
    from algorithms.reconfiguration.equivalent import Equivalent

_MAX_ANGLE_ACROSS_DEG = 20.0

# A configuration, as the real network's switches that are not as they were at the start.
Moved = frozenset[int]

EXCHANGE = record_type(violation=np.float64, added_cost=np.float64, close=np.int64, open=np.int64)


class View(NamedTuple):
    """The model under one set of limits."""

    model: RadialModel
    problem: SearchProblem
    forest: Forest


class ReducedModel:
    """The sweep's own model with its local controls frozen, or else a balanced equivalent.

    It has three views: within the acceptance rule; without limits, since the model may misjudge them; and, where the
    primary breaks a limit, aiming to relieve that. Raises `TiepointError` if the model has no solution.
    """

    def __init__(self, rule: Acceptance, held: Iterable[str] = ()) -> None:
        """`held` are switches to leave as they are, besides those that the policy locks."""
        self._start = start = rule.start
        self._policy = also_locking(start.policy, "switch", held)
        self._equivalent: Equivalent | None = None
        self.is_free, self.warnings = free_switches(start.network, self._policy), tuple[str, ...]()
        """The real switches that may move."""
        if start.flow.by_conductor:
            from algorithms.reconfiguration import equivalent  # SciPy is slow to import.

            self._drop_unusable_switches(in_phases(start.flow))
            self._equivalent = equivalent.Equivalent(in_phases(start.flow), self.is_free, start.policy.earth_fault_ohm)
        required = required_bounds(rule, start)
        self.holding, self.unlimited = self._view(self._model(required)), self._view(self._model(None))
        self.relieving = None
        if not start.is_within_limits:
            relieving = with_outer_limits(self._model(relieving_bounds(rule, required)), self.holding.model.grid)
            self.relieving = self._view(relieving)
        case, index_of = self.holding.model.case, compile_network(start.network).index_of["switch"]
        own = zip(case.network.switches, case.compiled.switch_edge.tolist(), strict=True)
        self.edge_of = {index_of[switch.id]: edge for switch, edge in own}
        """By real switch, for those that the model has."""
        self._switch_at = {edge: switch for switch, edge in self.edge_of.items()}
        self.warnings += self.holding.problem.warnings

    def _drop_unusable_switches(self, flow: "ThreePhaseFlow") -> None:
        """Keep those that are in service, alone in opening their branch, and live and in phase on both sides."""
        network, circuit, closed = flow.network, flow.state.system.circuit, flow.point.switch_closed
        links, out_of_phase = circuit.switch_link, []
        others_open = np.bincount(links, ~closed, len(circuit.links))[links] > ~closed
        in_service = compile_network(network).in_service[circuit.link_edge[links]] & ~np.isin(links, flow.point.outages)
        self.is_free &= in_service & ~others_open & ((links < len(network.lines)) | (links >= len(network.branches)))
        for switch in np.flatnonzero(self.is_free).tolist():
            nodes = circuit.terminal_node[slice(*circuit.first_terminal[links[switch] : links[switch] + 2])]
            self.is_free[switch] = flow.supplied[nodes].all()
            is_tie = self.is_free[switch] and not closed[switch] and not self._start.policy.allow_interruptions
            if is_tie and flow.across(switch)[1] > _MAX_ANGLE_ACROSS_DEG:
                self.is_free[switch] = False
                out_of_phase.append(switch_label(network, switch))
        if out_of_phase:
            self.warnings = (f"Switches {name_some(out_of_phase)} stay open: their two sides are out of phase.",)

    def _model(self, bounds: Bounds | None) -> RadialModel:
        start, equivalent = self._start, self._equivalent
        model = equivalent.model(bounds and start.search_limits(bounds)) if equivalent else radial_view(start, bounds)
        edges = model.grid.edges
        for branch, held_bus in one_way_regulators(start.network, start.point).items():
            edge = equivalent.edge_of_link.get(branch) if equivalent else branch
            if edge is not None and start.network.branches[branch].id not in start.backfed_regulators:
                from_bus = compile_network(start.network).index_of["bus"][start.network.branches[branch].from_bus]
                start_bus = equivalent.start_bus(edge) if equivalent else from_bus
                edges["bars_end" if held_bus == start_bus else "bars_start"][edge], edges["is_plain"][edge] = (
                    True,
                    False,
                )
        return model

    def _view(self, model: RadialModel) -> View:
        policy = self._policy
        problem = pose(model, policy.model_copy(update={"locked": ()}) if self._equivalent else policy)
        return View(model, problem, new_forest(problem))

    def moved_in(self, closed: Flags) -> Moved:
        return frozenset(
            self._switch_at[edge] for edge in np.flatnonzero(closed != self.holding.problem.closed).tolist()
        )

    def _closed_in(self, moved: Moved) -> Flags:
        closed = self.holding.problem.closed.copy()
        closed[[self.edge_of[switch] for switch in moved if switch in self.edge_of]] ^= True
        return closed

    def reach_shortfall(self, view: View, moved: Moved) -> float:
        """By what share the worst reach of a configuration is under the view's bound; 0 if none is."""
        grid = view.problem.grid
        if not len(grid.protection.feeds):
            return 0.0
        zones, currents = trace_zones(grid, grid.protection, SupplyTree(grid, self._closed_in(moved)))
        least = grid.protection.nodes["least_reach"].clip(min=0)
        bound_over_reach = (1 / currents.T + grid.protection.nodes["added_z"]) * zones["pickup"] * least
        return float(np.fmax.reduce(bound_over_reach, axis=None, initial=1.0)) - 1

    def pairs_of(self, moved: Moved) -> tuple[Exchange, ...]:
        """An order for a configuration's switches that suits the model. It need not be safe, nor complete."""
        model, problem, _ = self.unlimited
        sequence = order_greedily(problem, new_loops(model, self._start.policy, None), self._closed_in(moved))[0]
        return tuple(Exchange(self._switch_at[each.close], self._switch_at[each.open]) for each in sequence.exchanges)

    def exchanges(self, view: View, moved: Moved, most: int) -> Iterator[tuple[float, float, Moved]]:
        """The best configurations one exchange away, each with its violation and what it adds to the cost."""
        grid, found = view.problem.grid, np.zeros(4 * len(view.problem.closed), EXCHANGE)
        if move_to(grid, view.forest, np.flatnonzero(grid.edges["switchable"] & ~self._closed_in(moved))):
            found = np.sort(found[: list_exchanges(grid, view.forest, found)], order=["violation", "added_cost"])
            for violation, added_cost, close, opened in found[:most].tolist():
                yield violation, added_cost, moved ^ {self._switch_at[close], self._switch_at[opened]}


@kernel
def list_exchanges(grid: Grid, forest: Forest, found: Records) -> int:
    """Fill `found` with every exchange that has a solution and keeps the budget. Returns how many there are."""
    count = 0
    for tie in forest.ties:
        counts = trace_loop(grid, forest, tie)
        for side in range(2):
            for position in range(counts[side]):
                edge = forest.nodes[forest.sides[side, position]].edge
                if count < len(found) and grid.edges[edge].switchable and try_exchange(grid, forest, tie, edge):
                    each, count = found[count], count + 1
                    each.violation, each.added_cost = trial_violation(forest), forest.trial[0].added_cost
                    each.close, each.open = tie, edge
    return count
