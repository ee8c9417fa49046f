"""Internal. A whole radial load flow: topology checks, the sweep, and generators that hold a voltage."""

import numpy as np

from algorithms.model.arrays import Flags, Grid, Ints, Records
from algorithms.model.case import Case, Solution, copy_records
from algorithms.model.errors import ErrorCode, Problem, TiepointError, name_some
from algorithms.model.fields import label
from algorithms.model.names import in_words, label_owners
from algorithms.model.wiring import holds_voltage, reactive_range
from algorithms.powerflow.sweep.kernels import (
    DIVERGED,
    EDGE_RESULT,
    NODE_RESULT,
    TOLERANCE_V2,
    Layout,
    lay_out_all,
    new_layout,
    read_results,
    sweep,
)

_HOLD_TOLERANCE_PU = 1e-9
_MAX_HOLD_STEPS = 60
_PROBE_KVAR = 0.1


def solve(case: Case, closed: Flags) -> Solution:
    """Solve the load flow with these edges closed. Raises `TiepointError` at a loop, or if it has no solution."""
    layout = new_layout(case.grid)
    solution = _solve_fixed(case, case.grid, closed, case.point.generator_kva, layout)
    is_supplied = solution.supplied[case.compiled.node_of["generator"]]
    holds = np.array([holds_voltage(unit, case.network.sources) for unit in case.network.generators], bool)
    holders = np.flatnonzero(holds & is_supplied)
    return _hold_voltages(case, solution, holders, layout) if len(holders) else solution


def source_kva(case: Case, solution: Solution) -> Records:
    """What each source delivers to its bus, after its own impedance."""
    kva, is_own = solution.nodes["supplied_kva"].copy(), ~case.compiled.counts_as_loss
    edges = case.grid.edges[is_own]
    kva[edges["start"]] -= (edges["r"] + 1j * edges["x"]) * solution.edges["i2"][is_own]
    return np.asarray(kva[case.grid.source_nodes])


def _solve_fixed(case: Case, grid: Grid, closed: Flags, generator_kva: Records, layout: Layout) -> Solution:
    if not lay_out_all(grid, closed, layout):
        raise _loop_error(case, layout)
    if sweep(layout, TOLERANCE_V2) == DIVERGED:
        raise _no_solution_error(case, closed, layout)
    nodes, edges = np.zeros(len(grid.nodes), NODE_RESULT), np.zeros(len(grid.edges), EDGE_RESULT)
    nodes["shift_rad"][grid.source_nodes] = np.radians([source.angle_deg for source in case.network.sources])
    read_results(grid, layout, np.radians(case.compiled.shift_deg), nodes, edges)
    return Solution(grid, closed, nodes, edges, generator_kva)


def _hold_voltages(case: Case, solution: Solution, holders: Ints, layout: Layout) -> Solution:
    """Find the kvar at which generators hold their voltages, by Newton's method. One at a limit may stay there."""
    generators = [case.network.generators[index] for index in holders]
    node = case.compiled.node_of["generator"][holders]
    target_pu = case.point.generator_v_pu[holders]
    low, high = np.array(list(map(reactive_range, generators, case.point.generator_kva.real[holders]))).T

    def solve_with(q_kvar: Records) -> Solution:
        generator_kva = case.point.generator_kva.copy()
        generator_kva.imag[holders] = q_kvar
        nodes = copy_records(case.grid.nodes)
        np.add.at(nodes["constant_kva"], node, (case.point.generator_kva - generator_kva)[holders])
        return _solve_fixed(case, case.grid._replace(nodes=nodes), solution.closed, generator_kva, layout)

    q_kvar = np.clip(case.point.generator_kva.imag[holders], low, high)
    for _ in range(_MAX_HOLD_STEPS):
        solution = solve_with(q_kvar)
        v_pu = solution.nodes["v_pu"][node]
        error = target_pu - v_pu
        free = ~(((q_kvar >= high) & (error > 0)) | ((q_kvar <= low) & (error < 0)))
        if np.all(np.abs(error[free]) < _HOLD_TOLERANCE_PU):
            return solution
        probes = np.eye(len(holders))[free] * _PROBE_KVAR
        slope = np.array([solve_with(q_kvar + probe).nodes["v_pu"][node] - v_pu for probe in probes]).T / _PROBE_KVAR
        q_kvar[free] += np.linalg.lstsq(slope[free], error[free], rcond=1e-9)[0]
        q_kvar = np.clip(q_kvar, low, high)
    names = name_some(label(generator.id, generator.name) for generator in generators)
    message = f"the load flow has no solution: generators {names} cannot hold their voltages"
    raise TiepointError(ErrorCode.NO_SOLUTION, message)


def _loop_error(case: Case, layout: Layout) -> TiepointError:
    closing_edge = int(layout.extent["loop_edge"][0])
    places = layout.places[: layout.extent["count"][0]]
    slot_of = {int(node): slot for slot, node in enumerate(places["node"])}
    paths = []
    for end in ("start", "end"):
        slot, path = slot_of[int(case.grid.edges[end][closing_edge])], []
        while places["depth"][slot]:
            path.append(int(places["edge"][slot]))
            slot = int(layout.slots["parent"][slot])
        paths.append((slot, path))
    (first_root, first), (second_root, second) = paths
    shared = set(first) & set(second)
    loop = [edge for edge in [*first[::-1], closing_edge, *second] if edge not in shared]
    owners = case.compiled.edge_owner
    names = label_owners(case.network, (owners[edge] for edge in loop if owners[edge].element != "source"), most=30)
    message = f"the network is not radial: {names} form a closed loop"
    if first_root != second_root:
        sources = (case.network.sources[root] for root in (first_root, second_root))
        message += f" between sources {' and '.join(label(each.id, each.name) for each in sources)}"
    owner = owners[closing_edge]
    return TiepointError(ErrorCode.NOT_RADIAL, Problem(message, element=owner.element, id=owner.id))


def _no_solution_error(case: Case, closed: Flags, layout: Layout) -> TiepointError:
    """Name the likeliest cause: the edge across which the load alone, without losses, drops the most voltage."""
    lay_out_all(case.grid, closed, layout)
    roots, count = int(layout.extent["roots"][0]), int(layout.extent["count"][0])
    slots, varying = layout.slots[:count], layout.varying[:count]
    kva = varying["constant_kva"] + varying["current_kva"] + varying["impedance_kva"]
    for index in range(count - 1, roots - 1, -1):
        kva[slots["parent"][index]] += kva[index]
    worst = roots + int(np.argmax((np.hypot(slots["r"], slots["x"]) * np.abs(kva))[roots:]))
    owner = case.compiled.edge_owner[layout.places["edge"][worst]]
    return TiepointError(
        ErrorCode.NO_SOLUTION,
        f"the load flow has no solution: the network cannot carry this load. The greatest strain is on "
        f"{in_words(case.network, *owner)}, with {abs(kva[worst]):,.0f} kVA behind it; "
        "check the units of loads, impedances and kv",
    )
