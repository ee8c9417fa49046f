"""Internal. Keeps a part of the network that is left alone from driving the plan for the rest."""

from dataclasses import replace

import numpy as np

from algorithms.constraints.excuses import Excuse, with_excuses, without_excuses
from algorithms.constraints.state import SolvedState
from algorithms.model import LeftAlone, Network
from algorithms.model.arrays import Flags
from algorithms.model.compiled import compile_network
from algorithms.model.errors import name_some
from algorithms.state_estimation.alternatives import laid_over, together
from algorithms.state_estimation.estimate import Estimate
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import touching


def excusing_doubts(start: SolvedState, estimate: Estimate) -> tuple[SolvedState, tuple[str, ...]]:
    """Excuse the violations that are in doubt, and return a warning that names them.

    They are those on a feeder with bad data, and those anywhere that another state of a part left alone would clear,
    as with the overload of a transformer that it shares.
    """
    has_bad_data = estimate.in_doubt | estimate.lacks_data
    left = has_bad_data if estimate.set_aside is None else has_bad_data | estimate.set_aside
    if not left.any():
        return start, ()
    start = start.under(without_excuses(start.policy))
    if start.is_within_limits:
        return start, ()
    grid = compile_network(start.network).skeleton
    is_doubtful = start.at_subjects(has_bad_data, touching(grid, has_bad_data), otherwise=0) > 0
    for is_heavier in (True, False):
        side = (each for each in estimate.alternatives if each.is_heavier == is_heavier and (each.nodes & left).any())
        if (joined := together(side, estimate.point)) and (
            other := start.try_point(laid_over(start.point, estimate.point, joined.point))
        ):
            is_doubtful |= other.primary_excess == 0
    if not (excess := start.primary_excess * is_doubtful).any():
        return start, ()
    excuses = {}
    for constraint, margins, rows in start.spans():
        if (is_excused := excess[rows] > 0).any():
            subjects, values = margins.subjects[is_excused], margins.values[is_excused]
            drift = (constraint.drift_pu(start.policy) / start.pu_per_unit[rows])[is_excused]
            excuses[constraint] = excuse = Excuse(*np.full((2, subjects.max() + 2), np.nan))
            np.fmin.at(excuse.lower, subjects, values - drift)
            np.fmax.at(excuse.upper, subjects, values + drift)
    names = name_some(map(str, start.name_violations(excess)), 3)
    warning = f"Not acted on, because the data behind it is in doubt: it may be that {names}."
    return start.under(with_excuses(start.policy, excuses)), (warning,)


def setting_aside(network: Network, estimate: Estimate, nodes: Flags, reason: str) -> Estimate:
    """The estimate with these feeders left alone too."""
    compiled = compile_network(network)
    feeders, listed = Feeders.of(network, compiled.conducting(estimate.point)), estimate.data.left_alone
    load_kw = np.bincount(feeders.label[compiled.node_of["load"]], estimate.point.load_kva.real, len(nodes))
    more = (
        LeftAlone(feeder=feeders.name(network, label), reason=reason, load_kw=load_kw[label])
        for label in np.unique(feeders.label[nodes & ~feeders.is_station]).tolist()
    )
    listed += tuple(each for each in more if all(each.feeder != known.feeder for known in listed))
    set_aside = nodes if estimate.set_aside is None else nodes | estimate.set_aside
    return replace(estimate, data=estimate.data.model_copy(update={"left_alone": listed}), set_aside=set_aside)
