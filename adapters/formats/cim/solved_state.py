"""Internal. Checks an import against the load flow that the export itself holds."""

from collections.abc import Sequence

from adapters.formats.cim.graph import UnusableError
from adapters.formats.cim.topology import Topology
from algorithms.model import Network, Reading, TiepointError
from algorithms.model.compiled import compile_network
from algorithms.powerflow.solvers import solve_power_flow

_AGREES_WITHIN_PU = 0.002


def compare_with_solved_state(network: Network, present_states: Sequence[Reading], topology: Topology) -> list[str]:
    """Solves with the switches, taps and banks as exported, and names the bus that differs most, if any does."""
    try:
        solved_kv = {bus: abs(kv) for bus in topology.buses() if (kv := topology.solved_kv(bus))}
        if not solved_kv:
            return []
        compiled = compile_network(network)
        point = compiled.normal
        for reading in present_states:
            point = point.with_switch(compiled.index_of["switch"][reading.id], reading.value == "closed")
        own_pu = {each.id: each.v_pu for each in solve_power_flow(network, point).describe(()).buses}
    except (TiepointError, UnusableError) as error:
        cause = error.problem if isinstance(error, UnusableError) else error
        return [f"the import could not be checked against the export's solved state: {cause}"]
    stated_pu = {bus: kv / topology.kv(bus) for bus, kv in solved_kv.items()}
    worst = max(stated_pu, key=lambda bus: abs(own_pu[bus.id] - stated_pu[bus]))
    if abs(own_pu[worst.id] - stated_pu[worst]) <= _AGREES_WITHIN_PU:
        return []
    return [
        f"the load flow differs from the export's solved state, most at bus {worst.label}: "
        f"{own_pu[worst.id]:.4f} pu against {stated_pu[worst]:.4f}"
    ]
