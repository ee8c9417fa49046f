"""Internal. Measures what a policy minimises: the loss, the imbalance between feeders, or the voltage deviation."""

import numpy as np

from algorithms.model import Network, Policy
from algorithms.model.arrays import Floats
from algorithms.model.compiled import SQRT3, OperatingPoint, compile_network
from algorithms.powerflow.interface import PowerFlow, Quantity
from algorithms.topology.feeders import feeder_heads


def measure_objective(flow: PowerFlow, policy: Policy) -> float:
    """Loss in kW; or the root mean square of feeder loading, or of the voltages' distance from nominal, in per cent.

    Without ratings, feeder loading is relative to a mean feeder at 100 %.
    """
    if policy.objective == "loss":
        return flow.loss_kw
    if policy.objective == "voltage":
        return float(100 * np.sqrt(np.nanmean((flow.measure(Quantity.VOLTAGE).values - 1) ** 2)))
    compiled, weights = compile_network(flow.network), balance_weights(flow.network, flow.point)
    heads = np.flatnonzero(weights)
    kva = SQRT3 * compiled.node_kv[compiled.skeleton.edges["start"][heads]] * list(map(flow.current_a, heads.tolist()))
    return float(100 * np.sqrt(weights[heads] @ kva**2 / np.sum(1 / weights[heads]))) if len(heads) else 0.0


def balance_weights(network: Network, point: OperatingPoint) -> Floats:
    """1 / rating on each feeder head: for a given total, sum(I^2 / rating) is least when I / rating is equal."""
    compiled = compile_network(network)
    heads, rating = feeder_heads(network, compiled.conducting(point)), np.sqrt(compiled.skeleton.edges["i2_max"])
    known = rating[heads & np.isfinite(rating)]
    fallback = np.median(known) if len(known) else max(np.abs(point.load_kva.sum()) / max(heads.sum(), 1), 1.0)
    return np.where(heads, 1 / np.where(np.isfinite(rating), rating, fallback), 0)
