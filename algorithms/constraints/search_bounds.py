"""Internal. Puts the acceptance rule in the form that a search can keep: a bound on each row."""

from dataclasses import replace

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.excess import OVERLOAD_AS_VOLTAGE
from algorithms.constraints.protection_excess import REACH_AS_VOLTAGE
from algorithms.constraints.state import NO_BOUNDS, Bounds, SolvedState
from algorithms.constraints.voltage import VOLTAGE_DRIFT_PU
from algorithms.model.arrays import Grid, Protection
from algorithms.model.case import RadialModel
from algorithms.powerflow.interface import Quantity

_STAYING_PU = 1e-4


def kernels_keep_the_rule(rule: Acceptance, here: SolvedState) -> bool:
    """Whether the compiled searches see all that the rule asks. If not, full load flows must judge their results."""
    return not (
        rule.start.flow.by_conductor
        or here.flow.by_conductor
        or here.point.is_automatic.any()
        or rule.service_voltages.any()
        or any(constraint.quantity is None and not constraint.is_in_kernels for constraint in here.margins)
    )


def required_bounds(rule: Acceptance, here: SolvedState, headroom_pu: float = 0.0) -> Bounds:
    """Bounds within which any state is acceptable. `here` is where the search starts, on the rule's own rows.

    `headroom_pu` keeps voltages that much further inside, where they are not nearer to a bound already.
    """
    bounds = rule.bounds.within(_service_bounds(rule, here)) if rule.service_voltages.any() else rule.bounds
    if not headroom_pu:
        return bounds
    lower = np.fmin(bounds.lower + headroom_pu, here.values - _STAYING_PU)
    upper = np.fmax(bounds.upper - headroom_pu, here.values + _STAYING_PU)
    return bounds.within(Bounds(lower, upper).where(here.rows_of(Quantity.VOLTAGE), NO_BOUNDS))


def relieving_bounds(rule: Acceptance, required: Bounds, headroom_pu: float = 0.0) -> Bounds:
    """The bounds to aim for: those required, with the primary's broken limits put back."""
    start, inward_pu = rule.start, headroom_pu * rule.start.rows_of(Quantity.VOLTAGE)
    limits = Bounds(start.limits.lower + inward_pu, start.limits.upper - inward_pu)
    return required.within(limits.where(start.primary_excess > 0, NO_BOUNDS))


def _service_bounds(rule: Acceptance, here: SolvedState) -> Bounds:
    """The rule sums over nodes. This lets every node move out by the same amount, as much as the sum can take."""
    rows, (most_pu, most_summed_pu), (lower, upper) = rule.service_voltages, rule.service_allowance_pu, here.limits
    outside_pu, shift_pu = np.maximum(lower - here.values, here.values - upper)[rows], VOLTAGE_DRIFT_PU
    while shift_pu > _STAYING_PU and np.nansum((outside_pu + shift_pu).clip(min=0)) > most_summed_pu:
        shift_pu *= 0.7
    shifted = Bounds(np.fmin(lower, here.values - shift_pu), np.fmax(upper, here.values + shift_pu))
    return shifted.within(Bounds(lower - most_pu, upper + most_pu)).where(rows, NO_BOUNDS)


def radial_model(
    rule: Acceptance, here: SolvedState, *, relieves: bool, headroom_pu: float = 0.0
) -> RadialModel | None:
    """The compiled searches' model, if the solver has one. To relieve, they aim for the limits that are broken."""
    if here.flow.by_conductor or rule.start.flow.by_conductor:
        return None
    required = required_bounds(rule, here, headroom_pu)
    outer = radial_view(here, required)
    if not relieves or rule.start.is_within_limits:
        return outer
    return with_outer_limits(radial_view(here, relieving_bounds(rule, required, headroom_pu)), outer.grid)


def radial_view(state: SolvedState, bounds: Bounds | None) -> RadialModel:
    """The sweep's model within these bounds, or with no limits."""
    bounds = bounds or Bounds(np.full(len(state.values), -np.inf), np.full(len(state.values), np.inf))
    model = state.flow.radial_model(state.search_limits(bounds))
    assert model, "only the sweep's states come here"
    return model


def with_outer_limits(model: RadialModel, outer: Grid) -> RadialModel:
    """Make any state beyond the outer grid's limits count as worse than all that are within them."""
    nodes, edges = model.grid.nodes, model.grid.edges
    with np.errstate(invalid="ignore"):
        below, above = (np.sqrt(nodes[name]) - np.sqrt(outer.nodes[name]) for name in ("v2_min", "v2_max"))
        nodes["allowed_excess"] = np.fmax(below, -above)
        edges["allowed_excess"] = (
            np.nan_to_num(np.sqrt(outer.edges["i2_max"] / edges["i2_max"]) - 1) * OVERLOAD_AS_VOLTAGE
        )
    most_violation = sum(float(np.sum(each["allowed_excess"].astype(float) ** 2)) for each in (nodes, edges))
    most_violation += _allow_protection(model.grid.protection, outer.protection)
    nodes["breach_pu"] = edges["breach_pu"] = breach_pu = np.sqrt(2 * most_violation)
    if len(outer.protection.feeds):
        model.grid.protection.feeds["backfeed_excess"][outer.protection.feeds["backfeed_excess"] > 0] += breach_pu
    return replace(model, most_violation=most_violation)


def _allow_protection(inner: Protection, outer: Protection) -> float:
    """Note the outer bounds on reach in the inner arrays. Returns the most violation that the outer ones allow."""
    allowed_backfeed = inner.feeds["backfeed_excess"]
    if len(outer.feeds):
        allowed_backfeed = allowed_backfeed - outer.feeds["backfeed_excess"]
        for own, wider in zip(inner, outer, strict=True):
            own["allowed_reach"] = wider["least_reach"]
    least, allowed = (inner.nodes[name].clip(min=0) for name in ("least_reach", "allowed_reach"))
    return float(np.sum(((least - allowed) * REACH_AS_VOLTAGE) ** 2) + np.sum(allowed_backfeed**2))
