"""Adds a historian's export to a network's load history, as a background study."""

from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np
from pydantic import BaseModel

from algorithms.forecasting.from_readings import Samples, no_feeder_error
from algorithms.forecasting.zones import zones_of
from algorithms.model import ErrorCode, Problem, Reading, TiepointError
from algorithms.model.arrays import Flags
from algorithms.model.look_ahead import MOST_DAYS
from algorithms.model.zone_load import DAY_S, NET_KW
from service.network.live import LiveNetwork
from service.operations.settings import Settings

_STORED_AT_ONCE = 96
_MOST_WARNINGS = 50
_WELL_KNOWN_SHARE = 0.9


class Imported(BaseModel):
    """What a historian's export added to the load history."""

    steps: int
    """Those in which the load of some zone is known."""
    first: datetime
    last: datetime
    warnings: tuple[str, ...]


class HistoryImport:
    """An export with too few times is refused at once."""

    def __init__(
        self, live: LiveNetwork, settings: Settings, readings: Sequence[Reading], warnings: Sequence[str], by: str
    ) -> None:
        self._live, self._network, self._policy, self._by = live, live.network, settings.policy_for(live.id), by
        days, now_s = min(MOST_DAYS, settings.retention_days or MOST_DAYS), live.clock().timestamp()
        self._samples = Samples.of(readings, settings.history_step_s, oldest_s := now_s - days * DAY_S, now_s)
        if len(self._samples.times) < 2:
            message = f"should have readings of load or flow at several times within the last {days:g} days"
            raise TiepointError(ErrorCode.INVALID_READING, Problem(message, field="time"))
        self._warnings = list(warnings)
        if outside := sum(not oldest_s < each.time.timestamp() <= now_s for each in readings if each.time):
            self._warnings.append(f"{outside:,} readings are over {days:g} days old or in the future, and add no step.")

    def run(self, watch: Callable[[float], None]) -> Imported:
        """The newest days come first, so that a forecast need not wait for the rest."""
        samples, count, known = self._samples, len(self._samples.times), list[Flags]()
        by: str | None = self._by
        for end in range(count, 0, -_STORED_AT_ONCE):
            watch(1 - end / count)
            loads = samples.history(self._network, self._policy, range(max(end - _STORED_AT_ONCE, 0), end))
            known.append(~np.isnan(loads.values[:, :, NET_KW]))
            if known[-1].any():
                self._live.store_history(self._network, samples.step_s, loads, by)
                by = None
        if not (is_known := np.concatenate(known)).any():
            raise no_feeder_error()
        gaps = (
            f"The load of {name} is known in only {100 * share:.0f} % of the steps."
            for name, share in zip(zones_of(self._network).names, is_known.mean(axis=0), strict=True)
            if share < _WELL_KNOWN_SHARE
        )
        steps, warnings = int(is_known.any(axis=1).sum()), (*self._warnings, *gaps)[:_MOST_WARNINGS]
        return Imported(steps=steps, first=samples.times[0], last=samples.times[-1], warnings=warnings)
