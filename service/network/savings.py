"""Accounts for one network's energy: what it lost, and what the advice that was carried out has saved."""

import json
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

from adapters.store.records import Change, Losses, StoredNetwork
from algorithms.model import Action, Advice, Operation
from service.network.lifecycle import Device, device_of, level_after
from service.network.telemetry import Telemetry, TelemetryUpdate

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
    """The baseline once these advised steps are done and these devices have moved.

    A bank or tap that moves unadvised leaves the baseline. A switch that does so empties it, as going back might no
    longer be radial.
    """
    advised = {device_of(each): each for each in steps if level_after(each) is not None}
    unadvised = {(each.element, each.id) for each in moved} - advised.keys()
    if any(element == "switch" for element, _ in unadvised):
        return {}
    kept = {device: level for device, level in baseline.items() if device not in unadvised}
    for device, step in advised.items():
        was = int(step.kind == "open") if device[0] == "switch" else level_before(device)
        if was is not None and kept.setdefault(device, was) == level_after(step):
            del kept[device]
    return kept


class EnergyMeter:
    """Turns the kW that each run reports into kWh. A figure holds until the next run, but not across a data gap."""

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


class SavingsLedger:
    """Keeps one network's baseline, against which savings are counted, and adds each run's energy to its history."""

    def __init__(self, step_s: int, run_interval_s: float) -> None:
        self._baseline, self._meter, self._run_interval_s = Baseline(), EnergyMeter(step_s), run_interval_s

    def load(self, stored: StoredNetwork) -> None:
        self._baseline = load_baseline(stored.baseline)

    def apply(self, change: Change) -> None:
        if change.baseline:
            self._baseline = load_baseline(change.baseline)

    def steps_back_to_baseline(self) -> tuple[Action, ...]:
        return steps_back_to(self._baseline)

    def reset_baseline(self, change: Change) -> None:
        change.baseline = dump_baseline({})

    def follow_telemetry(
        self, change: Change, advice_before: Advice | None, telemetry: Telemetry, update: TelemetryUpdate
    ) -> None:
        """Revise the baseline for the devices that have moved. Restoration saves no loss, so it counts as unadvised."""
        steps: Sequence[Action] = ()
        is_restoration = advice_before and advice_before.restoration and advice_before.restoration.restored_kw
        if advice_before and change.latest_advice and not is_restoration:
            steps = advice_before.actions[advice_before.steps_done : change.latest_advice.advice.steps_done]
        if steps or (self._baseline and update.moves):
            moved = update.operations + update.first_reports
            change.baseline = dump_baseline(baseline_after(self._baseline, steps, moved, telemetry.level))

    def record_run(
        self, change: Change, loss_kw: float | None, saved_kw: float, advice: Advice | None, max_age_s: float
    ) -> None:
        """Add the energy since the run before. `loss_kw` is None without data, and `advice` is the one that stands."""
        offered_kw = 0.0
        if advice and advice.state == "proposed" and advice.before and advice.after:
            offered_kw = max(advice.before.loss_kw - advice.after.loss_kw, 0)
        rates_kw = None if loss_kw is None else (loss_kw, saved_kw, offered_kw)
        change.losses = self._meter.read(change.time, rates_kw, max_age_s + self._run_interval_s)
