"""Internal. Further states that an order must be safe in.

Routine advice is held to the whole recent range of the load, and restoration has its fault event's memory. An order
moves as much load as they do, with neither.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from algorithms.model import Snapshot
from algorithms.model.compiled import compile_network
from algorithms.state_estimation.alternatives import Alternative
from algorithms.state_estimation.estimate import LEAST_EXPORT_KW, Estimate
from algorithms.state_estimation.tripped_generation import unmasked_kva
from algorithms.topology.feeders import Feeders


def order_doubts(snapshot: Snapshot, estimate: Estimate) -> Iterator[Alternative]:
    if not snapshot.taken_at:
        return
    network, point, compiled = snapshot.network, estimate.point, compile_network(snapshot.network)
    feeders = Feeders.of(network, compiled.conducting(point))
    whole_kva = unmasked_kva(network, point.load_kva.imag)
    is_masked = ~feeders.is_supplied[compiled.node_of["load"]] & (whole_kva.real > point.load_kva.real)
    if is_masked.any():
        doubt = "generation hid as much of the dead load as its reactive power suggests"
        heavier = point.with_loads(np.where(is_masked, whole_kva, point.load_kva))
        yield Alternative(heavier, ~feeders.is_supplied, doubt, "a kW reading at each generator there", True)
    yield from _reversed_exports(snapshot, estimate, feeders)


def _reversed_exports(snapshot: Snapshot, estimate: Estimate, feeders: Feeders) -> Iterator[Alternative]:
    """An export that only unmeasured generation explains may be an import on a meter that is wired backwards."""
    network, point, compiled = snapshot.network, estimate.point, compile_network(snapshot.network)
    load_label, unit_label = (feeders.label[compiled.node_of[each]] for each in ("load", "generator"))
    is_read, is_known = (each[len(network.loads) :] for each in (estimate.is_measured, estimate.is_known))
    for label in np.unique(unit_label[is_known & ~is_read]).tolist():
        is_own, is_hidden = load_label == label, (unit_label == label) & ~is_read
        output_kw, nominal_kva = point.generator_kva.real, compiled.normal.load_kva * is_own
        export_kw = output_kw[unit_label == label].sum() - point.load_kva.real[is_own].sum()
        drawn_kw = export_kw + output_kw[(unit_label == label) & is_read].sum()
        is_guess = not estimate.is_measured[: len(network.loads)][is_own].all()
        if export_kw > LEAST_EXPORT_KW and is_guess and nominal_kva.real.sum() > 0 and feeders.is_supplied[label]:
            load_kva = np.where(is_own, nominal_kva * drawn_kw / nominal_kva.real.sum(), point.load_kva)
            other = replace(point.with_loads(load_kva), generator_kva=point.generator_kva * ~is_hidden)
            doubt = f"feeder {feeders.name(network, label)} imports what its meter shows as an export"
            yield Alternative(other, feeders.label == label, doubt, "a kW reading at its generators", True)
