"""Internal. A model of the cost in which any exchange is priced in constant time.

With load currents held, an edge costs w |I|^2. Loads draw more as their voltage falls, and one adjoint pass prices
that too: with G the sum of 2 w I + conj(z) M from the source down to a node, and M the sum of conj(G) I_load / conj(V)
over the subtree below an edge, the edge costs

    w |I|^2 + Re(conj(z I - boost) M)

where w, I and M are a limb's `weight`, `current` and `adjoint`, G is a fit's `gradient`, and `boost` is the voltage
that a source or a transformer's ratio adds. The model is exact to first order around the configuration it was fitted
to. Prices on violated limits enter through w and M.
"""

import math
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import current_excess, voltage_excess
from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import Floats, Grid, Ints, Record, Records, record_type
from algorithms.powerflow.sweep.kernels import lay_out_feeder, magnitude2
from algorithms.reconfiguration.forest import Forest, copy_ints, operation_sign

_ADJOINT_PASSES = 2
_WORK_PER_FITTED_NODE = 115
_PRICE_GROWTH = 1.2
_PRICE_FADE = 0.9
_TYPICAL_DROP_PU = 0.05

# A node and the edge that feeds it. All sources hang from one root, the last record.
LIMB = record_type(
    current=np.complex128,
    adjoint=np.complex128,
    z=np.complex128,
    weight=np.float64,
    boost=np.float64,
    open_cost=np.float64,  # Infinite where there is no switch to operate.
    edge=np.int32,
    open_operations=np.int32,
)

# By slot, so that the adjoint passes run through memory in order.
FIT = record_type(
    voltage=np.complex128,
    z=np.complex128,
    loss_gradient=np.complex128,  # 2 w I
    load_slope=np.complex128,  # I_load / conj(V)
    impedance_kva=np.complex128,
    worth=np.complex128,  # What the objective and the prices pay for the node's own voltage.
    gradient=np.complex128,
    adjoint=np.complex128,
    parent=np.uint32,
)


class Prices(NamedTuple):
    """What the model pays for a node's voltage, per pu, and for an edge's |I|^2, on top of the objective."""

    voltage: Floats
    current: Floats


class Model(NamedTuple):
    limbs: Records
    parents: Ints
    ties: Ints
    tie_weights: Floats
    spare_operations: Ints
    fit: Records
    head_of: Ints
    fitted_at: Ints
    """The commit as of which the model holds each feeder, by its head node; 0 if it does not."""


def new_prices(grid: Grid) -> Prices:
    return Prices(np.zeros(len(grid.nodes)), np.zeros(len(grid.edges)))


def new_model(grid: Grid, forest: Forest) -> Model:
    size = len(grid.nodes) + 1
    limbs = np.zeros(size, LIMB)
    limbs["boost"][grid.source_nodes] = np.sqrt(grid.nodes["source_v2"][grid.source_nodes])
    limbs["open_cost"] = np.inf
    return Model(
        limbs=limbs,
        parents=np.full(size, len(grid.nodes)),
        ties=forest.ties.copy(),
        tie_weights=np.zeros(len(forest.ties)),
        spare_operations=np.zeros(1, np.int64),
        fit=np.zeros(size, FIT),
        head_of=np.full(size, size - 1),
        fitted_at=np.zeros(size, np.int64),
    )


@kernel_inlined
def set_edge(limb: Record, edge: Record, edge_index: int, node: int, weight: float) -> None:
    """Make this the edge that feeds `node`."""
    limb.edge, limb.z, limb.weight, limb.boost = edge_index, complex(edge.r, edge.x), weight, boost_toward(edge, node)
    limb.open_operations = operation_sign(edge, False)
    limb.open_cost = limb.open_operations * edge.operation_cost if edge.switchable else np.inf


@kernel_inlined
def boost_toward(edge: Record, node: int) -> float:
    if edge.is_plain:
        return 0.0
    boost = 1 / math.sqrt(edge.ratio2) - 1
    return boost if edge.end == node else -boost


