"""Internal. A circuit's matrices, divided once into what no operating point changes and the little that does.

Only switches, taps and banks vary. Nodes that their rows cannot affect, which are the service level and the spurs, are
eliminated first, so that a change of those devices leaves that part of the factors as it is.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from algorithms.model import Network
from algorithms.model.arrays import Flags, Ints, Records
from algorithms.model.case import copy_records
from algorithms.model.compiled import SQRT3, OperatingPoint, compile_network
from algorithms.model.per_network import once_per_network
from algorithms.model.wiring import leg_kv, legs_of
from algorithms.powerflow.three_phase.circuit import Circuit, Stamp, compile_circuit, connected, stamp_links
from algorithms.powerflow.three_phase.factors import Sparse, order_nodes
from algorithms.powerflow.three_phase.primitives import open_at, source_admittance_kva, transformer_primitive

Blocks = list[tuple[Any, Records]]  # Nodes, and the admittance matrix between them.

_KEPT_FOR_OUTAGES = 2
_KEPT_POSITIONS = 4096
_LEAST_BUILT_IN = 0.05  # So that a conductor that only loads reach is not left floating.


class Entries(NamedTuple):
    rows: Ints
    columns: Ints
    values: Records


class SplitMatrix:
    """The sum of a part that all operating points share and a few entries of their own."""

    def __init__(self, fixed: Sparse, varying: Entries) -> None:
        self._fixed, self._varying = fixed, varying

    @property
    def parts(self) -> tuple[Sparse, Sparse]:
        rows, columns, values = self._varying
        places = rows.astype(np.int32), columns.astype(np.int32)
        return self._fixed, sparse.csr_array((values, places), self._fixed.shape)

    def __matmul__(self, voltages: Records) -> Records:
        product, (rows, columns, values) = self._fixed @ voltages, self._varying
        if voltages.ndim > 1:
            product += sparse.coo_array((values, (rows, columns)), self._fixed.shape) @ voltages
        else:
            np.add.at(product, rows, values * voltages[columns])
        return np.asarray(product)

    def times_at(self, first: int, end: int, voltages: Records) -> Records:
        """These rows of the product."""
        fixed, product = self._fixed, np.zeros(end - first, complex)
        own = slice(fixed.indptr[first], fixed.indptr[end])
        rows = np.repeat(np.arange(end - first), np.diff(fixed.indptr[first : end + 1]))
        np.add.at(product, rows, fixed.data[own] * voltages[fixed.indices[own]])
        is_own = (first <= self._varying.rows) & (self._varying.rows < end)
        rows, columns, values = (part[is_own] for part in self._varying)
        np.add.at(product, rows - first, values * voltages[columns])
        return product

    def rows(self, chosen: Any) -> Sparse:
        fixed, varying = self.parts
        return fixed[chosen] + varying[chosen]


class Layout:
    """`cut` are links without a switch that an outage has taken out."""

    def __init__(self, network: Network, cut: tuple[int, ...]) -> None:
        self.circuit = circuit = compile_circuit(network)
        stamp, size = circuit.stamp, circuit.ground + 1
        self._in_service = compile_network(network).in_service[circuit.link_edge]
        self._normal_taps = compile_network(network).normal.tap_position
        is_varying = _switched_or_tapped(network)
        is_fixed = self._in_service & ~is_varying
        is_fixed[list(cut)] = False
        fixed, self.varying = _part_of(circuit, stamp, is_fixed), _part_of(circuit, stamp, is_varying)
        self.varying_link = circuit.terminal_link[self.varying.terminals]
        self._first_varying = np.searchsorted(self.varying_link, np.arange(len(circuit.links) + 1))
        self.values_of = _link_values_of(network)

        shape = (len(circuit.terminal_node), size)
        terminals, rows, columns = (
            each.astype(np.int32) for each in (fixed.terminals, circuit.terminal_node[fixed.terminals], fixed.nodes)
        )
        self._terminal_currents = sparse.csr_array((fixed.values, (terminals, columns)), shape)
        self._link_admittance = sparse.csr_array((fixed.values, (rows, columns)), (size, size))
        self._varying_rows = circuit.terminal_node[self.varying.terminals]

        sources = network.sources
        self.source_nodes = np.array([circuit.nodes_at(source.bus, "abc") for source in sources])
        self.source_admittance = np.array([source_admittance_kva(each, circuit.bus_kv[each.bus]) for each in sources])
        self._section = connected(fixed.joins[(fixed.joins != circuit.ground).all(axis=1)], size)
        self._lay_out_legs()
        self._lay_out_matrix(network)

    def _lay_out_legs(self) -> None:
        circuit = self.circuit
        self.legs = legs = copy_records(circuit.legs)
        legs["weights"][legs["nodes"] == circuit.ground] = 0
        weights, nodes = legs["weights"], legs["nodes"]
        self.leg_voltages = sparse.csr_array(
            (weights.ravel(), (np.repeat(np.arange(len(legs)), 3), nodes.ravel())), (len(legs), circuit.ground + 1)
        )
        self.leg_node = nodes.min(axis=1)
        linear = legs["impedance_share"] + legs["current_share"] / 2
        constant, exponent = 1 + 1j - legs["impedance_share"] - legs["current_share"], legs["exponent"]
        self.built_in_shares = np.array(
            [part(linear) + part(constant) * part(exponent) / 2 for part in (np.real, np.imag)]
        ).clip(_LEAST_BUILT_IN, 1)
        """Of each leg's rated P and Q, the share that answers a small change of voltage as an impedance would."""
        self.into_nodes = self.leg_voltages.conj().T
        # Each pair of a leg's ends makes an entry of the matrix.
        self.pair_leg, first, second = np.nonzero(weights[:, :, None] * weights[:, None, :])
        self._pair_nodes = nodes[self.pair_leg, first], nodes[self.pair_leg, second]
        out, into = weights[self.pair_leg, first].conj(), weights[self.pair_leg, second]
        self.pair_along, self.pair_mirrored = out * into, out * into.conj()

    def _lay_out_matrix(self, network: Network) -> None:
        circuit, links = self.circuit, self._link_admittance.tocoo()
        blocks: Blocks = list(zip(self.source_nodes, self.source_admittance, strict=True))
        for shunt in network.shunts:
            blocks += shunt_blocks(circuit, shunt, complex(shunt.p_kw, shunt.q_kvar))
        fixed = _joined(Entries(links.row, links.col, links.data), entries_of(blocks))
        fixed = Entries(*(part[self._is_off_ground(fixed)] for part in fixed))
        banks = [entries_of(shunt_blocks(circuit, bank, -1j * bank.step_kvar)) for bank in network.capacitors]
        self._bank_of = np.repeat(np.arange(len(banks)), [len(each.rows) for each in banks])
        self._bank_steps = _joined(*banks)
        moving = _joined(Entries(self._varying_rows, self.varying.nodes, self.varying.values), self._bank_steps)
        self._is_in_matrix = self._is_off_ground(moving)
        self.moving_nodes = np.array(moving[:2])[:, self._is_in_matrix]
        """The row and the column of each of `moving_values`."""

        coupled = np.hstack([fixed[:2], self._pair_nodes])
        banked = np.array(self._bank_steps[:2])[:, self._is_off_ground(self._bank_steps)]
        self._area, normal = (
            connected(np.hstack([coupled, banked]).T, circuit.ground + 1),
            compile_network(network).normal,
        )
        islands = self.islands(
            self.moving_values(self.link_values(network, normal, self.conducting_links(normal)), normal)
        )
        is_moving = np.isin(np.arange(circuit.ground + 1), self.moving_nodes)
        rows, columns = np.hstack([coupled, self.moving_nodes])
        self.pattern, self.settled_count = order_nodes(rows, columns, is_moving, islands)
        self.rest = self.pattern.from_place(self.settled_count)
        self.moving_slots, self.rest_slots = (each.slots(*self.moving_nodes) for each in (self.pattern, self.rest))
        self.pair_slots = self.pattern.slots(*self._pair_nodes)
        self.fixed_values = np.zeros(self.pattern.slot_count, complex)
        np.add.at(self.fixed_values, self.pattern.slots(fixed.rows, fixed.columns), fixed.values)
        self.fixed_values[circuit.ground] = 1

    def _is_off_ground(self, entries: Entries) -> Flags:
        return np.asarray((entries.rows != self.circuit.ground) & (entries.columns != self.circuit.ground))

    def conducting_links(self, point: OperatingPoint) -> Flags:
        conducts = self._in_service.copy()
        conducts[self.circuit.switch_link[~point.switch_closed]] = False
        conducts[self.circuit.edge_link[list(point.outages)]] = False
        return conducts

    def joined_nodes(self, conducts: Flags) -> Ints:
        """A label for each node, equal where supply can pass between them."""
        joins = self.varying.joins[conducts[self.varying.join_links]]
        pairs = self._section[joins[(joins != self.circuit.ground).all(axis=1)]]
        return connected(pairs, self._section.max() + 1)[self._section]

    def live_nodes(self, conducts: Flags) -> Flags:
        """Mark the conductors with supply. A switch passes only its own phases, and a live bus's neutral is live."""
        circuit, label = self.circuit, self.joined_nodes(conducts)
        is_fed = np.zeros(len(label), bool)
        is_fed[label[self.source_nodes]] = True
        is_live = is_fed[label]
        if circuit.is_neutral.any():
            is_live[:-1] |= circuit.is_neutral & np.isin(circuit.node_bus, circuit.node_bus[is_live[:-1]])
        is_live[circuit.ground] = True
        return is_live

    def islands(self, moving_values: Records) -> Ints:
        """A label for each node, equal where the matrix couples them, however indirectly."""
        first, second = self._area[self.moving_nodes]
        is_joining = (first != second) & (moving_values != 0)
        return connected(np.column_stack([first[is_joining], second[is_joining]]), self._area.max() + 1)[self._area]

    def link_values(self, network: Network, point: OperatingPoint, conducts: Flags) -> Records:
        """The values of the varying links' stamp, with this point's switches and taps."""
        values, first_tap = self.varying.values * conducts[self.varying_link], len(network.lines)
        tapped = first_tap + np.flatnonzero(point.tap_position != self._normal_taps)
        open_ends = dict.fromkeys(tapped[conducts[tapped]].tolist(), "")
        opened, links = np.flatnonzero(~point.switch_closed), self.circuit.switch_link
        openings = np.bincount(links[opened], minlength=len(conducts))
        for switch, link in ((network.switches[index], int(links[index])) for index in opened):
            if switch.branch and switch.end != "both" and openings[link] == 1 and self._in_service[link]:
                open_ends[link] = switch.end
        for link, end in open_ends.items():
            position = float(point.tap_position[link - first_tap]) if link >= first_tap else 0.0
            values[self.span_of(link)] = self.values_of(link, position, end)
        return values

    def span_of(self, link: int) -> slice:
        """Where a varying link's admittances stand among `link_values`, row by row."""
        return slice(*self._first_varying[link : link + 2])

    def moving_values(self, link_values: Records, point: OperatingPoint) -> Records:
        """What the varying links and the banks add to the matrix."""
        banks = self._bank_steps.values * point.capacitor_position[self._bank_of]
        return np.append(link_values, banks)[self._is_in_matrix]

    def terminal_currents(self, link_values: Records) -> SplitMatrix:
        return SplitMatrix(self._terminal_currents, Entries(self.varying.terminals, self.varying.nodes, link_values))

    def link_admittance(self, link_values: Records) -> SplitMatrix:
        return SplitMatrix(self._link_admittance, Entries(self._varying_rows, self.varying.nodes, link_values))


