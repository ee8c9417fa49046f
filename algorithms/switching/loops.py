"""Internal. Checks by a three-phase load flow whether a switch may close a temporary loop."""

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState
from algorithms.model import LoopCheck
from algorithms.model.locks import source_groups
from algorithms.powerflow.interface import Quantity
from algorithms.powerflow.solvers import in_phases
from algorithms.reconfiguration import loop_check

# The loop's own branches are those whose current it changes by this share. A spur's only follows the voltage.
_CHANGE_ON_THE_LOOP = 0.15


def close_loop(rule: Acceptance, before: SolvedState, switch: int) -> tuple[LoopCheck, SolvedState | str]:
    """Returns the loop's figures; and the meshed state, with its local controls settled, or else why it is unsafe."""
    before, policy, groups = before.in_phases(), rule.policy, source_groups(before.network, rule.policy)
    voltage_pu, angle_deg = (flow := in_phases(before.flow)).across(switch)
    check = LoopCheck(voltage_pu=voltage_pu, angle_deg=angle_deg, max_loading_pct=None)
    if groups.any() and len(set(groups[flow.sources_joined_by(switch)])) > 1:
        verdict = loop_check.SOURCES
    elif angle_deg > policy.max_loop_angle_deg or voltage_pu > policy.max_loop_voltage_pu:
        verdict = loop_check.ANGLE if angle_deg > policy.max_loop_angle_deg else loop_check.VOLTAGE
    elif not (meshed := before.try_point(before.point.with_switch(switch, True))):
        verdict = loop_check.UNSOLVED
    else:
        is_loading = meshed.rows_of(Quantity.LOADING, Quantity.SOURCE_LOADING)
        on_loop = is_loading & (np.abs(meshed.values - before.values) > _CHANGE_ON_THE_LOOP * before.values)
        check = check.model_copy(update={"max_loading_pct": max((100 * meshed.values[on_loop]).tolist(), default=None)})
        if not (objection := rule.objection(meshed, is_in_loop=True)):
            return check, meshed
        if meshed.excess_over(rule.in_phases.loop_bounds)[is_loading].any():
            return (
                check,
                f"{loop_check.describe_refusal(loop_check.OVERLOAD, voltage_pu, angle_deg, policy)}: {objection}",
            )
        return check, f"would close a loop in which {objection}"
    return check, loop_check.describe_refusal(verdict, voltage_pu, angle_deg, policy)
