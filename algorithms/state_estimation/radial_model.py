"""Internal. What the meters of a balanced radial network read, and how that follows each demand."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from algorithms.jit import kernel
from algorithms.model import Network
from algorithms.model.arrays import NONE, Floats, Ints, Records
from algorithms.model.case import build_case
from algorithms.model.compiled import SQRT3, OperatingPoint, compile_network
from algorithms.powerflow.solvers import is_modelled_by_phase
from algorithms.powerflow.sweep.kernels import Layout, lay_out_all, new_layout
from algorithms.powerflow.sweep.solution import solve, source_kva
from algorithms.state_estimation.meters import Meter


@kernel
def order_subtrees(layout: Layout, first: Ints, size: Ints, free: Ints) -> None:
    """Number the slots depth first, so that what a slot feeds is the `size` numbers from its `first`."""
    roots, count, taken = layout.extent[0].roots, layout.extent[0].count, 0
    for index in range(count - 1, roots - 1, -1):
        size[layout.slots[index].parent] += size[index]
    for index in range(count):
        if index < roots:
            first[index], taken = taken, taken + size[index]
        else:
            first[index] = free[layout.slots[index].parent]
            free[layout.slots[index].parent] += size[index]
        free[index] = first[index] + 1


class RadialMeterModel:
    """Predicts meters by the radial sweep. Its units are the loads and then the generators, each as a demand."""

    def __init__(self, network: Network, point: OperatingPoint, layout: Layout) -> None:
        compiled, count = compile_network(network), int(layout.extent["count"][0])
        self._network, self._point, self._compiled = network, point, compiled
        self.owner = np.arange(len(network.loads) + len(network.generators))
        self.node = np.concatenate([compiled.node_of["load"], compiled.node_of["generator"]])
        self.demand_kva: Records = np.concatenate([point.load_kva, -point.generator_kva])
        self._slots, self._places = layout.slots[:count], layout.places[:count]
        self._first, self._size = np.zeros(count, np.int64), np.ones(count, np.int64)
        order_subtrees(layout, self._first, self._size, np.zeros(count, np.int64))
        self._slot_of = np.full(len(compiled.node_kv), NONE)
        self._slot_of[self._places["node"]] = np.arange(count)
        self._number = np.where(self._slot_of[self.node] == NONE, count, self._first[self._slot_of[self.node]])

    @classmethod
    def of(cls, network: Network, point: OperatingPoint) -> "RadialMeterModel | None":
        if is_modelled_by_phase(network):
            return None
        case = build_case(network, point)
        layout = new_layout(case.grid)
        return cls(network, point, layout) if lay_out_all(case.grid, case.closed, layout) else None

    def point_with(self, demand_kva: Records, source_v_pu: Floats) -> OperatingPoint:
        load_kva, generator_kva = np.split(demand_kva, [len(self._network.loads)])
        return replace(self._point, load_kva=load_kva, generator_kva=-generator_kva, source_v_pu=source_v_pu)

    def set_meters(self, meters: list[Meter]) -> None:
        self._quantity = np.array([meter.quantity for meter in meters])
        self._edge, self._at, self._index = np.array([(each.edge, each.node, each.index) for each in meters]).T
        # The edge of a switch at a branch's far end runs from the bus into the branch.
        is_reversed = [each.element == "switch" and self._network.switches[each.index].end == "to" for each in meters]
        self._sign = np.where(is_reversed, -1, 1)

    def read(self, point: OperatingPoint) -> Floats:
        """Solve the point and return what each meter would read. Raises `TiepointError` if there is no solution."""
        case = build_case(self._network, point)
        solution = solve(case, case.closed)
        supplied = source_kva(case, solution).take(self._index, mode="clip")
        through = np.append(solution.edges["start_kva"], 0)[self._edge] * self._sign
        self._kva, self._v_pu = np.where(self._edge == NONE, supplied, through), solution.nodes["v_pu"][self._at]
        self._kva_per_a = SQRT3 * self._compiled.node_kv[self._at] * np.maximum(self._v_pu, 0.1)
        kinds = [self._quantity == name for name in ("p_kw", "q_kvar", "current_a")]
        flows = [self._kva.real, self._kva.imag, np.abs(self._kva) / self._kva_per_a]
        return np.asarray(np.select(kinds, flows, self._v_pu))

    def slopes(self) -> Any:
        """The meters' lossless Jacobian at the last point read. Columns: units' P, their Q, sources' voltages."""
        is_flow = self._quantity != "voltage_pu"
        flows, voltages = np.flatnonzero(is_flow), np.flatnonzero(~is_flow)
        stacked = sparse.vstack([self._flow_slopes(flows), *map(self._voltage_slopes, voltages.tolist())], "csr")
        return stacked[np.argsort(np.concatenate([flows, voltages]))]

    def _flow_slopes(self, rows: Ints) -> Any:
        edges, edge = self._compiled.skeleton.edges, self._edge[rows]
        ends = self._slot_of[[np.append(edges[end], 0)[edge] for end in ("start", "end")]]
        slot = np.where(edge == NONE, self._index[rows], ends.max(axis=0))  # A parent's slot precedes its child's.
        sign = np.where((edge == NONE) | (ends[1] > ends[0]), 1, -1) * self._sign[rows]
        order = np.argsort(self._number, kind="stable")
        low, high = np.searchsorted(self._number[order], [self._first[slot], self._first[slot] + self._size[slot]])
        starts = np.append(0, np.cumsum(high - low))
        units = order[np.arange(starts[-1]) - np.repeat(starts[:-1] - low, high - low)]
        fed = sparse.csr_array((np.repeat(sign, high - low), units, starts), (len(rows), len(order)))
        kva, quantity = self._kva[rows], self._quantity[rows]
        along = np.where(np.abs(kva) > 1e-6, kva / np.maximum(np.abs(kva), 1e-6), sign) / self._kva_per_a[rows]
        weight = np.select([quantity == "p_kw", quantity == "q_kvar"], [1, 1j], along)
        parts = [sparse.diags_array(part) @ fed for part in (weight.real, weight.imag)]
        return sparse.hstack([*parts, sparse.csr_array((len(rows), len(self._network.sources)))], "csr")

    def _voltage_slopes(self, row: int) -> Any:
        """A voltage meter's row of the Jacobian: a demand lowers it by the impedance that their paths share."""
        number = self._first[self._slot_of[self._at[row]]]
        source, *path = np.flatnonzero((self._first <= number) & (number < self._first + self._size))
        steps, z = np.zeros(len(self._first) + 1, complex), self._slots["r"][path] + 1j * self._slots["x"][path]
        np.add.at(steps, self._first[path], z)
        np.subtract.at(steps, self._first[path] + self._size[path], z)
        shared = steps.cumsum().round(16)[self._number] / -self._v_pu[row]
        by_source = np.arange(len(self._network.sources)) == source
        return sparse.csr_array(np.concatenate([shared.real, shared.imag, by_source])[None])