@once_per_network
def _switched_or_tapped(network: Network) -> Flags:
    circuit = compile_circuit(network)
    is_varying = np.zeros(len(circuit.links), bool)
    is_varying[circuit.switch_link] = True
    is_varying[[link for link, unit in enumerate(network.transformers, len(network.lines)) if unit.tap]] = True
    return is_varying


@once_per_network
def _link_values_of(network: Network) -> Callable[[int, float, str], Records]:
    """Gives a link's stamp with its tap at a position, and open at one end or at none."""
    circuit = compile_circuit(network)
    tapped = {link: unit for link, unit in enumerate(network.transformers, len(network.lines)) if unit.tap}

    @functools.lru_cache(_KEPT_POSITIONS)
    def values(link: int, position: float, open_end: str) -> Records:
        primitive = circuit.links[link]
        if unit := tapped.get(link):
            primitive = transformer_primitive(
                unit, circuit.bus_kv[unit.from_bus], circuit.bus_kv[unit.to_bus], position
            )
        primitive = open_at(primitive, open_end) if open_end else primitive
        return stamp_links({link: primitive}, circuit.first_terminal, circuit.terminal_node, circuit.node_kv).values

    return values


@once_per_network
def _known_layouts(network: Network) -> dict[tuple[int, ...], Layout]:
    return {}


