"""Single steps, each judged by a full load flow. No state may be worse than the `start` of the plan."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from algorithms.model import Action, TiepointError
from algorithms.model.compiled import OperatingPoint, compile_network, kva_per_a
from algorithms.stages.checked import Checked
from algorithms.stages.run import Route

_MANY_MOVES = 40
_PART_MOVES = (2, 4, 16)
_MOST_STEPS_PER_DEVICE = 8


def action_at(after: Checked, kind: str, device: str, current_a: float, **fields: Any) -> Action:
    summary = after.summary
    figures = {"loss_kw": summary.loss_kw, "v_min_pu": summary.v_min_pu, "unserved_kw": summary.unserved_kw}
    return Action.model_validate({"step": 0, "kind": kind, "device": device, "current_a": current_a} | figures | fields)


def try_point(near: Checked, point: OperatingPoint) -> Checked | None:
    try:
        return near.moved_to(point)
    except TiepointError:
        return None


def take_pair(start: Checked, route: Route, close: int, opened: int, *, interrupts: bool = False) -> Route | str:
    """Close and then open; or, if that loop is unsafe and the policy allows, the other way. Else says why not."""
    from algorithms.stages.checked_phases import PhaseChecked  # SciPy is slow to import.
    from algorithms.switching.loops import describe_refusal
    from algorithms.switching.phase_loops import check_phase_loop

    before, (closing, opening) = route.end, (start.network.switches[index].id for index in (close, opened))
    after = try_point(before, before.point.with_switch(close, True).with_switch(opened, False))
    if after is None or not np.array_equal(after.supplied, before.supplied) or not after.may_follow(start):
        return f"closing {closing} and opening {opening} would break a limit on the way"
    if not interrupts:
        verdict, loop, solved = check_phase_loop(start.in_phases(), before.in_phases(), close, start.policy)
        if solved:
            meshed = PhaseChecked(solved, start.policy)
            first = action_at(meshed, "close", closing, meshed.switch_current_a(close), may_stop=False, loop=loop)
            return route.then(after, first, action_at(after, "open", opening, meshed.switch_current_a(opened)))
        if not start.policy.allow_interruptions:
            return f"switch {closing} {describe_refusal(verdict, loop.voltage_pu, loop.angle_deg)}"
    between = try_point(before, before.point.with_switch(opened, False))
    if between is None or not between.may_follow(start):
        return f"opening {opening} first would break a limit"
    first = action_at(between, "open", opening, before.switch_current_a(opened), may_stop=False, interruption=True)
    return route.then(after, first, action_at(after, "close", closing, after.switch_current_a(close)))


def take_settings(start: Checked, route: Route, target: Checked) -> Route:
    """Move banks, taps and generators toward the target, as far as the limits allow on the way.

    A move that is too much at once, as with taps in series, is made in parts with the others between.
    """
    if len(_pending(route.end.point, target.point)) > _MANY_MOVES:
        route = _take_both_halves(start, route, target)
    return _take_in_turn(start, route, target, target.point)


def _take_both_halves(start: Checked, route: Route, target: Checked) -> Route:
    """Positions on one thread, and on another the set-points, in the hope that the positions all get there first."""
    between = route.end.point.with_positions(target.point.positions)
    placed = try_point(route.end, between)
    if placed is None:
        return route
    with ThreadPoolExecutor(1, thread_name_prefix="steps") as helper:
        second = helper.submit(_take_in_turn, start, Route(placed), target, target.point)
        route = _take_in_turn(start, route, target, between)
    return route.then(second.result().end, *second.result().actions) if is_at(route.end.point, between) else route


def _take_in_turn(start: Checked, route: Route, target: Checked, until: OperatingPoint) -> Route:
    most_actions = len(route.actions) + _MOST_STEPS_PER_DEVICE * len(_pending(route.end.point, until))
    while (pending := _pending(route.end.point, until)) and len(route.actions) < most_actions:
        count = len(route.actions)
        for parts in (1, *_PART_MOVES):
            for device in pending:
                route = _take_setting(start, route, target, device, parts)
            if len(route.actions) > count:
                break
        else:
            break
    return route


def is_at(point: OperatingPoint, target: OperatingPoint) -> bool:
    return np.array_equal(point.switch_closed, target.switch_closed) and not _pending(point, target)


def _pending(point: OperatingPoint, target: OperatingPoint) -> list[int]:
    """Counting the positions, and then the generators."""
    is_holder, change_kva = ~np.isnan(target.generator_v_pu), target.generator_kva - point.generator_kva
    differs = (change_kva.real != 0) | np.where(
        is_holder, target.generator_v_pu != point.generator_v_pu, change_kva != 0
    )
    return [int(each) for each in np.flatnonzero(np.concatenate([point.positions != target.positions, differs]))]


def _take_setting(start: Checked, route: Route, target: Checked, device: int, parts: int) -> Route:
    point, positions = route.end.point, route.end.point.positions
    if (unit := device - len(positions)) < 0:
        left = target.point.positions[device] - positions[device]
        positions[device] += np.sign(left) * max(abs(left) // parts, 1)
        point = point.with_positions(positions)
    else:
        settings = {}
        for name, digits in (("generator_kva", 4), ("generator_v_pu", 7)):
            settings[name], wanted = getattr(point, name).copy(), getattr(target.point, name)[unit]
            part_way = np.round(settings[name][unit] + (wanted - settings[name][unit]) / parts, digits)
            settings[name][unit] = wanted if parts == 1 else part_way
        point = replace(point, **settings)
    after = try_point(route.end, point)
    if after is None or not after.may_follow(start):
        return route
    return route.then(
        after, position_action(after, device) if unit < 0 else set_point_action(route.end, after, target, unit)
    )


def position_action(after: Checked, device: int) -> Action:
    network, position = after.network, int(after.point.positions[device])
    if (index := device - len(network.capacitors)) >= 0:
        current_a = after.branch_current_a(len(network.lines) + index)
        return action_at(after, "tap", network.transformers[index].id, current_a, position=position)
    bank, bus = network.capacitors[device], compile_network(network).node_of["capacitor"][device]
    current_a = bank.step_kvar * position * after.bus_v_pu[bus] / kva_per_a(bank, network.buses[bus].kv)
    return action_at(after, "capacitor", bank.id, current_a, position=position)


def set_point_action(before: Checked, after: Checked, target: Checked, index: int) -> Action:
    unit, bus = after.network.generators[index], compile_network(after.network).node_of["generator"][index]
    kva, v_pu = after.generator_kva[index], after.point.generator_v_pu[index]
    current_a = abs(kva) / after.bus_v_pu[bus] / kva_per_a(unit, after.network.buses[bus].kv)
    setting = {"p_kw": round(kva.real, 4), "q_kvar": round(kva.imag, 4), "v_pu": None if np.isnan(v_pu) else v_pu}
    if unit.renewable:
        setting["curtails"] = bool(kva.real < before.generator_kva[index].real - 1e-2)
    if v_pu == target.point.generator_v_pu[index]:  # What it will give once the plan is done.
        setting["q_kvar"] = round(target.generator_kva[index].imag, 4)
    return action_at(after, "generator", unit.id, current_a, **setting)
