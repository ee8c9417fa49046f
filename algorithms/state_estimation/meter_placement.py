"""Internal. Meter placement: finds the further meter that would most sharpen the flows that switching moves.

Inside a metered zone only the total is known, and `Prior` says how the loads and generators may share it. That gives
the covariance C of the flows through the zone's switches. A meter of flow m then takes C[s, m]^2 / C[m, m] off the
variance at each switch s, and the best meter takes most off their sum. This is the A-optimal design, for one meter.
"""

from dataclasses import dataclass

import numpy as np

from algorithms.model import Network, Policy
from algorithms.model.arrays import NONE, Flags, Floats, Ints
from algorithms.model.compiled import compile_network
from algorithms.model.locks import free_switches
from algorithms.state_estimation.allocation import hidden_output_kw
from algorithms.state_estimation.prior import Prior
from algorithms.topology.downstream import FeedingTree

_MOST_SWITCHES_OF_A_ZONE = 300
_LEAST_DOUBT_KW = 5.0  # No meter is worth fitting for less.


@dataclass(frozen=True)
class Placement:
    element: str
    id: str
    node: int
    doubt_kw: float
    """The standard deviation of the flow there, as it is estimated without the meter."""
    gain_kw2: float
    """What the meter takes off the summed variance at the zone's switches."""
    gain_share: float
    """The same, as a share of that sum."""


def _preorder(tree: FeedingTree) -> tuple[Floats, Floats]:
    """Number the nodes so that all beyond one lies from its own number up to its end."""
    size, first = tree.sum_beyond(np.ones(len(tree.parent))), np.zeros(len(tree.parent))
    free = {NONE: 0.0}
    for node in np.argsort(tree.depth, kind="stable").tolist():
        first[node] = free[parent := int(tree.parent[node])]
        free[parent] += size[node]
        free[node] = first[node] + 1
    return first, first + size


def _spread_kw(network: Network, units: Ints, policy: Policy) -> Floats:
    """By unit and cause: how these unmeasured loads and generators of one zone may be off."""
    normal, none = compile_network(network).normal, np.zeros(len(units), bool)
    count = len(network.loads)
    prior = Prior(
        demand_kva=np.append(normal.load_kva, -normal.generator_kva)[units],
        has_p=none,
        has_q=none,
        is_load=units < count,
        hidden_kw=np.append(np.zeros(count), hidden_output_kw(network))[units],
        zone=0 * units,
        phase=0 * units,
        source_error_pu=np.zeros(0),
        error_share=policy.meter_error_pct / 100,
        follows_weather=np.array([False] * count + [unit.renewable for unit in network.generators])[units],
    )
    return prior.spread().tocsr()[: len(units)]  # type: ignore[no-any-return]


def best_meters(network: Network, policy: Policy, zone: Ints, is_shared: Flags) -> list[Placement]:
    """The best meter of each zone in the normal state, the most helpful first.

    `zone` is by node. `is_shared` marks the loads and then the generators that only their zone's meters see.
    A meter can go at a generator, or at a remote switch, which has the means to report.
    """
    compiled, count = compile_network(network), len(network.loads)
    tree = FeedingTree(compiled.skeleton, compiled.conducting(compiled.normal))
    (first, end), unit_node = _preorder(tree), np.append(compiled.node_of["load"], compiled.node_of["generator"])
    fed = np.array([tree.fed_by(edge) for edge in compiled.switch_edge.tolist()], np.int64)
    is_movable = free_switches(network, policy) & (fed != NONE)
    is_inner = is_movable & (zone[fed] == zone[tree.parent[fed]])
    found = []
    for label in np.unique(zone[unit_node[is_shared]]).tolist():
        units = np.flatnonzero(is_shared & (zone[unit_node] == label))
        switches = np.flatnonzero(is_inner & (zone[fed] == label))
        switches = switches[:: len(switches) // _MOST_SWITCHES_OF_A_ZONE + 1]
        generators, place = units[units >= count][:_MOST_SWITCHES_OF_A_ZONE], first[unit_node[units]]
        is_beyond = (first[fed[switches], None] <= place) & (place < end[fed[switches], None])
        sums = np.vstack([is_beyond, generators[:, None] == units, np.ones(len(units), bool)]).astype(float)
        errors_kw = sums @ _spread_kw(network, units, policy)
        joint = errors_kw @ errors_kw.T
        covariance = joint[:-1, :-1] - np.outer(joint[-1, :-1], joint[-1, :-1]) / (joint[-1, -1] or 1)
        variance = covariance.diagonal()
        can_report = np.append(~compiled.switch_is_manual[switches], np.ones(len(generators), bool))
        gain = (covariance[: len(switches)] ** 2).sum(axis=0) / variance.clip(min=_LEAST_DOUBT_KW**2)
        if not (gain := gain * can_report * (variance > _LEAST_DOUBT_KW**2)).any():
            continue
        sites = [("switch", network.switches[each].id, fed[each]) for each in switches.tolist()]
        sites += [("generator", network.generators[each - count].id, unit_node[each]) for each in generators.tolist()]
        best = int(gain.argmax())
        share = gain[best] / variance[: len(switches)].sum()
        found.append(Placement(*sites[best], float(np.sqrt(variance[best])), float(gain[best]), float(share)))
    return sorted(found, key=lambda each: -each.gain_kw2)
