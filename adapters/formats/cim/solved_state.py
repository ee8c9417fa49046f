"""Internal. Solves an import as it was exported, and reports where that disagrees with the export itself."""

from collections.abc import Sequence

import numpy as np

from adapters.formats.cim.graph import Resource, UnusableError
from adapters.formats.cim.topology import Topology
from algorithms.model import Network, Reading, TiepointError
from algorithms.model.compiled import compile_network
from algorithms.model.errors import name_some
from algorithms.powerflow.interface import PowerFlow
from algorithms.powerflow.solvers import solve_power_flow

_AGREES_WITHIN_PU = 0.002


def check_solved_state(network: Network, present_states: Sequence[Reading], topology: Topology) -> list[str]:
    compiled = compile_network(network)
    point = compiled.normal
    try:
        stated_pu = {bus: abs(kv) / topology.kv(bus) for bus in topology.buses() if (kv := topology.solved_kv(bus))}
        if not stated_pu and not point.is_automatic.any():
            return []
        for reading in present_states:
            point = point.with_switch(compiled.index_of["switch"][reading.id], reading.value == "closed")
        flow = solve_power_flow(network, point)
        return _differing_voltage(flow, stated_pu) + _unsettled_controls(flow)
    except (TiepointError, UnusableError) as error:
        return [f"the exported state could not be checked: {getattr(error, 'problem', error)}"]


def _differing_voltage(flow: PowerFlow, stated_pu: dict[Resource, float]) -> list[str]:
    own_pu = {each.id: each.v_pu for each in flow.describe(()).buses} if stated_pu else {}
    worst = max(stated_pu, key=lambda bus: abs(own_pu[bus.id] - stated_pu[bus]), default=None)
    if worst is None or abs(own_pu[worst.id] - stated_pu[worst]) <= _AGREES_WITHIN_PU:
        return []
    values = f"{own_pu[worst.id]:.4f} pu against {stated_pu[worst]:.4f}"
    return [f"the load flow differs from the export's solved state, most at bus {worst.label}: {values}"]


def _unsettled_controls(flow: PowerFlow) -> list[str]:
    devices = (*flow.network.capacitors, *flow.network.transformers)
    exported, settled = flow.point.positions, flow.settled().point.positions
    moves = [
        f"{devices[index].name or devices[index].id} from {exported[index]} to {settled[index]}"
        for index in np.flatnonzero(exported != settled)
    ]
    return [f"their controls are on, and move them from the exported positions: {name_some(moves, 5)}"] if moves else []
