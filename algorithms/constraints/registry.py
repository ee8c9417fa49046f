"""Internal. The constraints that every state is judged by. A new one is added to this list."""

from algorithms.constraints.interface import Constraint
from algorithms.constraints.loading import LoadingLimit
from algorithms.constraints.power_factor import PowerFactorLimit
from algorithms.constraints.protection import BreakingLimit, DirectionLimit, PickupLimit, ReachLimit
from algorithms.constraints.supply import SupplyLimit
from algorithms.constraints.unbalance import UnbalanceLimit
from algorithms.constraints.voltage import VoltageLimit
from algorithms.model.protection import EARTH, PHASE
from algorithms.powerflow.interface import Quantity

CONSTRAINTS: list[Constraint] = [
    VoltageLimit(),
    LoadingLimit(Quantity.LOADING),
    LoadingLimit(Quantity.SOURCE_LOADING),
    UnbalanceLimit(),
    SupplyLimit(),
    PowerFactorLimit(),
    ReachLimit(PHASE),
    ReachLimit(EARTH),
    PickupLimit(Quantity.PICKUP),
    PickupLimit(Quantity.EARTH_PICKUP),
    BreakingLimit(),
    DirectionLimit(),
]
