"""A network as its protection sees it: sections that no switch divides, and the gaps between them."""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from tests.support.field.wiring import components


class Gap(NamedTuple):
    """Where a switch opens. One that opens both ends of its branch has two, and its indicator at the `from` end."""

    switch: str
    one: int
    other: int
    has_indicator: bool


class Sections:
    """Reads only the data of the public model."""

    def __init__(self, network):
        node = {bus.id: number for number, bus in enumerate(network.buses)}
        middle = {branch.id: len(node) + number for number, branch in enumerate(network.branches)}
        count, on_branch, gaps, joins = len(node) + len(middle), defaultdict(list), [], []
        for switch in network.switches:
            if switch.branch:
                on_branch[switch.branch].append(switch)
            else:
                gaps.append((switch.id, node[switch.from_bus], node[switch.to_bus], True))
        for branch in (each for each in network.branches if each.in_service):
            for end, bus in (("from", branch.from_bus), ("to", branch.to_bus)):
                here = [each for each in on_branch[branch.id] if each.end in (end, "both")]
                ends = node[bus], middle[branch.id]
                gaps += [(each.id, *ends, end == "from" or each.end == "to") for each in here]
                joins += [ends] * (not here)
        label = components(count, joins).tolist()
        self.of_bus = {name: label[number] for name, number in node.items()}
        self.of_branch = {name: label[number] for name, number in middle.items()}
        self.of_source = {source.id: self.of_bus[source.bus] for source in network.sources}
        self.of_load = np.array([self.of_bus[load.bus] for load in network.loads], int)
        self.of_generator = np.array([self.of_bus[unit.bus] for unit in network.generators], int)
        self.gaps = [Gap(name, label[one], label[other], has_indicator) for name, one, other, has_indicator in gaps]
        self._around = defaultdict(list)
        for gap in self.gaps:
            self._around[gap.one].append((gap, gap.other))
            self._around[gap.other].append((gap, gap.one))
        self.normally_open = frozenset(each.id for each in network.switches if each.state == "open")
        self.usable = [each.id for each in network.switches if not each.locked]
        lines = {line.id for line in network.lines}
        on_lines = {each.id for each in network.switches if each.branch in lines and not each.locked}
        self.station = set(self.reach(self.of_source.values(), self.normally_open | on_lines))
        self.breakers = sorted({gap.switch for gap in self.bounds(self.station)} & on_lines)

    def reach(self, starts, opened, stops_at=lambda gap: False):
        """The sections joined to these, nearest first, each with the gap and the section by which it is reached."""
        found = dict.fromkeys(starts)
        waiting = deque(found)
        while waiting:
            for gap, beyond in self._around[section := waiting.popleft()]:
                if beyond not in found and gap.switch not in opened and not stops_at(gap):
                    found[beyond] = gap, section
                    waiting.append(beyond)
        return found

    def supplied(self, opened, lost_sources=()):
        return self.reach((at for name, at in self.of_source.items() if name not in lost_sources), opened)

    def bounds(self, sections):
        return [gap for gap in self.gaps if (gap.one in sections) != (gap.other in sections)]

    def loops(self, opened, lost_sources=()):
        supplied = self.supplied(opened, lost_sources)
        closed = sum(gap.one in supplied and gap.switch not in opened for gap in self.gaps)
        return closed - sum(way is not None for way in supplied.values())

    def feeders(self, sections, opened):
        """All that shares a feeder breaker with these sections."""
        beyond_station = [each for each in sections if each not in self.station]
        return set(self.reach(beyond_station, opened, lambda gap: gap.one in self.station or gap.other in self.station))

    def switches_at(self, sections):
        return {gap.switch for gap in self.gaps if gap.one in sections or gap.other in sections}


def way_to_source(supplied, section):
    """The gaps through which a section is fed, nearest first."""
    gaps = []
    while supplied[section]:
        gap, section = supplied[section]
        gaps.append(gap)
    return gaps
