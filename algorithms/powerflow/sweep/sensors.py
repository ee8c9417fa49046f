"""Internal. The sensors of a balanced radial solution, for the outer loops."""

import cmath
import math

from algorithms.model.case import Case, Solution
from algorithms.model.compiled import SQRT3
from algorithms.model.elements import End

_THIRD_TURN = cmath.rect(1, 2 * math.pi / 3)
_ROTATION = {"a": 1 + 0j, "b": _THIRD_TURN.conjugate(), "c": _THIRD_TURN, "n": 0j, "g": 0j}


class RadialSensors:
    """Reads volts and amperes from a balanced solution. Phases b and c are phase a, turned by 120 degrees."""

    def __init__(self, case: Case, solution: Solution) -> None:
        self._compiled, self._solution = case.compiled, solution

    def _node_voltage_v(self, node: int) -> complex:
        result = self._solution.nodes[node]
        magnitude_v = 1000 * self._compiled.node_kv[node] / SQRT3 * result["v_pu"]
        return cmath.rect(magnitude_v, result["angle_rad"] + result["shift_rad"])

    def voltage_v(self, bus: str, conductor: str) -> complex:
        return self._node_voltage_v(self._compiled.index_of["bus"][bus]) * _ROTATION[conductor]

    def current_a(self, branch: str, end: End, conductor: str) -> complex:
        index, solution = self._compiled.index_of["branch"][branch], self._solution
        voltage_v = self._node_voltage_v(solution.grid.edges[index]["start" if end == "from" else "end"])
        if not voltage_v or not solution.closed[index]:
            return 0j
        kva = complex(solution.edges[index]["start_kva"]) if end == "from" else self._entering_end_kva(index)
        return (1000 * kva / 3 / voltage_v).conjugate() * _ROTATION[conductor]

    def _entering_end_kva(self, index: int) -> complex:
        """What the pi section consumes, z |I|^2 and its two shunts, less what enters at its start."""
        edge, v_pu = self._solution.grid.edges[index], self._solution.nodes["v_pu"]
        start_v2, end_v2 = v_pu[edge["start"]] ** 2 / edge["ratio2"], v_pu[edge["end"]] ** 2
        series_kva = self._solution.edges[index]["start_kva"] - edge["half_shunt_kva"] * start_v2
        lost_kva = complex(edge["r"], edge["x"]) * abs(series_kva) ** 2 / start_v2
        return complex(lost_kva + edge["half_shunt_kva"] * end_v2 - series_kva)
