"""Internal. State estimation's topology check: finds switches whose state is unknown, or contradicted by readings."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from algorithms.model import Finding, Network
from algorithms.model.arrays import NONE
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.names import in_words, label_of
from algorithms.state_estimation.dead_sections import LIVE_FROM_PU, NOISE_KVA, SCAN_SKEW, DeadSection
from algorithms.state_estimation.direct import Measured, time_of
from algorithms.state_estimation.meters import Meter
from algorithms.topology.graph import close_without_loops, components, supplied_nodes, touching

_NEVER = datetime.min.replace(tzinfo=UTC)
# An instrument at rest reads a little. A flow counts from this share of a mean load.
_NOISE_SHARE = 0.2
_IDLE_SHARE = 0.005


class SwitchDoubts:
    """Checks switch states against the readings. Only one at least as new as a switch's state can contradict it."""

    def __init__(self, network: Network, measured: Measured, dead_sections: list[DeadSection]) -> None:
        self._network, self._measured, self._compiled = network, measured, compile_network(network)
        self._dead_sections = dead_sections
        self._closed = self._compiled.conducting(measured.point)
        self._supplied = supplied_nodes(self._compiled.skeleton, self._closed)
        self.switches: dict[int, str] = {}  # Why each is in doubt.
        self.findings: list[Finding] = []
        self.taken_as_open: set[int] = set()  # Those of them beyond which meters show an outage.
        self.shows_life = np.zeros(len(self._supplied), bool)  # By node: taken as dead, against a reading.

    def check(self, meters: list[Meter]) -> None:
        index_of = self._compiled.index_of["switch"]
        for name, state in self._measured.values["switch", "state"].items():
            if state == "unknown":
                self.switches[index_of[name]] = f"the state of switch {self._label(name)} is unknown"
        for section in (each for each in self._dead_sections if not each.is_source_lost):
            for switch in (each for each in self._compiled.switch_at[section.cut].tolist() if each != NONE):
                self._contradict(switch, "closed", section.evidence)
                self.taken_as_open.add(switch)
        if not meters and self._supplied.all():
            return
        states = (each for each in self._measured.beyond_loads if each.quantity == "state" and each.time)
        self._known_at = {index_of[each.id]: time_of(each) for each in states}
        nominal_kva = float(np.abs(self._compiled.normal.load_kva).sum())
        self._noise_kva = max(NOISE_KVA, _NOISE_SHARE * nominal_kva / max(len(self._network.loads), 1))
        self._check_flows(meters)
        if not self._supplied.all():
            self._check_dead_sections(meters)

    def _label(self, switch_id: str) -> str:
        return label_of(self._network, "switch", switch_id)

    def _contradict(self, switch: int, state: str, evidence: str) -> None:
        if switch not in self.switches:
            name = self._network.switches[switch].id
            self.switches[switch] = message = f"switch {self._label(name)} is taken as {state}, but {evidence}"
            self.findings.append(Finding(element="switch", id=name, quantity="state", value=state, message=message))

    def _check_flows(self, meters: list[Meter]) -> None:
        """Doubt an open switch that carries a flow, and a closed one that carries none."""
        largest: dict[int, Meter] = {}
        for meter in meters:
            switch = NONE if meter.edge == NONE else int(self._compiled.switch_at[meter.edge])
            if switch != NONE and switch not in self.taken_as_open and meter.time >= self._known_at.get(switch, _NEVER):
                largest[switch] = max(largest.get(switch, meter), meter, key=lambda each: each.size_kva)
        for switch, meter in largest.items():
            if not self._measured.point.switch_closed[switch] and meter.size_kva > self._noise_kva:
                self._contradict(switch, "open", str(meter))
            elif self._closed[meter.edge] and meter.size_kva < NOISE_KVA and self._should_carry_more(meter):
                self._contradict(switch, "closed", f"{meter} with load beyond it")

    def _should_carry_more(self, meter: Meter) -> bool:
        """Whether the load beyond a meter dwarfs its reading, with no generation there that could balance it."""
        compiled, cut = self._compiled, self._closed.copy()
        cut[meter.edge] = False
        beyond = self._supplied & ~supplied_nodes(compiled.skeleton, cut)
        load_kva = abs(self._measured.point.load_kva[beyond[compiled.node_of["load"]]].sum())
        is_idle = load_kva > self._noise_kva and meter.size_kva < _IDLE_SHARE * load_kva
        return bool(is_idle and not beyond[compiled.node_of["generator"]].any())

    def _check_dead_sections(self, meters: list[Meter]) -> None:
        """Doubt the open switches around a section that should be dead, but shows a voltage, a flow or a load."""
        compiled, signs = self._compiled, []
        for meter in meters:
            has_flow = not meter.is_voltage and self._closed[meter.edge] and meter.size_kva > self._noise_kva
            if has_flow or (meter.is_voltage and meter.value > LIVE_FROM_PU):
                signs.append((meter.node, meter.time, str(meter)))
        for each in self._measured.usable:
            if each.element == "load" and each.quantity == "p_kw" and each.time and float(each.value) > NOISE_KVA:
                node = int(compiled.node_of["load"][compiled.index_of["load"][each.id]])
                signs.append(
                    (node, each.time, f"{in_words(self._network, 'load', each.id)} reads {each.value:,.1f} kW")
                )
        is_metered_dead = np.any([0 * self._supplied, *(each.nodes for each in self._dead_sections)], axis=0)
        signs = [sign for sign in signs if not is_metered_dead[sign[0]]]  # Newer readings have overruled those.
        section, newest = components(compiled.skeleton, self._closed), dict[int, tuple[datetime, str]]()
        for node, time, words in (sign for sign in signs if not self._supplied[sign[0]]):
            newest[section[node]] = max(newest.get(section[node], (time, words)), (time, words))
        for label, (time, words) in newest.items():
            is_around = touching(compiled.skeleton, section == label)[compiled.switch_edge]
            around = np.flatnonzero(is_around & ~self._measured.point.switch_closed).tolist()
            if all(time > self._known_at.get(switch, _NEVER) + SCAN_SKEW for switch in around):
                self.shows_life |= section == label
                can_feed = touching(compiled.skeleton, self._supplied)[compiled.switch_edge]
                around = [switch for switch in around if can_feed[switch]] or around
                likeliest = [switch for switch in around if self._network.switches[switch].state == "closed"] or around
                for switch in likeliest:
                    self._contradict(switch, "open", f"{words} beyond it")