def layout_at(network: Network, point: OperatingPoint) -> Layout:
    """Points share one, but for the rare outage of a link that has no switch."""
    known, links = _known_layouts(network), compile_circuit(network).edge_link[list(point.outages)]
    cut = tuple(sorted(links[~_switched_or_tapped(network)[links]].tolist()))
    if not (layout := known.get(cut)):
        for old in list(filter(None, list(known)))[: -_KEPT_FOR_OUTAGES + 1]:
            known.pop(old, None)
        layout = known[cut] = Layout(network, cut)
    return layout


def _part_of(circuit: Circuit, stamp: Stamp, links: Flags) -> Stamp:
    entries, joins = links[circuit.terminal_link[stamp.terminals]], links[stamp.join_links]
    return Stamp(*(part[entries if index < 3 else joins] for index, part in enumerate(stamp)))


def shunt_blocks(circuit: Circuit, device: Any, kva: complex) -> Blocks:
    """The nodes and the admittance of each leg of a device that draws this at its bus's voltage."""
    pairs, kv = legs_of(device), circuit.bus_kv[device.bus]
    admittance = kva.conjugate() / len(pairs) * (kv / SQRT3 / leg_kv(device, kv)) ** 2
    return [(circuit.nodes_at(device.bus, pair), admittance * np.array([[1, -1], [-1, 1]])) for pair in pairs]


def entries_of(blocks: Blocks) -> Entries:
    return _joined(
        *(Entries(np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes)), block.ravel()) for nodes, block in blocks)
    )


def _joined(*parts: Entries) -> Entries:
    nothing = Entries(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, complex))
    return Entries(*map(np.concatenate, zip(nothing, *parts, strict=True)))
