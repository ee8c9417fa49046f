"""Internal. Finds the devices whose breaking capacity some state of the switches could exceed."""

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Floats, Ints
from algorithms.model.compiled import SQRT3, compile_network
from algorithms.model.per_network import once_per_network
from algorithms.model.protection import protective_devices
from algorithms.short_circuit.coverage import at_devices
from algorithms.short_circuit.sequences import inverter_a, machine_ohm, source_ohm

# A further path of another X/R can lower a current by a trace, and a tie of other phases can raise one.
_MARGIN = 1.05


@once_per_network
def exposed_devices(network: Network) -> tuple[Ints, Floats]:
    """Their places among the devices, and their capacities in kA.

    No state gives more than that with every switch closed, and all the inverters' current on top. Most devices can
    break even this, and then no state needs checking.
    """
    compiled = compile_network(network)
    capacity_ka = np.array([each.breaking_ka for each in protective_devices(network).settings], float)
    is_known = [not np.isnan(source_ohm(each, 1.0, is_max=True).positive) for each in network.sources]
    if np.isnan(capacity_ka).all() or not any(is_known):
        return np.zeros(0, np.int64), np.zeros(0)
    from algorithms.short_circuit.circuit import Variant  # SciPy is slow to import.
    from algorithms.short_circuit.thevenin import Thevenin

    driven = np.abs(Thevenin(network, compiled.in_service, Variant(is_max=True)).driven)
    units = zip(network.generators, compiled.node_kv[compiled.node_of["generator"]], strict=True)
    inverters = sum(inverter_a(unit, kv) * kv for unit, kv in units if not machine_ohm(unit, kv))
    most_a = (SQRT3 * np.fmax.reduce(driven, axis=(1, 2)) + SQRT3 * inverters) / compiled.node_kv
    places = np.flatnonzero(~np.isnan(capacity_ka) & ~(_MARGIN * at_devices(network, most_a) / 1000 <= capacity_ka))
    return places, capacity_ka[places]
