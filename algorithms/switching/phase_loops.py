"""Internal. Whether a loop may be closed, by the three-phase load flow."""

import numpy as np

from algorithms.model import LoopCheck, Policy, TiepointError
from algorithms.model.compiled import compile_network
from algorithms.model.locks import source_groups
from algorithms.powerflow.limits import OVERLOAD_AS_VOLTAGE
from algorithms.powerflow.phases.circuit import connected
from algorithms.powerflow.phases.gauges import LOADING, SOURCE_LOADING, VOLTAGE
from algorithms.powerflow.phases.report import Solved, allowed_excess, solve_near
from algorithms.switching import loops


def check_phase_loop(
    start: Solved, before: Solved, switch: int, policy: Policy
) -> tuple[int, LoopCheck, Solved | None]:
    """As `check_loop`, with the meshed state if it is safe. `start` is where the plan began."""
    system = before.state.system
    voltage_pu, angle_deg = _across(before, switch)
    check = LoopCheck(voltage_pu=voltage_pu, angle_deg=angle_deg, max_loading_pct=None)
    if _joins_groups(before, switch, policy):
        return loops.SOURCES, check, None
    if angle_deg > policy.max_loop_angle_deg or voltage_pu > policy.max_loop_voltage_pu:
        return loops.ANGLE if angle_deg > policy.max_loop_angle_deg else loops.VOLTAGE, check, None
    try:
        meshed = solve_near(before, system.point.with_switch(switch, True))
    except TiepointError:
        return loops.UNSOLVED, check, None
    is_loading, is_voltage = np.isin(meshed.gauges.kind, (LOADING, SOURCE_LOADING)), meshed.gauges.kind == VOLTAGE
    loading_pct, before_pct = (100 * each.readings[is_loading] / OVERLOAD_AS_VOLTAGE for each in (meshed, before))
    # The loop's own branches are those whose current it changes. A spur's only follows the voltage.
    on_loop = np.abs(loading_pct - before_pct) > 0.15 * before_pct
    most_pct = policy.max_loop_loading_pct or policy.max_loading_pct
    is_over = (loading_pct > most_pct) & (loading_pct > before_pct * np.where(before_pct > most_pct, 1.03, 1))
    check = check.model_copy(update={"max_loading_pct": float(loading_pct[on_loop].max()) if on_loop.any() else None})
    if is_over.any():
        return loops.OVERLOAD, check, None
    if np.linalg.norm(meshed.excess[is_voltage]) > np.linalg.norm(allowed_excess(start, policy)[is_voltage]):
        return loops.OUT_OF_BAND, check, None
    return loops.SAFE, check, meshed


def _across(solved: Solved, switch: int) -> tuple[float, float]:
    """The greatest difference of magnitude, and of angle, on any conductor. A transformer's ratio is left out."""
    system = solved.state.system
    circuit, link = system.circuit, system.circuit.switch_link[switch]
    nodes = circuit.terminal_node[circuit.first_terminal[link] : circuit.first_terminal[link + 1]]
    near, far = solved.state.voltages[nodes].reshape(2, -1)
    if len(system.network.lines) <= link < len(system.network.branches):
        near = np.abs(far) * np.exp(1j * (np.angle(near) - np.radians(compile_network(system.network).shift_deg[link])))
    is_live = np.abs(near * far) > 0.1
    differences = np.abs(np.abs(near) - np.abs(far)), np.abs(np.angle(near * far.conj(), deg=True))
    voltage_pu, angle_deg = (float(each[is_live].max(initial=0)) for each in differences)
    return voltage_pu, angle_deg


def _joins_groups(solved: Solved, switch: int, policy: Policy) -> bool:
    system = solved.state.system
    groups, circuit, stamp = source_groups(system.network, policy), system.circuit, system.circuit.stamp
    if not groups.any():
        return False
    conducts = system.link_conducts.copy()
    conducts[circuit.switch_link[switch]] = True
    joins = stamp.joins[conducts[stamp.join_links]]
    label = connected(joins[(joins != circuit.ground).all(axis=1)], circuit.ground + 1)
    tie_label = label[circuit.terminal_node[circuit.first_terminal[circuit.switch_link[switch]]]]
    return len(set(groups[(label[system.source_nodes] == tie_label).any(axis=1)])) > 1
