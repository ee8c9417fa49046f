"""The positions of banks and taps, with the switches as a proposal leaves them."""

from dataclasses import replace

import numpy as np

from algorithms.dispatch.controls import find_controls
from algorithms.dispatch.joint import search_jointly
from algorithms.dispatch.knobs import Panel, generator_knobs, new_panel, position_knobs, with_knob_positions
from algorithms.dispatch.radial_positions import set_positions
from algorithms.model.history import Ranges
from algorithms.model.wiring import holds_voltage
from algorithms.powerflow.supply import reactive_band
from algorithms.reconfiguration.forest import new_forest
from algorithms.reconfiguration.methods import search
from algorithms.reconfiguration.problem import SearchProblem, pose
from algorithms.stages.checked import RadialChecked
from algorithms.stages.pairs import radial
from algorithms.stages.run import Proposal, Run
from algorithms.stages.steps import try_point


def with_positions(run: Run, base: Proposal, ranges: Ranges, *, foreseeing_generators: bool = False) -> Proposal:
    """Generators stay as they are; but the positions can be chosen for the set-points that are to follow."""
    here, network = base.end, run.network
    foreseeing_generators &= isinstance(here, RadialChecked)
    is_held = ~run.free_generators if foreseeing_generators else np.ones(len(network.generators), bool)
    holds = (
        held and holds_voltage(unit, network.sources) for unit, held in zip(network.generators, is_held, strict=True)
    )
    with run.searching():
        if isinstance(here, RadialChecked) and not any(holds):
            problem = pose(here.case, here.solution)
            panel = _panel(run, here, problem, ranges, with_generators=foreseeing_generators)
            set_positions(here.case, problem.grid, panel, run.effort.is_late)
            run.load_flows.append(int(panel.tally["load_flows"][0]))
            point = with_knob_positions(here.point, panel.knobs)
        else:
            from algorithms.dispatch.phase_positions import PhaseDispatch  # SciPy is slow to import.

            dispatch = PhaseDispatch(run.start.in_phases(), here.in_phases(), ranges, run.policy, run.step_cost_kw)
            dispatch.search(run.effort.is_late)
            run.load_flows.append(dispatch.load_flows)
            point = here.point.with_positions(dispatch.best.state.system.point.positions)
    end = None if np.array_equal(point.positions, here.point.positions) else try_point(here, point)
    return replace(base, end=end, lower_bound_kw=None) if end else base


def switch_jointly(run: Run, switched: Proposal) -> Proposal | None:
    """On a balanced network, the switches that are best once the other controls follow them, and their positions."""
    start = radial(run.start)
    with run.searching():
        problem, closed = pose(start.case, start.solution), radial(switched.end).case.closed
        panel = _panel(run, start, problem, run.ranges, with_generators=True)
        panel = panel._replace(band=panel.band._replace(pu_per_kvar=0.0))
        set_positions(replace(start.case, closed=closed), problem.grid, panel, run.effort.is_late)
        if np.any(panel.knobs["value"] != panel.knobs["start"]) and np.isfinite(
            new_forest(problem).totals["violation"][0]
        ):
            found = search(problem, run.policy, run.effort.fork())
            closed = found.closed
            run.load_flows.append(found.load_flows)
        if run.policy.method == "auto" and (problem.grid.edges["switchable"] & ~closed).any():
            closed, load_flows = search_jointly(problem, closed, panel, run.effort.fork(), run.policy.seed)
            run.load_flows.append(load_flows)
        run.load_flows.append(int(panel.tally["load_flows"][0]))
    if np.array_equal(closed, radial(switched.end).case.closed):
        return None
    has_moved = (closed != start.case.closed)[start.case.compiled.switch_edge]
    point = replace(with_knob_positions(start.point, panel.knobs), switch_closed=start.point.switch_closed ^ has_moved)
    end = try_point(start, point)
    return Proposal(end, saving_curve=switched.saving_curve, warnings=problem.warnings) if end else None


def _panel(run: Run, here: RadialChecked, problem: SearchProblem, ranges: Ranges, *, with_generators: bool) -> Panel:
    knobs = position_knobs(here.case, ranges, run.step_cost_kw)
    if with_generators and run.free_generators.any():
        controls = find_controls(run.network, here.generator_kva, run.free_generators, curtailed=False)
        knobs = np.concatenate(
            [knobs, generator_knobs(here.case, controls, here.generator_kva, run.prices)], dtype=knobs.dtype
        )
    return new_panel(knobs, problem.min_gain, reactive_band(run.policy, here.point))
