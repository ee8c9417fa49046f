"""Internal. A lower bound on the loss of every radial configuration, from the meshed relaxation.

Price the balance of P and Q at each node by lambda and mu. On a closed edge from i to j, |I|^2 is at least
(P^2 + Q^2) / Vmax_i^2, so whatever it carries, the edge adds no less than

    -Vmax_i^2 ((lambda_i - lambda_j)^2 + (mu_i - mu_j)^2) / (4 c),    c = r (1 + lambda_j) + x mu_j

to the priced loss, provided c > 0; an open edge adds 0. The sum of these and of the priced demand bounds the loss for
any prices at all, with loads of either sign. The best prices are the potentials of the meshed network.
"""

import contextlib

import numpy as np

from algorithms.model.arrays import NONE, Flags, Floats, Grid, Ints, Records
from algorithms.model.case import Case, Solution
from algorithms.topology.graph import components, joined_to

_PRICE_UPDATES = 2
_DENSE_UP_TO = 100


def lower_bound_kw(case: Case, grid: Grid, solution: Solution) -> float | None:
    """A loss that no radial configuration can go below; None where taps or voltage control make the argument fail.

    Where anything can raise a voltage above the sources', the bound covers the configurations that keep the upper
    voltage limits.
    """
    usable = (case.closed | grid.edges["switchable"]) & solution.supplied[grid.edges["start"]]
    edges, nodes = grid.edges[usable], grid.nodes
    if np.any(edges["ratio2"] != 1) or any(generator.v_pu is not None for generator in case.network.generators):
        return None
    v2_max = _highest_v2(nodes, edges)
    if np.any(solution.nodes["v_pu"] ** 2 > v2_max + 1e-9):
        return None
    loss_r = edges["r"] * case.compiled.counts_as_loss[usable]
    group = _price_groups(grid, usable & (grid.edges["r"] * case.compiled.counts_as_loss == 0), solution)
    demand = nodes["constant_kva"] + nodes["current_kva"] + nodes["impedance_kva"]
    prices, bound = np.zeros(len(nodes), complex), -np.inf
    with np.errstate(all="ignore"):
        for _ in range(_PRICE_UPDATES):
            conductance = _conductances(edges, loss_r, v2_max, prices)
            if not np.all(np.isfinite(conductance[loss_r > 0])):
                break
            prices = _potentials(group, edges[loss_r > 0], conductance[loss_r > 0], demand)
            bound = max(bound, _priced_loss(nodes, edges, loss_r, v2_max, prices))
    return max(float(bound), 0.0) if np.isfinite(bound) else None


def _highest_v2(nodes: Records, edges: Records) -> Floats:
    demands = (nodes["constant_kva"], nodes["current_kva"], nodes["impedance_kva"], edges["half_shunt_kva"])
    is_source = nodes["source_v2"] > 0
    if all(np.all(kva.real >= 0) and np.all(kva.imag >= 0) for kva in demands) and np.all(edges["x"] >= 0):
        return np.where(is_source, nodes["source_v2"], nodes["source_v2"].max())
    return np.where(is_source, nodes["source_v2"], nodes["v2_max"])


def _price_groups(grid: Grid, is_lossless: Flags, solution: Solution) -> Ints:
    """Group the nodes joined without loss, which share a price. Group 0, priced at 0, holds sources and dead nodes."""
    label = components(grid, is_lossless)
    label[joined_to(label, (grid.nodes["source_v2"] > 0) | ~solution.supplied)] = NONE
    return np.asarray(np.unique(label, return_inverse=True)[1], np.int64)


def _loss_price(edges: Records, loss_r: Floats, prices: Records) -> Floats:
    """The price of an edge's |I|^2, c = loss_r + r lambda + x mu, where `prices` is lambda + j mu at its far end."""
    return np.asarray(loss_r + edges["r"] * prices.real + edges["x"] * prices.imag)


def _conductances(edges: Records, loss_r: Floats, v2_max: Floats, prices: Records) -> Floats:
    """Each edge's conductance, v2_max / (2 c), from the end that makes it smaller; infinite unless c is positive."""
    either = []
    for near, far in (("start", "end"), ("end", "start")):
        loss_price = _loss_price(edges, loss_r, prices[edges[far]])
        either.append(np.where(loss_price > 0, v2_max[edges[near]] / (2 * loss_price), np.inf))
    return np.asarray(np.minimum(*either))


def _potentials(group: Ints, edges: Records, conductance: Floats, demand: Records) -> Records:
    size, start, end = group.max() + 1, group[edges["start"]], group[edges["end"]]
    places = (np.concatenate([start, end, start, end]), np.concatenate([start, end, end, start]))
    entries = np.concatenate([conductance] * 2 + [-conductance] * 2)
    injections = np.column_stack([np.bincount(group, part, size) for part in (demand.real, demand.imag)])
    potentials = np.zeros((size, 2))
    # Impedances many orders apart can make it singular in floating point. Zero prices are valid too.
    with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):
        if size <= _DENSE_UP_TO:
            dense = np.zeros((size, size))
            np.add.at(dense, places, entries)
            potentials[1:] = np.linalg.solve(dense[1:, 1:], injections[1:])
        else:
            from scipy.sparse import coo_array, linalg  # Its import takes longer than a small study.

            laplacian = coo_array((entries, places), (size, size)).tocsc()[1:, 1:]
            potentials[1:] = linalg.splu(laplacian, permc_spec="MMD_AT_PLUS_A", relax=1).solve(injections[1:])
    return np.asarray(potentials[group, 0] + 1j * potentials[group, 1])


def _priced_loss(nodes: Records, edges: Records, loss_r: Floats, v2_max: Floats, prices: Records) -> float:
    lossy = loss_r > 0
    if np.any(_loss_price(edges, loss_r, prices[edges["end"]])[~lossy] < 0):
        return -np.inf
    difference2 = np.abs(prices[edges["start"]] - prices[edges["end"]]) ** 2
    bound = np.sum((prices.conj() * nodes["constant_kva"]).real)
    bound -= np.sum((_conductances(edges, loss_r, v2_max, prices) * difference2)[lossy]) / 2
    # What follows the voltage is taken at 0 or at the highest voltage, whichever is lower in price.
    varying = [(prices, nodes["current_kva"], np.sqrt(v2_max)), (prices, nodes["impedance_kva"], v2_max)]
    varying += [(1 + prices[edges[end]], edges["half_shunt_kva"], v2_max[edges[end]]) for end in ("start", "end")]
    for price, kva, most in varying:
        worth = (price.conj() * kva).real
        bound += np.sum((worth * most)[worth < 0])
    return float(np.nan_to_num(bound, nan=-np.inf, neginf=-np.inf))
