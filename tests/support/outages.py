"""A planned outage by enumeration, for balanced networks whose switches open both ends of their branch."""

import itertools

from power_grid_model.errors import PowerGridError

from tests.support.audit import open_in
from tests.support.brute_force import does_no_harm, excess_of
from tests.support.pgm import Judged


def _reach(starts, links):
    reached, count = set(starts), 0
    while len(reached) > count:
        count = len(reached)
        for link in links:
            if {link.from_bus, link.to_bus} & reached:
                reached |= {link.from_bus, link.to_bus}
    return reached


def fed_buses(network, opened):
    cut = {each.branch for each in network.switches if each.id in opened}
    return _reach((each.bus for each in network.sources), [each for each in network.branches if each.id not in cut])


def zone_of(network, branches):
    """Its buses, and the switches around it."""
    switched = {each.branch: each.id for each in network.switches}
    solid = [each for each in network.branches if each.id not in switched]
    buses = _reach((each.from_bus for each in solid if each.id in branches), solid)
    around = (each for each in network.branches if (each.from_bus in buses) != (each.to_bus in buses))
    own = (each for each in network.branches if each.id in branches and not {each.from_bus, each.to_bus} <= buses)
    return buses, {switched[each.id] for each in (*around, *own) if each.id in switched}


def _is_radial(network, opened, fed):
    cut = {each.branch for each in network.switches if each.id in opened}
    return sum(each.id not in cut and each.from_bus in fed for each in network.branches) == len(fed) - len(
        network.sources
    )


def best_outage(network, branches, policy):
    """The least load left off by a state that keeps the rule, and the fewest operations to one. None if none does.

    Only what the branches feed may be left off.
    """
    zone, points = zone_of(network, branches)
    as_given, others = open_in(network), [each.id for each in network.switches if each.id not in points]
    start_excess, states = excess_of(network, policy, Judged(network)), []
    healthy = fed_buses(network, as_given | points)
    for count in range(len(others) + 1):
        for chosen in itertools.combinations(others, count):
            fed = fed_buses(network, opened := points | set(chosen))
            if healthy <= fed and not fed & zone and _is_radial(network, opened, fed):
                off_kw = sum(each.p_kw for each in network.loads if each.bus not in fed)
                states.append((round(off_kw, 6), len(opened ^ as_given), sorted(opened)))
    for off_kw, operations, opened in sorted(states):
        try:
            if does_no_harm(excess_of(network, policy, Judged(network, opened)), start_excess):
                return off_kw, operations
        except PowerGridError:
            continue
    return None
