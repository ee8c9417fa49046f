"""Internal. A balanced radial equivalent of an unbalanced or looped network, on which the compiled searches can run.

It keeps the buses that lie on a path between sources or around a tie. Every spur becomes a load of what now flows
into it, and hands its tightest voltage margin to the bus it hangs from. Limits are shifted so that each has the
margin that its worst phase has now. An edge may not feed a bus that has a phase which the edge does not carry.
"""

import functools
from collections import defaultdict
from typing import Any

import numpy as np

from algorithms.model import Line, Network, Transformer, parse_network
from algorithms.model.arrays import NONE, Flags, Floats, Ints, Protection
from algorithms.model.case import RadialModel, build_case, copy_records
from algorithms.model.compiled import compile_network
from algorithms.model.per_network import once_per_network
from algorithms.model.protection import PHASE, protective_devices
from algorithms.powerflow.interface import Quantity, SearchLimits
from algorithms.powerflow.sweep.solution import solve
from algorithms.powerflow.three_phase.circuit import compile_circuit
from algorithms.powerflow.three_phase.flow import ThreePhaseFlow
from algorithms.reconfiguration.equivalent_protection import reduce_protection
from algorithms.short_circuit.coverage import coverage_at

Ends = tuple[int, int]

# Below this share of its rating, an edge's present current says little about the rating that the equivalent needs.
_TELLING_LOADING = 0.2
_UNREACHED = -2


@once_per_network
def _bus_links(network: Network) -> Ints:
    """Each link from either side, in the order of the near bus. The rows are that bus, the far one and the link."""
    circuit = compile_circuit(network)
    is_live = circuit.terminal_node != circuit.ground
    links, buses = circuit.terminal_link[is_live], circuit.node_bus[circuit.terminal_node[is_live]]
    once = np.sort(np.unique(links * len(network.buses) + buses, return_index=True)[1])
    links, buses = links[once], buses[once]
    firsts = buses[np.searchsorted(links, links)]
    both_ways = np.array([[firsts, buses, links], [buses, firsts, links]])[:, :, firsts != buses]
    table = both_ways.transpose(1, 2, 0).reshape(3, -1)
    return table[:, np.argsort(table[0], kind="stable")]


