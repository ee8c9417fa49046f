"""Internal. Switches as a control: feeder reconfiguration."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from algorithms.constraints.search_bounds import kernels_keep_the_rule
from algorithms.constraints.state import SolvedState
from algorithms.controls.exact_search import search_exactly
from algorithms.controls.interface import Control, Telemetry, action_at
from algorithms.controls.positions import switch_jointly
from algorithms.controls.run import Proposal, Run
from algorithms.controls.verified_search import search_and_verify
from algorithms.model import Action, Network, Policy
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.locks import free_switches
from algorithms.topology.customers import customer_nodes
from algorithms.topology.graph import fed_nodes


class Switches(Control):
    name, element = "switches", "switch"
    nouns: ClassVar = {"close": "operation", "open": "operation"}

    def can_move(self, run: Run) -> bool:
        return bool((free_switches(run.network, run.policy) & ~run.start.point.switch_closed).any())

    def optimise(self, run: Run, base: Proposal, alone: Mapping[str, Proposal]) -> Proposal:
        """Beside other controls, it looks for the switching that is best once they follow it."""
        if kernels_keep_the_rule(run.acceptance, run.start):
            return switch_jointly(run, base) if alone else search_exactly(run)
        return base if alone else search_and_verify(run)

    def cost_kw(self, run: Run, point: OperatingPoint) -> float:
        has_moved, each_kw = self.differs(run.start.point, point), run.operation_cost_kw + run.start.flow.rounding_kw
        by_hand = has_moved & compile_network(run.network).switch_is_manual
        return float(has_moved.sum() * each_kw + by_hand.sum() * run.policy.manual_operation_cost_kw)

    def differs(self, point: OperatingPoint, target: OperatingPoint) -> Flags:
        return point.switch_closed ^ target.switch_closed

    def toward(self, point: OperatingPoint, target: OperatingPoint, device: int, parts: int = 1) -> OperatingPoint:
        return point.with_switch(device, target.switch_closed[device])

    def action(self, before: SolvedState, after: SolvedState, target: SolvedState, device: int) -> Action:
        kind, carrying = ("close", after) if after.point.switch_closed[device] else ("open", before)
        is_lost = fed_nodes(before.network, before.point) & ~fed_nodes(after.network, after.point)
        is_cut = bool((is_lost & customer_nodes(after.network)).any())
        name = after.network.switches[device].id
        return action_at(after, kind, name, carrying.switch_current_a(device), interruption=is_cut)

    def apply(self, network: Network, point: OperatingPoint, action: Action) -> OperatingPoint:
        return point.with_switch(self.device_of(network, action), action.kind == "close")

    def is_confirmed(self, action: Action, later: Sequence[Action], telemetry: Telemetry) -> bool:
        return telemetry("switch", action.device, "state") in {each.kind == "close" for each in (action, *later)}

    def is_locked(self, network: Network, policy: Policy, device: int) -> bool:
        return network.switches[device].locked or super().is_locked(network, policy, device)
