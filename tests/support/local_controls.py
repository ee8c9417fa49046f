"""Settling with either load flow, and OpenDSS with its controls left on as the judge."""

from dataclasses import replace

from opendssdirect import dss as shared_engine

from algorithms.model.case import build_case
from algorithms.model.compiled import compile_network
from algorithms.powerflow.outer_loops import settle
from algorithms.powerflow.solvers import solve_in_phases
from algorithms.powerflow.sweep.sensors import RadialSensors
from algorithms.powerflow.sweep.solution import solve
from algorithms.powerflow.three_phase.newton import solve_newton
from algorithms.powerflow.three_phase.sensors import PhaseSensors
from algorithms.powerflow.three_phase.system import build_system


def settle_phases(network, point):
    return settle(network, point, lambda at: solve_newton(build_system(network, at)), PhaseSensors)


def settle_radial(network, point):
    def solved(at):
        case = build_case(network, at)
        return case, solve(case, case.closed)

    return settle(network, point, solved, lambda state: RadialSensors(*state))


def loss_kw(network, point):
    return solve_in_phases(network, point).loss_kw


def at_load(network, point, factor):
    return point.with_loads(compile_network(network).normal.load_kva * factor)


def switched(network, point, **is_closed):
    closed = point.switch_closed.copy()
    for name, state in is_closed.items():
        closed[compile_network(network).index_of["switch"][name]] = state
    return replace(point, switch_closed=closed)


def positions(network, point):
    """By id, for the banks and for the transformers that have a tap."""
    devices = zip((*network.capacitors, *network.transformers), point.positions.tolist(), strict=True)
    return {each.id: position for each, position in devices if getattr(each, "tap", True)}


class RunningOpenDss:
    """The original script, with its controls on."""

    def __init__(self, script):
        self.engine = shared_engine.NewContext()
        self.engine.Basic.AllowChangeDir(False)
        self.run(f'redirect "{script}"', "set maxiterations=200 maxcontroliter=500")
        self.run("set tolerance=1e-8")

    def run(self, *commands):
        for command in (*commands, "solve"):
            self.engine.Text.Command(command)
        assert self.engine.Solution.Converged()

    @property
    def loss_kw(self):
        return self.engine.Circuit.Losses()[0] / 1000

    def positions(self, network):
        found, banks, units = {}, self.engine.Capacitors, self.engine.Transformers
        for bank in network.capacitors:
            banks.Name(bank.id)
            found[bank.id] = sum(banks.States()) * (not self.engine.CktElement.IsOpen(1, 0))
        for unit in network.transformers:
            if unit.tap:
                units.Name(unit.id)
                units.Wdg(1 + (unit.tap.side == "to"))
                found[unit.id] = round(100 * (units.Tap() - 1) / unit.tap.step_pct)
        return found
