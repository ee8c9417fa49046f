"""Internal. Checks by a three-phase load flow whether a switch may close a temporary loop."""

import numpy as np

from algorithms.constraints.acceptance import loop_leaves_band, loop_loadings_pct, loop_overloads
from algorithms.constraints.state import SolvedState
from algorithms.model import LoopCheck
from algorithms.model.locks import source_groups
from algorithms.powerflow.solvers import in_phases
from algorithms.reconfiguration import loop_check

# The loop's own branches are those whose current it changes by this share. A spur's only follows the voltage.
_CHANGE_ON_THE_LOOP = 0.15


def close_loop(start: SolvedState, before: SolvedState, switch: int) -> tuple[LoopCheck, SolvedState | str]:
    """Returns the loop's figures; and the meshed state if it is safe, or else why not. The plan began at `start`."""
    before, policy, flow = before.in_phases(), start.policy, in_phases(before.in_phases().flow)
    voltage_pu, angle_deg = flow.across(switch)
    check = LoopCheck(voltage_pu=voltage_pu, angle_deg=angle_deg, max_loading_pct=None)
    groups = source_groups(start.network, policy)
    if groups.any() and len(set(groups[flow.sources_joined_by(switch)])) > 1:
        verdict = loop_check.SOURCES
    elif angle_deg > policy.max_loop_angle_deg or voltage_pu > policy.max_loop_voltage_pu:
        verdict = loop_check.ANGLE if angle_deg > policy.max_loop_angle_deg else loop_check.VOLTAGE
    elif not (meshed := before.try_point(before.point.with_switch(switch, True))):
        verdict = loop_check.UNSOLVED
    else:
        loading_pct, before_pct = loop_loadings_pct(meshed), loop_loadings_pct(before)
        on_loop_pct = loading_pct[np.abs(loading_pct - before_pct) > _CHANGE_ON_THE_LOOP * before_pct]
        check = check.model_copy(update={"max_loading_pct": max(on_loop_pct.tolist(), default=None)})
        if not (is_over := loop_overloads(meshed, before)) and not loop_leaves_band(meshed, start):
            return check, meshed
        verdict = loop_check.OVERLOAD if is_over else loop_check.OUT_OF_BAND
    return check, loop_check.describe_refusal(verdict, voltage_pu, angle_deg)
