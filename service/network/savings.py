"""One network's energy over time: what it lost, and what the advice carried out has saved."""

import json
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

from adapters.store.records import Losses
from algorithms.model import Action, Operation
from service.network.lifecycle import Device, device_of, level_after

Baseline = dict[Device, int]
"""Where each device stood before advice moved it."""


def dump_baseline(baseline: Baseline) -> str:
    return json.dumps([[*device, level] for device, level in baseline.items()])


def load_baseline(document: str | None) -> Baseline:
    return {(element, name): level for element, name, level in json.loads(document or "[]")}


def steps_back_to(baseline: Baseline) -> tuple[Action, ...]:
    def fields(element: str, level: int) -> dict[str, Any]:
        return {"kind": "close" if level else "open"} if element == "switch" else {"kind": element, "position": level}

    return tuple(Action(step=0, device=name, **fields(element, level)) for (element, name), level in baseline.items())


def baseline_after(
    baseline: Baseline,
    steps: Sequence[Action],
    moved: Iterable[Operation],
    level_before: Callable[[Device], int | None],
) -> Baseline:
    """A bank or tap that moves unadvised leaves it. A switch that does ends it, as it may no longer be radial."""
    advised = {device_of(each): each for each in steps if each.kind != "generator"}
    unadvised = {(each.element, each.id) for each in moved} - advised.keys()
    if any(element == "switch" for element, _ in unadvised):
        return {}
    kept = {device: level for device, level in baseline.items() if device not in unadvised}
    for device, step in advised.items():
        was = int(step.kind == "open") if device[0] == "switch" else level_before(device)
        if was is not None and kept.setdefault(device, was) == level_after(step):
            del kept[device]
    return kept


class Meter:
    """Each run's figures hold until the next run's, but not across a gap in the data."""

    def __init__(self, step_s: int) -> None:
        self._step_s = step_s
        self._since: datetime | None = None
        self._rates_kw = (0.0, 0.0, 0.0)

    def read(self, now: datetime, rates_kw: tuple[float, float, float] | None, longest_s: float) -> Losses | None:
        """The energy since the last call. The rates are the loss, the saving made and the saving on offer."""
        since, before_kw = self._since, self._rates_kw
        self._since, self._rates_kw = now if rates_kw else None, rates_kw or before_kw
        if since is None or not 0 < (seconds := (now - since).total_seconds()) <= longest_s:
            return None
        loss, saved, offered = (rate_kw * seconds / 3600 for rate_kw in before_kw)
        start = datetime.fromtimestamp(since.timestamp() // self._step_s * self._step_s, UTC)
        return Losses(time=start, seconds=seconds, loss_kwh=loss, saved_kwh=saved, offered_kwh=offered)
