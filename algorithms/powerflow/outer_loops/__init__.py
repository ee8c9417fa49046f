"""Internal. Outer loops: regulators and bank controls act on a solved state, and it is solved again until they rest.

Nothing here knows a solver. Each load flow offers its solved states as `Sensors`, and calls `settle`.
"""

from algorithms.powerflow.outer_loops.banks import BankLoop
from algorithms.powerflow.outer_loops.control_actions import control_device, point_after_control, with_mode
from algorithms.powerflow.outer_loops.interface import Move, OuterLoop, Sensors
from algorithms.powerflow.outer_loops.regulators import (
    RegulatorLoop,
    one_way_regulators,
    sensed_voltages_pu,
    would_run_away,
)
from algorithms.powerflow.outer_loops.settling import Settled, settle, would_move

__all__ = [
    "BankLoop",
    "Move",
    "OuterLoop",
    "RegulatorLoop",
    "Sensors",
    "Settled",
    "control_device",
    "one_way_regulators",
    "point_after_control",
    "sensed_voltages_pu",
    "settle",
    "with_mode",
    "would_move",
    "would_run_away",
]
