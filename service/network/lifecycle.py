"""Defines the states of an advice, with pure functions that give its next revision and match its steps to telemetry."""

import uuid
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import Any

from algorithms.controls.interface import Telemetry
from algorithms.controls.registry import control_of
from algorithms.model import Action, Advice, Plan
from algorithms.model.plan import AdviceState

Device = tuple[str, str]


def issue(plan: Plan, network_id: str, trigger: str, now: datetime, lifetime_s: float) -> Advice:
    return Advice(
        **dict(plan),
        id=str(uuid.uuid4()),
        network=network_id,
        created_at=now,
        updated_at=now,
        expires_at=now + timedelta(seconds=lifetime_s),
        trigger=trigger,
        state="proposed" if plan.actions else "noted",
    )


def revised(advice: Advice, now: datetime, lifetime_s: float | None = None, **fields: Any) -> Advice:
    """The next revision, with these fields changed. Given a lifetime, it expires that long from now."""
    times = {"updated_at": now} | ({} if lifetime_s is None else {"expires_at": now + timedelta(seconds=lifetime_s)})
    return advice.model_copy(update=fields | times | {"revision": advice.revision + 1})


def ended(advice: Advice, state: AdviceState, reason: str, now: datetime) -> Advice:
    """The last revision, in a final state. It also expires, for a reader that looks only at the time."""
    return revised(advice, now, state=state, state_reason=reason, expires_at=min(now, advice.expires_at))


def is_current(advice: Advice) -> bool:
    return advice.state in ("noted", "proposed", "accepted")


def is_committed(advice: Advice) -> bool:
    """Whether an operator has accepted the advice, or has begun its steps without accepting it."""
    return advice.state == "accepted" or (advice.state == "proposed" and advice.steps_done > 0)


def has_same_plan(advice: Advice, plan: Plan, *, keeps_standing: bool) -> bool:
    def steps(actions: Iterable[Action]) -> list[tuple[Any, ...]]:
        return [(each.kind, each.device, each.position, each.p_kw, each.q_kvar) for each in actions]

    return advice.status == plan.status and (keeps_standing or steps(advice.actions) == steps(plan.actions))


def device_of(action: Action) -> Device:
    return control_of(action).element, action.device


def level_after(action: Action) -> int | None:
    return {"open": 0, "close": 1}.get(action.kind, action.position)


def confirm_steps(
    advice: Advice,
    level_of: Callable[[Device], int | None],
    read: Telemetry,
    moves: dict[Device, int],
) -> tuple[int, Device | None]:
    """How many steps telemetry confirms, and a device that has moved against the plan, if any.

    `moves` holds the level before, for each device that has just changed. A level of None is a switch in doubt.
    """
    actions, done = advice.actions, advice.steps_done

    def is_confirmed(index: int) -> bool:
        action, device = actions[index], device_of(actions[index])
        later = [each for each in actions[index + 1 :] if device_of(each) == device]
        return control_of(action).is_confirmed(action, later, read)

    while done < len(actions) and is_confirmed(done):
        done += 1
    for device, before in moves.items():
        level, own = level_of(device), [index for index, action in enumerate(actions) if device_of(action) == device]
        if any(advice.steps_done <= index < done for index in own):
            continue
        if done in own:  # The next step, under way.
            low, high = sorted((before, level_after(actions[done]) or 0))
            if level is None or low <= level <= high:
                continue
        if own or device[0] == "switch":  # Other banks and taps move by themselves all day.
            return done, device
    return done, None
