"""Defines the states of an advice, with pure functions that give its next revision and match its steps to telemetry."""

import uuid
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any

from algorithms.controls.interface import Telemetry
from algorithms.controls.registry import control_of
from algorithms.model import Action, Advice, Network, Plan, TiepointError
from algorithms.model.plan import AdviceState
from service.network.device_settings import SWITCHED, Level, Setting, setting_of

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
        return [(each.kind, each.device, each.set_values) for each in actions]

    return advice.status == plan.status and (keeps_standing or steps(advice.actions) == steps(plan.actions))


def fits(network: Network, advice: Advice) -> bool:
    """Whether this model has the device of every step."""
    try:
        for action in advice.actions:
            control_of(action).device_of(network, action)
    except TiepointError:
        return False
    return True


def device_of(action: Action) -> Device:
    return control_of(action).element, action.device


def count_confirmed(advice: Advice, read: Telemetry) -> int:
    """How many of the steps, from the first on, telemetry has confirmed."""
    actions, done = advice.actions, advice.steps_done
    while done < len(actions):
        later = [each for each in actions[done + 1 :] if device_of(each) == device_of(actions[done])]
        if not control_of(actions[done]).is_confirmed(actions[done], later, read):
            break
        done += 1
    return done


def find_stray(
    network: Network,
    advice: Advice,
    done: int,
    moves: Mapping[Setting, Level],
    level_of: Callable[[Setting], Level | None],
) -> Setting | None:
    """Find a setting that has changed against the plan, of which `done` steps are now confirmed.

    `moves` holds the level before, for each setting that has just changed. A level of None is a switch in doubt.
    """
    targets = [setting_of(network, action) for action in advice.actions] if moves else []
    just_done = {target[0] for target in targets[advice.steps_done : done] if target}
    devices, upcoming = {target[0].device for target in targets if target}, next(iter(targets[done:]), None)
    # Isolation alone may have been all that was safe while a switch was in doubt. With its report, more may be.
    is_provisional = advice.restoration and not any(each.kind == "close" for each in advice.actions)
    for setting, before in moves.items():
        is_under_way = upcoming and upcoming[0] == setting and _is_on_the_way(before, level_of(setting), upcoming[1])
        # Other banks and taps are moved all day, by time clocks and by controls that the model does not have.
        matters = setting.device in devices or setting.quantity in SWITCHED
        is_as_assumed = setting.quantity == "state" and level_of(setting) == _assumed_state(advice, done, setting.id)
        if matters and not (is_under_way or (is_as_assumed and not is_provisional) or setting in just_done):
            return setting
    return None


def _assumed_state(advice: Advice, done: int, switch: str) -> int:
    """1 if the plan takes a switch to be closed after so many steps, and else 0."""
    pending = (each.kind for each in advice.actions[done:] if each.device == switch and each.kind in ("open", "close"))
    return int(next(pending, "close" if switch in advice.open else "open") == "open")


def _is_on_the_way(start: Level, level: Level | None, end: Level) -> bool:
    if isinstance(start, str) or isinstance(level, str) or isinstance(end, str):
        return False  # A mode has nothing between its two values.
    return level is None or min(start, end) <= level <= max(start, end)
