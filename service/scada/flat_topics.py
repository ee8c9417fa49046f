"""Spells an advice out as one plain value to a topic, for a SCADA to bind to its tags.

Topic names here are relative to `tiepoint/NETWORK/`.
"""

from urllib.parse import quote

from algorithms.model import Advice
from service.network import lifecycle

_NONE = "none"  # An empty payload would delete the topic, and most clients would keep showing the old value.


def idle_value(name: str) -> str:
    return "0" if name.endswith("/step") else _NONE


def device_values(advice: Advice) -> dict[str, str]:
    """Each device's next step, while there is one to take."""
    values: dict[str, str] = {}
    for action in reversed(advice.actions):
        element, device = lifecycle.device_of(action)
        is_due = lifecycle.is_current(advice) and action.step > advice.steps_done
        settings = action.set_values
        for field, value in (settings | {"action": "set" if settings else action.kind, "step": action.step}).items():
            name = f"devices/{element}/{quote(device, safe='')}/{field}"
            values[name] = _text(value) if is_due else values.get(name, idle_value(name))
    return values


def summary_values(advice: Advice) -> dict[str, str]:
    before, after, is_current = advice.before, advice.after, lifecycle.is_current(advice)
    values = {
        "id": advice.id,
        "status": advice.status,
        "state": advice.state,
        "reason": advice.reason,
        "steps": len(advice.actions),
        "steps_done": advice.steps_done,
        "loss_kw": before.loss_kw if before and is_current else _NONE,
        "saving_kw": before.loss_kw - after.loss_kw if before and after and is_current else _NONE,
        "expires_at": advice.expires_at.isoformat(timespec="seconds").replace("+00:00", "Z"),
    }
    return {f"summary/{name}": _text(value) for name, value in values.items()}


def _text(value: object) -> str:
    return str(round(value, 4) + 0.0) if isinstance(value, float) else str(value)
