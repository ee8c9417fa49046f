"""Each paper's published figures beside what its method, and the default, give here."""

import time

from algorithms.advise import advise
from algorithms.model import PlacementStudy, Policy, RoutingStudy, Snapshot
from algorithms.planning import place_capacitors, route_feeders
from benchmarks.common import header, row, shared_network
from tests.support.networks import load, reference

PUBLISHED = {}


def plan_for(network, **policy):
    advise(Snapshot(network), Policy(**policy))
    return advise(Snapshot(network), Policy(**policy), clock=time.perf_counter)
