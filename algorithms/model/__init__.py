"""The data that goes in and comes out. Import these names from here: the modules below are internal."""

from algorithms.model.elements import (
    Bus,
    Capacitor,
    Generator,
    Line,
    Load,
    PhaseImpedance,
    Shunt,
    Source,
    Switch,
    Tap,
    Transformer,
)
from algorithms.model.errors import ErrorCode, Problem, TiepointError
from algorithms.model.network import Network, parse_network
from algorithms.model.plan import Action, Advice, DataReport, ObjectiveReport, Option, Plan, SolverReport
from algorithms.model.policy import Policy
from algorithms.model.reading import Reading, parse_reading
from algorithms.model.results import BranchResult, BusResult, Flow, Injection, Summary, SwitchResult, Violation
from algorithms.model.snapshot import Snapshot

__all__ = [
    "Action", "Advice", "BranchResult", "Bus", "BusResult", "Capacitor", "DataReport", "ErrorCode", "Flow", "Generator",
    "Injection", "Line", "Load", "Network", "ObjectiveReport", "Option", "PhaseImpedance", "Plan", "Policy", "Problem",
    "Reading", "Shunt", "Snapshot", "SolverReport", "Source", "Summary", "Switch", "SwitchResult", "Tap",
    "TiepointError", "Transformer", "Violation", "parse_network", "parse_reading",
]  # fmt: skip