class Equivalent:
    """The equivalent around the switches that may move. Raises `TiepointError` if it has no solution."""

    def __init__(self, flow: ThreePhaseFlow, is_free: Flags, earth_fault_ohm: float) -> None:
        self._earth_fault_ohm = earth_fault_ohm
        self._flow, self._system, self._circuit = flow, flow.state.system, flow.state.system.circuit
        self._terminal_bus: Ints = np.append(self._circuit.node_bus, NONE)[self._circuit.terminal_node]
        self._source_buses: list[int] = self._circuit.node_bus[self._system.source_nodes[:, 0]].tolist()
        self._free_switch_on = {int(self._circuit.switch_link[each]): each for each in np.flatnonzero(is_free).tolist()}
        self._links_of, self._hung_from, self._looped = self._find_skeleton()
        self._kept = np.flatnonzero(self._hung_from == np.arange(len(self._hung_from)))
        self._case = build_case(parse_network(self._document()))
        self._solution = solve(self._case, self._case.closed)
        ends = list(self._links_of)
        self._ends = [ends[int(branch.id)] for branch in self._case.network.branches]
        self.edge_of_link = {link: edge for edge, each in enumerate(self._ends) for link in self._links_of[each]}

    def _buses_of(self, link: int) -> list[int]:
        first, end = self._circuit.first_terminal[link : link + 2]
        return [bus for bus in dict.fromkeys(self._terminal_bus[first:end].tolist()) if bus != NONE]

    def _find_skeleton(self) -> tuple[dict[Ends, list[int]], Ints, set[Ends]]:
        """The links of each edge that is kept, the kept bus that each bus hangs from, and the edges on closed loops.

        Links in parallel, such as a bank of regulators, make one edge. The equivalent breaks each closed loop.
        """
        count, links = len(self._flow.network.buses), _bus_links(self._flow.network)
        near, far, link_of = links[:, self._system.link_conducts[links[2]]]
        first = np.searchsorted(near, np.arange(count + 1)).tolist()
        others, order, parent = far.tolist(), list(self._source_buses), [_UNREACHED] * count
        for bus in order:
            parent[bus] = NONE
        for bus in order:
            for other in others[first[bus] : first[bus + 1]]:
                if parent[other] == _UNREACHED:
                    parent[other] = bus
                    order.append(other)

        def up_from(bus: int) -> set[int]:
            path = set()
            while bus != NONE:
                path.add(bus)
                bus = parent[bus]
            return path

        def between(bus: int, other: int) -> list[int]:
            return [int(link_of[each]) for each in range(first[bus], first[bus + 1]) if others[each] == other]

        parents = np.array(parent)
        is_closing = (parents[near] != _UNREACHED) & (parents[near] != far) & (parents[far] != near)
        closing = zip(near[is_closing].tolist(), far[is_closing].tolist(), strict=True)
        looped = {(parent[bus], bus) for one, other in closing for bus in up_from(one) ^ up_from(other)}
        kept, links_of = set(self._source_buses), dict[Ends, list[int]]()
        for link in (link for link in self._free_switch_on if not self._system.link_conducts[link]):
            start, end = self._buses_of(link)
            if not between(start, end) and (start, end) not in links_of and (end, start) not in links_of:
                links_of[start, end] = [link]
                kept |= up_from(start) | up_from(end)
        fed = (bus for bus in order if bus in kept and parent[bus] != NONE)
        links_of |= {(parent[bus], bus): between(bus, parent[bus]) for bus in fed}
        hung_from = [NONE] * count
        for bus in order:
            hung_from[bus] = bus if bus in kept else hung_from[parent[bus]]
        return links_of, np.array(hung_from), looped

    @functools.cached_property
    def _sides(self) -> list[tuple[list[int], ...]]:
        """By edge, its terminals at its start and at its end."""
        return [tuple(self._terminals(self._links_of[ends], bus) for bus in ends) for ends in self._ends]

    @functools.cached_property
    def _lacks_phases(self) -> Flags:
        """By edge and end, whether the bus there has a live phase that the edge does not carry."""
        circuit = self._circuit
        needed = np.bincount(circuit.node_bus, self._system.is_live[:-1] & ~circuit.is_neutral)
        phase_at = np.where(np.append(circuit.is_neutral, True), NONE, np.arange(circuit.ground + 1))
        landing = phase_at[circuit.terminal_node].tolist()
        carried = [len({landing[each] for each in side} - {NONE}) for sides in self._sides for side in sides]
        return np.reshape(carried, (-1, 2)) < needed[np.array(self._ends, np.int64).reshape(-1, 2)]

    def _terminals(self, links: list[int], bus: int) -> list[int]:
        spans = (range(*self._circuit.first_terminal[link : link + 2]) for link in links)
        return [terminal for span in spans for terminal in span if self._terminal_bus[terminal] == bus]

    def _document(self) -> dict[str, list[dict[str, Any]]]:
        """The equivalent as a network without limits. A branch's id is its place among the skeleton's edges."""
        buses, v_pu, branches = self._flow.network.buses, self._flow.bus_v_pu, self._flow.network.branches
        is_kept = np.isin(self._circuit.terminal_link, [link for links in self._links_of.values() for link in links])
        demand_kva = np.zeros(len(buses) + 1, complex)
        np.subtract.at(demand_kva, self._terminal_bus[is_kept], self._flow.terminal_kva[is_kept])
        document: dict[str, list[dict[str, Any]]] = defaultdict(list)
        for bus in self._kept.tolist():
            place = {"id": buses[bus].id, "bus": buses[bus].id}
            document["buses"].append({"id": buses[bus].id, "kv": buses[bus].kv})
            if bus in self._source_buses:
                document["sources"].append(place | {"v_pu": v_pu[bus]})
            else:
                document["loads"].append(place | {"p_kw": demand_kva[bus].real, "q_kvar": demand_kva[bus].imag})
        for number, ((start, end), links) in enumerate(self._links_of.items()):
            members = [branches[link] for link in links if link < len(branches)]
            z_ohm = self._parallel_ohm(members, buses[end].kv) if len(members) == len(links) else 0j
            fields: dict[str, Any] = {"id": str(number), "from_bus": buses[start].id, "to_bus": buses[end].id}
            fields |= {"r_ohm": max(z_ohm.real, 0), "x_ohm": z_ohm.imag}
            if any(isinstance(member, Transformer) for member in members):
                # The ratio that gives the voltages seen now, whatever the taps of each phase.
                received_kva = -self._flow.terminal_kva[self._terminals(links, end)].sum()
                drop_pu = (z_ohm * received_kva.conjugate()).real / (1000 * buses[end].kv ** 2 * max(v_pu[end], 0.5))
                to_kv = buses[end].kv * (v_pu[end] + drop_pu) / v_pu[start] if v_pu[start] and v_pu[end] else None
                document["transformers"].append(fields | {"to_kv": to_kv})
            else:
                document["lines"].append(fields)
            if len(links) == 1 and links[0] in self._free_switch_on and (start, end) not in self._looped:
                switch = self._flow.network.switches[self._free_switch_on[links[0]]]
                state = "closed" if self._system.link_conducts[links[0]] else "open"
                document["switches"].append(
                    {"id": switch.id, "branch": str(number), "kind": switch.kind, "state": state}
                )
        return document

    def _parallel_ohm(self, members: list[Line | Transformer], kv: float) -> complex:
        """The balanced impedance at this voltage that loses as much as these do with the same power."""
        siemens = 0j
        for member in members:
            if not member.r_ohm and not member.x_ohm:
                return 0j
            phases, ratio = len(member.phases.strip("ng") or "n"), self._circuit.bus_kv[member.to_bus] / kv
            siemens += phases / 3 / complex(member.r_ohm, member.x_ohm) * ratio**2
        return 1 / siemens

    def model(self, limits: SearchLimits | None) -> RadialModel:
        """The model with the margins that the real network has to these limits, or with no limits."""
        grid = self._case.grid
        nodes, edges = copy_records(grid.nodes), copy_records(grid.edges)
        nodes["v2_min"], nodes["v2_max"] = 0, np.inf
        if limits:
            below_pu, above_pu = self._voltage_margins_pu(limits)
            nodes["v2_min"] = (self._solution.nodes["v_pu"] - below_pu).clip(min=0) ** 2
            nodes["v2_max"] = (self._solution.nodes["v_pu"] + above_pu) ** 2
            edges["i2_max"] = np.minimum(self._most_currents(limits), self._most_for_pickups(limits)) ** 2
            if len(limits.protection.feeds):
                grid = grid._replace(protection=self._protection(limits.protection))
        edges["bars_start"][: len(self._ends)], edges["bars_end"][: len(self._ends)] = self._lacks_phases.T
        edges["bars_end"] &= ~self._case.closed
        edges["is_plain"] &= ~(edges["bars_start"] | edges["bars_end"])
        return RadialModel(self._case, self._solution, grid._replace(nodes=nodes, edges=edges))

    def start_bus(self, edge: int) -> int:
        """The real network's bus at an edge's start."""
        return self._ends[edge][0]

    def _voltage_margins_pu(self, limits: SearchLimits) -> list[Floats]:
        (v_pu, buses), (lower_pu, upper_pu) = self._flow.measure(Quantity.VOLTAGE), limits.bounds[Quantity.VOLTAGE]
        margins = []
        for by_row in (v_pu - lower_pu, upper_pu - v_pu):
            by_bus = np.full(len(self._hung_from) + 1, 1.0)
            np.fmin.at(by_bus, self._hung_from[buses], by_row)
            margins.append(by_bus[self._kept] + 1e-6)
        return margins

    def _most_currents(self, limits: SearchLimits) -> Floats:
        circuit, most = self._circuit, np.full(len(self._ends), np.inf)
        if Quantity.LOADING not in limits.bounds:
            return most
        is_rated, used, allowed = np.isfinite(circuit.terminal_rating), *np.zeros((2, len(circuit.terminal_rating)))
        allowed[:], allowed[is_rated] = np.inf, limits.bounds[Quantity.LOADING][1] * circuit.terminal_rating[is_rated]
        used[is_rated] = self._flow.measure(Quantity.LOADING).values / limits.bounds[Quantity.LOADING][1]
        currents, used_by, allowed_at = (each.tolist() for each in (np.sqrt(self._solution.edges["i2"]), used, allowed))
        for edge, sides in enumerate(self._sides):
            share, current = max(used_by[each] for side in sides for each in side), currents[edge]
            rating = min(min(allowed_at[each] for each in side) * min(len(side), 3) for side in sides)
            most[edge] = max(rating, current * 1.000001) if share < _TELLING_LOADING else current * 1.000001 / share
        return most

    def _most_for_pickups(self, limits: SearchLimits) -> Floats:
        most, devices = np.full(len(self._ends), np.inf), protective_devices(self._flow.network)
        if Quantity.PICKUP not in limits.bounds:
            return most
        for share, real, allowed in zip(
            *self._flow.measure(Quantity.PICKUP), limits.bounds[Quantity.PICKUP][1], strict=True
        ):
            if (edge := self.edge_of_link.get(self._circuit.edge_link[real])) is not None:
                current = np.sqrt(self._solution.edges["i2"][edge]) * 1.000001
                balanced = max(allowed * devices.pickup_kva[PHASE, devices.at(real)], current)
                most[edge] = min(most[edge], current * allowed / share if share > _TELLING_LOADING else balanced)
        return most

    def _protection(self, real: Protection) -> Protection:
        """Of links in parallel, one stands for all: one with a device, if there is any."""
        network, link_edge, rows = self._flow.network, self._circuit.link_edge, list[int]()
        has_device = np.isin(link_edge, protective_devices(network).edges)
        for start, end in self._ends:
            link = max(self._links_of[start, end], key=lambda each: has_device[each])
            row = 2 * link_edge[link] + (self._buses_of(link)[0] != start)
            rows += [row, row ^ 1]
        nodes = real.nodes[: len(network.buses)].copy()
        for name in ("z1", "z0"):
            nodes[name][self._source_buses] = real.nodes[name][compile_network(network).skeleton.source_nodes]
        reaches = coverage_at(network, self._flow.point, self._earth_fault_ohm).reaches
        feeds = np.array(rows, np.int64)
        return reduce_protection(real._replace(nodes=nodes), reaches, self._case, feeds, self._hung_from)
