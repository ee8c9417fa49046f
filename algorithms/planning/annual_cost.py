"""Internal. The kernels of capacitor placement: a year's cost of one feeder with some banks on it.

A trial lists each site's place among the candidates, and then its steps: one number, or for switched banks one a level.
"""

from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import voltage_excess
from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import Floats, Grid, Ints, Protection, Records
from algorithms.powerflow.sweep.kernels import Layout
from algorithms.volt_var.controls import ControlSet, solve_feeders
from algorithms.volt_var.integer_search import Walk, advance


class Year(NamedTuple):
    nodes: Records
    """The grid's nodes, a row for each load level, as are `edges`."""
    edges: Records
    links: Records
    source_nodes: Ints
    cost_per_kw: Floats
    step_kvar: float
    site_cost: float
    step_cost: float
    columns: int
    """How many sizes a site has: one, or for switched banks one for each load level."""
    control_set: ControlSet
    """Holds no controls, and only counts the load flows."""
    protection: Protection = Protection()


class Feeder(NamedTuple):
    year: Year
    layout: Layout
    candidates: Ints
    """Its nodes that may take a bank, in depth-first order."""


@kernel_inlined
def _connect_banks(year: Year, candidates: Ints, trial: Ints, level: int, sign: float) -> None:
    sites = len(trial) // (1 + year.columns)
    for site in range(sites):
        steps = trial[sites + site * year.columns + level % year.columns]
        year.nodes[level, candidates[trial[site]]].impedance_kva += complex(0, -sign * year.step_kvar * steps)


@kernel
def _solve_level(feeder: Feeder, trial: Ints, level: int) -> tuple[float, float]:
    year, layout, candidates = feeder
    _connect_banks(year, candidates, trial, level, 1.0)
    grid = Grid(year.nodes[level], year.edges[level], year.links, year.source_nodes, year.protection)
    result = solve_feeders(grid, layout, year.control_set)
    _connect_banks(year, candidates, trial, level, -1.0)
    return result


@kernel
def annual_cost(feeder: Feeder, trial: Ints) -> tuple[float, float]:
    """A trial's violation, and its cost: sum(site_cost + step_cost * size) + sum(cost_per_kw * loss_kw) (eq. 19)."""
    year = feeder.year
    sites, violation, cost = len(trial) // (1 + year.columns), 0.0, 0.0
    for site in range(sites):
        size = 0
        for column in range(year.columns):
            size = max(size, trial[sites + site * year.columns + column])
        cost += year.site_cost * (size > 0) + year.step_cost * size
        for other in range(site):
            if trial[other] == trial[site]:
                return np.inf, np.inf
    for level in range(len(year.cost_per_kw)):
        level_violation, loss_kw = _solve_level(feeder, trial, level)
        if level_violation == np.inf:
            return np.inf, np.inf
        violation, cost = violation + level_violation, cost + year.cost_per_kw[level] * loss_kw
    return violation, cost


@kernel
def walk_year(feeder: Feeder, walk: Walk, trials: int) -> bool:
    """Judge up to `trials` trials of an integer search by their annual cost. Returns False once the search is over."""
    for _ in range(trials):
        violation, cost = annual_cost(feeder, walk.trial)
        if not advance(walk, violation, cost):
            return False
    return True


@kernel
def estimate_savings(feeder: Feeder, trial: Ints, sums: Floats, short_pu: Floats) -> None:
    """Estimate for each slot what a further bank of Q kvar saves, 2 Q sums[0] - Q^2 sums[1], and relieves, sums[2].

    Each is a sum over the path from the source: of r Q / V^2, of r / V^2, and of x times the undervoltage beyond.
    """
    year, layout = feeder.year, feeder.layout
    roots, count = layout.extent[0].roots, layout.extent[0].count
    for level in range(len(year.cost_per_kw)):
        _solve_level(feeder, trial, level)
        for index in range(count - 1, roots - 1, -1):
            slot, place = layout.slots[index], layout.places[index]
            short_pu[index] -= voltage_excess(year.nodes[level, place.node], slot.v2 / place.scale2)
            sums[0, index] += year.cost_per_kw[level] * slot.r * slot.q / slot.v2
            sums[1, index] += year.cost_per_kw[level] * slot.r / slot.v2
            sums[2, index] += slot.x * short_pu[index]
            short_pu[slot.parent] += short_pu[index]
            short_pu[index] = 0.0
    for index in range(roots, count):
        for row in range(3):
            sums[row, index] += sums[row, layout.slots[index].parent]
