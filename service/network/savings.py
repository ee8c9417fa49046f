"""Accounts for one network's energy: what it lost, and what the advice that was carried out has saved."""

import json
from collections.abc import Collection, Mapping
from datetime import UTC, datetime

from adapters.store.records import Change, Losses, StoredNetwork
from algorithms.model import Action, Advice
from service.network import lifecycle
from service.network.device_settings import Level, Setting, is_same_level, setting_of, step_to
from service.network.telemetry import Telemetry, TelemetryUpdate

Baseline = dict[Setting, Level]
"""Where each setting stood before advice changed it."""


def dump_baseline(baseline: Baseline) -> str:
    return json.dumps([[*setting.device, level, setting.quantity] for setting, level in baseline.items()])


def load_baseline(document: str | None) -> Baseline:
    """A row that was stored without its quantity is a switch's state, or else a position."""
    return {
        Setting(element, name, quantity[0] if quantity else "state" if element == "switch" else "position"): level
        for element, name, level, *quantity in json.loads(document or "[]")
    }


def baseline_after(
    baseline: Baseline, moves: Mapping[Setting, tuple[Level, Level]], advised: Collection[Setting]
) -> Baseline:
    """The baseline after these moves, each from one level to another.

    A bank or tap that is changed unadvised leaves the baseline. A switch that moves unadvised empties it, as going back
    might no longer be radial.
    """
    unadvised = {setting.device for setting in moves if setting not in advised}
    if any(element == "switch" for element, _ in unadvised):
        return {}
    kept = {setting: level for setting, level in baseline.items() if setting.device not in unadvised}
    for setting, (before, after) in moves.items():
        if setting in advised and is_same_level(kept.setdefault(setting, before), after):
            del kept[setting]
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
        return tuple(step_to(setting, level) for setting, level in self._baseline.items())

    def reset_baseline(self, change: Change) -> None:
        change.baseline = dump_baseline({})

    def follow_telemetry(
        self, change: Change, advice_before: Advice | None, telemetry: Telemetry, update: TelemetryUpdate
    ) -> None:
        """Revise the baseline for the devices that have moved. What is not for saving loss counts as unadvised."""
        moves = {
            setting: (before, after)
            for setting, before in update.moves.items()
            if (after := update.good_levels.get(setting, before)) != before
        }
        steps: tuple[Action, ...] = ()
        has_restored = advice_before and advice_before.restoration and advice_before.restoration.restored_kw
        if moves and advice_before and not (has_restored or advice_before.is_order):
            advice = change.latest_advice.advice if change.latest_advice else advice_before
            # While the advice stands, a move that confirms nothing yet is its next step under way.
            steps = advice.actions[advice_before.steps_done : advice.steps_done + lifecycle.is_current(advice)]
        advised = {target[0] for step in steps if (target := setting_of(telemetry.network, step))}
        if moves and (baseline := baseline_after(self._baseline, moves, advised)) != self._baseline:
            change.baseline = dump_baseline(baseline)

    def record_run(
        self, change: Change, loss_kw: float | None, saved_kw: float, advice: Advice | None, max_age_s: float
    ) -> None:
        """Add the energy since the run before. `loss_kw` is None without data, and `advice` is the one that stands."""
        offered_kw = 0.0
        if advice and advice.state == "proposed" and advice.before and advice.after and not advice.is_order:
            offered_kw = max(advice.before.loss_kw - advice.after.loss_kw, 0)
        rates_kw = None if loss_kw is None else (loss_kw, saved_kw, offered_kw)
        change.losses = self._meter.read(change.time, rates_kw, max_age_s + self._run_interval_s)
