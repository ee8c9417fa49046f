"""Internal. Generators as variables of the volt/var search, so that it can foresee their set-points."""

import numpy as np

from algorithms.model.arrays import NONE, Records
from algorithms.model.case import Case
from algorithms.opf.outputs import FreeOutputs
from algorithms.opf.prices import Prices
from algorithms.volt_var.controls import CONTROL


def generator_controls(case: Case, outputs: FreeOutputs, generator_kva: Records, prices: Prices) -> Records:
    """Make a control of each free output. It only guides: sources have their mean price, and Q the room P leaves."""
    controls, units, is_active = np.zeros(len(outputs.low), CONTROL), outputs.generators, ~outputs.is_reactive
    controls["device"] = np.arange(len(units))
    controls["edge"] = NONE
    controls["node"] = case.compiled.node_of["generator"][units]
    controls["value"] = controls["start"] = outputs.values(generator_kva)
    room_kvar = np.sqrt((outputs.ratings_kva**2 - generator_kva.real**2).clip(min=0))[units]
    room_kvar = np.where(is_active, np.inf, np.minimum(room_kvar, np.abs(case.point.load_kva).sum()))
    controls["low"] = np.minimum(np.maximum(outputs.low, -room_kvar), controls["value"])
    controls["high"] = np.maximum(np.minimum(outputs.high, room_kvar), controls["value"])
    controls["constant_kva"] = np.where(is_active, -1, -1j)
    per_price = is_active * prices.cost_weight / prices.price_of_kw
    controls["price"] = per_price * (prices.generator_costs[1, units] - prices.source_prices.mean())
    controls["square_price"] = per_price * prices.generator_costs[0, units]
    return controls
