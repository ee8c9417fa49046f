"""Internal. What the network does after each step of a sequence, solving only the feeders that the step touches."""

import math

import numpy as np

from algorithms.constraints.state import SolvedState
from algorithms.jit import as_int, kernel
from algorithms.model import Action, LoopCheck
from algorithms.model.arrays import Floats, Grid, Records, record_type
from algorithms.model.compiled import SQRT3
from algorithms.powerflow.sweep.kernels import terminal_flows
from algorithms.reconfiguration.forest import Forest, commit, new_forest, try_exchange
from algorithms.reconfiguration.loop_check import Loops, check_loop, edge_i2
from algorithms.reconfiguration.reachable import SafeOrder

# Each of the pairs: with the loop closed, and after it is opened.
PAIR = record_type(
    close=np.int64,
    open=np.int64,
    voltage_pu=np.float64,
    angle_rad=np.float64,
    loading2=np.float64,
    i2=(np.float64, 2),
    loss_kw=(np.float64, 2),
    v_min_pu=(np.float64, 2),
)


def pair_actions(order: SafeOrder, before: SolvedState) -> list[Action]:
    """The steps of an order that has no interruption, not numbered yet."""
    case, problem, loops, sequence = order
    pairs, size = np.zeros(len(sequence.exchanges), PAIR), len(case.grid.nodes)
    pairs["close"], pairs["open"], _ = zip(*sequence.exchanges, strict=True)
    v2 = np.full(size, np.inf)
    v2[case.grid.source_nodes] = case.grid.nodes["source_v2"][case.grid.source_nodes]
    measure_pairs(problem.grid, new_forest(problem), loops, pairs, np.zeros(size), v2, len(case.network.buses))
    actions = []
    for pair in pairs:
        loading_pct = 100 * math.sqrt(pair["loading2"]) if pair["loading2"] >= 0 else None
        loop = LoopCheck(
            voltage_pu=pair["voltage_pu"], angle_deg=math.degrees(pair["angle_rad"]), max_loading_pct=loading_pct
        )
        for half, edge in enumerate((pair["close"], pair["open"])):
            action = Action(
                step=0,
                kind="open" if half else "close",
                device=case.network.switches[case.compiled.switch_at[edge]].id,
                current_a=math.sqrt(pair["i2"][half]) / SQRT3 / case.compiled.node_kv[case.grid.edges["start"][edge]],
                loss_kw=pair["loss_kw"][half],
                v_min_pu=pair["v_min_pu"][half],
                unserved_kw=before.flow.unserved_kw,
                may_stop=bool(half),
                loop=None if half else loop,
            )
            actions.append(action)
    return actions


@kernel
def measure_pairs(
    grid: Grid, forest: Forest, loops: Loops, pairs: Records, loss_kw: Floats, v2: Floats, buses: int
) -> None:
    """`loss_kw` and `v2` are by node, and the forest is fresh."""
    layout, loop = forest.layout, loops.loop[0]
    _take_layout(grid, forest, loops, loss_kw, v2, buses)
    for index in range(len(pairs)):
        pair = pairs[index]
        check_loop(grid, forest, loops, pair.close)
        pair.voltage_pu, pair.angle_rad, pair.loading2 = loop.voltage_pu, loop.angle_rad, loop.loading2
        pair.i2[0] = loop.tie_i2
        for slot in range(layout.extent[0].roots, layout.extent[0].count):
            if layout.places[slot].edge == pair.open:
                pair.i2[1] = edge_i2(grid, layout, slot)
        pair.loss_kw[0], pair.v_min_pu[0] = _take_layout(grid, forest, loops, loss_kw, v2, buses)
        pair.loss_kw[0] += loop.tie_loss_kw
        try_exchange(grid, forest, pair.close, pair.open)
        commit(grid, forest)
        pair.loss_kw[1], pair.v_min_pu[1] = _take_layout(grid, forest, loops, loss_kw, v2, buses)


@kernel
def _take_layout(
    grid: Grid, forest: Forest, loops: Loops, loss_kw: Floats, v2: Floats, buses: int
) -> tuple[float, float]:
    """Returns the whole network's loss and lowest voltage."""
    layout = forest.layout
    for index in range(layout.extent[0].roots, layout.extent[0].count):
        place = layout.places[index]
        sent, received = terminal_flows(grid, layout, as_int(index))
        loss_kw[place.node] = (sent - received).real * loops.counts_as_loss[place.edge]
        v2[place.node] = layout.slots[index].v2 / place.scale2
    total_kw, lowest2 = 0.0, np.inf
    for node in range(len(loss_kw)):
        total_kw, lowest2 = total_kw + loss_kw[node], min(lowest2, v2[node]) if node < buses else lowest2
    return total_kw, math.sqrt(lowest2)