@kernel
def fit_model(grid: Grid, forest: Forest, heads: Ints, prices: Prices, price_scale: float, model: Model) -> None:
    """Fit the model to these feeders as the forest has them. Only ties between them may then be exchanged."""
    for head in heads:
        if price_scale == 0 and model.fitted_at[head] == forest.feeders[head].changed_at:
            continue
        model.fitted_at[head] = forest.feeders[head].changed_at
        source = forest.nodes[head].parent
        lay_out_feeder(grid, forest.closed, forest.layout, source, forest.nodes[head].edge, head)
        model.fit[0].voltage = math.sqrt(grid.nodes[source].source_v2)
        count = forest.layout.extent[0].count
        for index in range(1, count):
            _fit_slot(grid, forest, prices, price_scale, model, index)
        for _ in range(_ADJOINT_PASSES):
            _adjoint_pass(model.fit, count)
        for index in range(1, count):
            model.limbs[forest.layout.places[index].node].adjoint = model.fit[index].adjoint
        forest.totals[0].work += _WORK_PER_FITTED_NODE * count
    copy_ints(forest.ties, model.ties)
    for place, tie in enumerate(forest.ties):
        model.tie_weights[place] = grid.edges[tie].current_weight + price_scale * prices.current[tie]
    model.spare_operations[0] = forest.totals[0].max_operations - forest.totals[0].operations


@kernel_inlined
def _fit_slot(grid: Grid, forest: Forest, prices: Prices, price_scale: float, model: Model, index: int) -> None:
    node_index, fit = forest.layout.places[index].node, model.fit[index]
    node, solved, limb = grid.nodes[node_index], forest.nodes[node_index], model.limbs[node_index]
    edge, model.head_of[node_index] = grid.edges[solved.edge], solved.head
    model.parents[node_index], fit.parent = solved.parent, forest.layout.slots[index].parent
    set_edge(limb, edge, solved.edge, node_index, edge.current_weight + price_scale * prices.current[solved.edge])
    above = model.fit[fit.parent].voltage
    limb.current = scaled(solved.sent_kva.conjugate() * above, 1 / magnitude2(above))
    v_pu, voltage = math.sqrt(solved.v2), above - limb.z * limb.current
    direction = scaled(voltage, 1 / math.sqrt(magnitude2(voltage)))
    fit.voltage = scaled(direction, v_pu)
    fit.z = limb.z
    fit.loss_gradient = scaled(limb.current, 2 * limb.weight)
    fit.adjoint = 0j
    fit.load_slope = scaled(node.constant_kva.conjugate() * direction * direction, 1 / solved.v2)
    fit.impedance_kva = node.impedance_kva
    fit.worth = scaled(direction, price_scale * prices.voltage[node_index] + 2 * node.flatness_weight * (1 - v_pu))
    prices.voltage[node_index] *= _PRICE_FADE
    prices.current[solved.edge] *= _PRICE_FADE


@kernel
def _adjoint_pass(fits: Records, count: int) -> None:
    """Sum gradient += 2 w I + conj(z) adjoint down from the source, then each node's own adjoint back up to it."""
    for index in range(1, count):
        fit = fits[index]
        gradient = fits[fit.parent].gradient + fit.loss_gradient + fit.z.conjugate() * fit.adjoint
        fit.gradient = gradient
        fit.adjoint = gradient.conjugate() * fit.load_slope - gradient * fit.impedance_kva + fit.worth
    for index in range(count - 1, 0, -1):
        fits[fits[index].parent].adjoint += fits[index].adjoint


@kernel_inlined
def scaled(value: complex, factor: float) -> complex:
    """Multiply a complex value by a real factor. Numba would make the factor complex and multiply four times."""
    return complex(value.real * factor, value.imag * factor)


@kernel
def raise_prices(grid: Grid, forest: Forest, prices: Prices) -> None:
    """Raise the price of each limit that the last trial broke, by a step that suits the cost of its feeders."""
    layout, trial = forest.layout, forest.trial[0]
    step = 0.1 * (trial.old_cost + forest.totals[0].min_gain) / trial.new_violation
    for index in range(layout.extent[0].roots, layout.extent[0].count):
        slot, place = layout.slots[index], layout.places[index]
        excess = voltage_excess(grid.nodes[place.node], slot.v2 / place.scale2)
        if excess != 0:
            rise = -step * excess * abs(excess) / _TYPICAL_DROP_PU
            prices.voltage[place.node] = _raised(prices.voltage[place.node], rise)
        excess = current_excess(grid.edges[place.edge], slot.i2 * place.scale2)
        if excess != 0:
            rise = step * excess**2 / grid.edges[place.edge].i2_max
            prices.current[place.edge] = _raised(prices.current[place.edge], rise)


@kernel_inlined
def _raised(price: float, rise: float) -> float:
    """Raise a limit's price, up to a cap: a limit that nothing can keep must not drown the rest."""
    return price if abs(price) > 1000 * abs(rise) else price * _PRICE_GROWTH + rise
