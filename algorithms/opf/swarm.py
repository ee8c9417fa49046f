"""Internal. The particle swarm of Song and Cho (2010), with the parameters of their table 3.

A particle holds each generator's P, and its voltage set-point if it holds one, or else its Q. The paper gives no cap
on velocity; without one, c1 = c2 = 2 scatters the swarm.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from algorithms.constraints.linear_model import LinearConstraints
from algorithms.model import Policy
from algorithms.opf.objective import MARGIN_PU, Attempt, Objective
from algorithms.opf.outputs import FreeOutputs
from algorithms.powerflow.three_phase.newton import State
from algorithms.powerflow.three_phase.repeated import RepeatedFlow

PARTICLES = 10
ROUNDS = 100
C1 = C2 = 2.0
INERTIA = (0.9, 0.4)
PENALTY_PER_PU2 = 1e10
_MOST_VELOCITY = 0.1  # Of each range.


def optimise_by_swarm(
    flow: RepeatedFlow,
    start: State,
    controls: FreeOutputs,
    constraints: LinearConstraints,
    objective: Objective,
    is_late: Callable[[], bool],
    policy: Policy,
) -> Attempt:
    system, rng = start.system, np.random.default_rng(policy.seed)
    is_voltage = controls.is_reactive & np.isin(controls.generators, system.holders["generator"])
    holders = controls.generators[is_voltage]
    low, high, present = controls.low.copy(), controls.high.copy(), controls.values(start.generator_kva)
    buses = {bus.id: bus for bus in system.network.buses} if len(holders) else {}
    held = [buses[system.network.generators[index].bus] for index in holders]
    low[is_voltage] = [max(bus.v_min_pu if policy.v_min_pu is None else policy.v_min_pu, 0.5) for bus in held]
    high[is_voltage] = [min(bus.v_max_pu if policy.v_max_pu is None else policy.v_max_pu, 1.5) for bus in held]
    present[is_voltage] = system.targets_pu[holders]

    # The margin cannot be asked of a reading that sits closer than that to its limit, as a source's own voltage may.
    readings = constraints.read(start.voltages)
    rooms = (readings - constraints.lower, constraints.upper - readings)
    margins = [np.where(room < -MARGIN_PU, MARGIN_PU, np.minimum(room - 1e-8, MARGIN_PU)) for room in rooms]
    lower, upper = constraints.lower + margins[0], constraints.upper - margins[1]

    positions = rng.uniform(low, high, (PARTICLES, len(low)))
    positions[0], velocities = present, np.zeros_like(positions)
    own_best, own_fitness = positions.copy(), np.full(PARTICLES, np.inf)
    voltages, generator_kva = np.tile(start.voltages, (PARTICLES, 1)), np.tile(start.generator_kva, (PARTICLES, 1))
    targets_pu, best = np.tile(system.targets_pu, (PARTICLES, 1)), Attempt(start, np.inf, np.inf)
    for done in range(1, ROUNDS + 1):
        targets_pu[:, holders] = positions[:, is_voltage]
        outputs = np.where(is_voltage, controls.values(generator_kva), positions)
        generator_kva = np.ascontiguousarray(controls.applied(outputs, start.generator_kva))  # As it was compiled for.
        diverged = ~flow.solve(voltages, generator_kva, targets_pu=targets_pu)
        voltages[diverged], generator_kva[diverged] = start.voltages, start.generator_kva
        readings, values = constraints.read(voltages), objective(voltages, generator_kva)
        excess = np.maximum(lower - readings, readings - upper)
        over_rating = np.sum((np.abs(generator_kva) / controls.ratings_kva - 1 - 1e-9).clip(min=0) ** 2, axis=1)
        violations = np.sum(excess.clip(min=0) ** 2, axis=1) + over_rating
        fitness = np.where(diverged, np.inf, values + PENALTY_PER_PU2 * violations)  # Eq. 13.
        leader = np.lexsort((values, violations))[0]
        if (violations[leader], values[leader]) < (best.violation, best.value):
            state = State(system, voltages[leader].copy(), generator_kva[leader].copy())
            best = Attempt(state, values[leader], violations[leader])
        if is_late():
            break

        improved = fitness < own_fitness
        own_best[improved], own_fitness[improved] = positions[improved], fitness[improved]
        inertia = INERTIA[0] + (INERTIA[1] - INERTIA[0]) * done / ROUNDS  # Eq. 17.
        own_pull, shared_pull = rng.random((2, *positions.shape))
        velocities = inertia * velocities + C1 * own_pull * (own_best - positions)
        velocities += C2 * shared_pull * (own_best[own_fitness.argmin()] - positions)
        velocities = np.clip(velocities, -_MOST_VELOCITY * (high - low), _MOST_VELOCITY * (high - low))
        positions = np.clip(positions + velocities, low, high)
    excess = constraints.excess(constraints.read(best.state.voltages))
    return replace(best, violation=float(excess @ excess), load_flows=PARTICLES * done)
