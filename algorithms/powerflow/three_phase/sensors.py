"""Internal. The sensors of a three-phase solution, for the outer loops."""

import functools

from algorithms.model.arrays import Records
from algorithms.model.compiled import compile_network
from algorithms.model.elements import End
from algorithms.powerflow.three_phase.newton import State


class PhaseSensors:
    """Reads volts and amperes, conductor by conductor, from a solved three-phase state."""

    def __init__(self, state: State) -> None:
        self._state, self._circuit = state, state.system.circuit
        self._link_of = compile_network(state.system.network).index_of["branch"]

    @functools.cached_property
    def _terminal_currents(self) -> Records:
        currents: Records = self._state.system.terminal_currents @ self._state.voltages
        return currents

    def voltage_v(self, bus: str, conductor: str) -> complex:
        node = self._circuit.node_of[bus, conductor]
        if not self._state.system.is_live[node]:
            return 0j
        return 1000 * float(self._circuit.node_kv[node]) * complex(self._state.voltages[node])

    def current_a(self, branch: str, end: End, conductor: str) -> complex:
        circuit, link = self._circuit, self._link_of[branch]
        terminals = circuit.links[link].terminals
        bus = terminals[0 if end == "from" else circuit.links[link].from_count][0]
        terminal = circuit.first_terminal[link] + terminals.index((bus, conductor))
        node = circuit.terminal_node[terminal]
        if not self._state.system.is_live[node]:
            return 0j
        return complex(self._terminal_currents[terminal] / circuit.node_kv[node])
