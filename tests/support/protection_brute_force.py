"""The rule of protection on small networks of lines, from dense impedance matrices and power-grid-model's load flow.

It shares no code with the product. An excess is in units of what counts as materially worse, as in `brute_force`.
"""

import functools
import itertools
import math
import random

import numpy as np
from power_grid_model.errors import PowerGridError

from algorithms.model import Policy
from tests.support.brute_force import allowed_outcomes, does_no_harm, excess_of, is_safe_loop
from tests.support.fault_judges import with_fault_data
from tests.support.networks import edited, random_network
from tests.support.pgm import Judged


class Protected:
    def __init__(self, network, policy):
        self.network, self.policy = network, policy
        self.devices = [line for line in network.lines if line.protection]
        self.as_given = frozenset(each.id for each in network.switches if each.state == "open")
        self._index = {bus.id: number for number, bus in enumerate(network.buses)}
        self.excess = functools.cache(self._excess)

    def _closed(self, opened):
        off = {each.branch for each in self.network.switches if each.id in opened}
        return [line for line in self.network.lines if line.id not in off]

    def _thevenin_ohm(self, opened, c, times):
        """At each bus, with the lines' impedances so many times their own."""
        siemens, kv = 1e-9 * np.eye(len(self._index), dtype=complex), self.network.buses[0].kv
        for line in self._closed(opened):
            ends = np.ix_(*[[self._index[line.from_bus], self._index[line.to_bus]]] * 2)
            siemens[ends] += np.array([[1, -1], [-1, 1]]) / (times * complex(line.r_ohm, line.x_ohm))
        for source in self.network.sources:
            level, at = source.min_fault, self._index[source.bus]
            siemens[at, at] += level.mva / (c * kv**2) * math.hypot(level.rx, 1) / complex(level.rx, 1)
        return dict(zip(self._index, np.linalg.inv(siemens).diagonal(), strict=True))

    def paths(self, opened):
        """For each bus with supply, the lines from its source, each with whether it is fed at its `from` end."""
        paths = {source.bus: [] for source in self.network.sources}
        for _, line in itertools.product(self.network.buses, self._closed(opened)):
            for near, far in ((line.from_bus, line.to_bus), (line.to_bus, line.from_bus)):
                if near in paths and far not in paths:
                    paths[far] = [*paths[near], (line, near == line.from_bus)]
        return paths

    def reaches(self, opened):
        """By pickup and bus: the line whose device guards it, and its reach."""
        z1, z0, found = self._thevenin_ohm(opened, 1, 1), self._thevenin_ohm(opened, 1, 3), {}
        volts = 1000 * self.network.buses[0].kv
        for bus, path in self.paths(opened).items():
            currents_a = {
                "pickup_a": volts / abs(2 * z1[bus]),
                "earth_pickup_a": 3**0.5 * volts / abs(2 * z1[bus] + z0[bus]),
            }
            for line, is_forward in path:
                if (device := line.protection) and device.direction != ("reverse" if is_forward else "forward"):
                    for field, current_a in currents_a.items():
                        if pickup_a := getattr(device, field) or (device.kind == "fuse" and device.pickup_a):
                            found[field, bus] = line.id, current_a / pickup_a
        return found

    def duties_ka(self, opened):
        z1, fed, closed = self._thevenin_ohm(opened, 1.1, 1), self.paths(opened), self._closed(opened)
        return [
            1.1 * self.network.buses[0].kv / 3**0.5 / min(abs(z1[line.from_bus]), abs(z1[line.to_bus]))
            if line in closed and line.from_bus in fed
            else 0
            for line in self.devices
        ]

    def loads_a(self, opened):
        currents_a = dict(zip(self.network.lines, Judged(self.network, opened).branches["i_from"], strict=True))
        return [currents_a[line] for line in self.devices]

    def _excess(self, opened, is_loop=False):
        loads = zip(self.devices, self.loads_a(opened), self.duties_ka(opened), strict=True)
        excess = [
            each
            for line, load_a, duty_ka in loads
            for each in (
                100 * load_a / (line.protection.pickup_a or np.inf) - self.policy.max_pickup_load_pct,
                (duty_ka / (line.protection.breaking_ka or np.inf) - 1) / 5e-4,
            )
        ]
        reaches, ways = {} if is_loop else self.reaches(opened), [] if is_loop else self.paths(opened).values()
        for field in ("pickup_a", "earth_pickup_a"):
            own = [reaches.get((field, bus), (None, np.inf)) for bus in self._index]
            least = [min((reach for name, reach in own if name == line.id), default=np.inf) for line in self.devices]
            excess += [(self.policy.min_reach - reach) / 7.5e-4 for reach in [reach for _, reach in own] + least]
        fed = {(line.id, "forward" if is_forward else "reverse") for way in ways for line, is_forward in way}
        wrong = {"forward": "reverse", "reverse": "forward", None: None}
        excess += [100.0 * ((line.id, wrong[line.protection.direction]) in fed) for line in self.devices]
        return np.array(excess).clip(min=0)

    def allows(self, opened, is_loop=False, before=None):
        return does_no_harm(self.excess(frozenset(opened), is_loop), self.excess(before or self.as_given))

    def best_within_limits(self):
        """The cheapest configuration that keeps every limit and that safe pairs reach, and the cheapest of all."""
        outcomes = list(allowed_outcomes(self.network, self.policy))
        by_open, reached = {each.open: each for each in outcomes}, [self.as_given]
        before = by_open[self.as_given].excess
        for opened in reached:
            for tie in opened & self.as_given:
                onward = (opened - {tie} | {each.id} for each in self.network.switches if each.id not in self.as_given)
                new = [each for each in onward if each in by_open and each not in reached and self.allows(each)]
                new = [each for each in new if does_no_harm(by_open[each].excess, before)]
                if new and is_safe_loop(self.network, self.policy, opened, tie, before):
                    reached += new * self.allows(opened - {tie}, is_loop=True)
        clear = (by_open[each] for each in reached if not (by_open[each].excess.any() or self.excess(each).any()))
        return min(clear, key=lambda each: each.cost_kw, default=None), min(each.cost_kw for each in outcomes)

    def most_restored_kw(self, isolating, zone, *, with_transfers):
        """Over every state of the switches that is radial, feeds all it fed before, and does no harm.

        A transfer may have no safe order, so with transfers this is only a bound.
        """
        base = self.as_given | set(isolating)
        free = [each.id for each in self.network.switches if each.id not in isolating]
        was_fed, before, most_kw = (
            self.paths(base).keys(),
            excess_of(self.network, self.policy, Judged(self.network)),
            0,
        )
        ends = {line.id: {line.from_bus, line.to_bus} for line in self.network.lines}
        live = {each.id for each in self.network.switches if ends[each.branch] <= was_fed}
        for states in itertools.product((False, True), repeat=len(free)):
            opened = frozenset(itertools.compress(free, states)) | set(isolating)
            if (opened ^ base) & live and not with_transfers:
                continue
            fed = self.paths(opened).keys()
            lines = sum(line.from_bus in fed for line in self._closed(opened))
            restored_kw = sum(load.p_kw for load in self.network.loads if load.bus in fed - was_fed)
            if was_fed <= fed and not fed & zone and lines == len(fed) - len(self.network.sources):
                try:
                    if restored_kw > most_kw and self.allows(opened):
                        excess = excess_of(self.network, self.policy, Judged(self.network, opened))
                        most_kw = restored_kw if does_no_harm(excess, before) else most_kw
                except PowerGridError:
                    continue
        return most_kw