def doubt_switches(
    network: Network, measured: Measured, meters: list[Meter], dead_sections: list[DeadSection]
) -> SwitchDoubts:
    """`measured` has the dead sections cut off already."""
    doubts = SwitchDoubts(network, measured, dead_sections)
    doubts.check(meters)
    return doubts


def with_likely_states(network: Network, measured: Measured, doubtful: list[int], *, has_fault: bool) -> OperatingPoint:
    """Take switches in doubt as closed wherever that feeds something and makes no loop, normally closed first.

    After a fault, what is dead needs no such explanation, so each is then as it last read, or else as is normal.
    """
    compiled, point = compile_network(network), measured.point
    switch_closed = point.switch_closed.copy()
    if has_fault:
        for each in (each for each in measured.beyond_loads if each.quantity == "state" and each.value != "unknown"):
            if (switch := compiled.index_of["switch"][each.id]) in doubtful:
                switch_closed[switch] = each.value == "closed"
        return replace(point, switch_closed=switch_closed)
    switch_closed[doubtful] = False
    edges = compiled.switch_edge[sorted(doubtful, key=lambda index: network.switches[index].state == "open")]
    closed = compiled.conducting(replace(point, switch_closed=switch_closed))
    closed = close_without_loops(compiled.skeleton, closed, edges[compiled.in_service[edges]].tolist())
    switch_closed[doubtful] = closed[compiled.switch_edge[doubtful]]
    return replace(point, switch_closed=switch_closed)