def random_protected(seed, *, with_breaking=False):
    """A random network with devices set so near their limits that these often bind, and sometimes are broken."""
    draw, plain = random.Random(seed), random_network(seed)
    unrated = {each.id: {"rating_a": None} for each in plain.lines}
    plain = edited(plain, lines=unrated, sources={each.id: {"rating_kva": None} for each in plain.sources})
    plain = plain.model_copy(update={"generators": ()})
    at_source = {each.bus for each in plain.sources}
    chosen = [each.id for each in plain.lines if {each.from_bus, each.to_bus} & at_source or draw.random() < 0.25]
    mva, unit = draw.uniform(40, 250), {"pickup_a": 1.0, "earth_pickup_a": 1.0}
    probe = Protected(with_fault_data(plain, mva, **dict.fromkeys(chosen, unit)), Policy())
    reaches, devices = probe.reaches(probe.as_given), {}
    for line, load_a, duty_ka in zip(
        probe.devices, probe.loads_a(probe.as_given), probe.duties_ka(probe.as_given), strict=True
    ):
        device = {"kind": draw.choice(["breaker", "recloser", "fuse"])}
        for field in unit:
            least_a = min(
                (a for (own, _), (name, a) in reaches.items() if (own, name) == (field, line.id)), default=900
            )
            device[field] = least_a / draw.uniform(1.45, 2.2)
        if draw.random() < 0.2 and load_a > 20:
            device["pickup_a"] = min(device["pickup_a"], load_a * draw.uniform(1.3, 2))
        if draw.random() < 0.4:
            device["earth_pickup_a"] = None
            device["kind"] = "breaker"
        if draw.random() < 0.2 and not {line.from_bus, line.to_bus} & at_source:
            device["direction"] = draw.choice(["forward", "reverse"])
        if with_breaking and duty_ka:
            device["breaking_ka"] = duty_ka * draw.uniform(1.02, 1.8)
        devices[line.id] = device
    return with_fault_data(plain, mva, **devices)
