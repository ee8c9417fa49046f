"""Keeps one network's forecast: the utility's own where it has sent one, and else that from the load history."""

import functools
import operator
import threading
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime

from pydantic import BaseModel

from adapters.store.records import Change, PackedForecast, StoredNetwork
from algorithms.forecasting.from_readings import overlaid
from algorithms.forecasting.zones import in_new_model, is_zoned_alike, zones_of
from algorithms.model import Network
from algorithms.model.look_ahead import MOST_DAYS, MOST_HOURS
from algorithms.model.zone_load import DAY_S, ZoneForecast
from service.network.load_history import LoadHistory

_RENEWED_EVERY_S = 3600
_NONE = "null"

_Made = tuple[ZoneForecast | None, dict[str, str]]
Computer = Callable[[Callable[[], _Made]], _Made]
"""Does the work that it is given, here or in a worker."""


class Supplied(BaseModel):
    """A utility's own forecast, as it is stored."""

    digest: str
    """Of what was sent, by which the same is known again."""
    by: str
    received_at: datetime
    forecast: PackedForecast


@dataclass(frozen=True, eq=False)
class Forecasts:
    """What is known of the load to come, for one model."""

    network: Network
    own: ZoneForecast | None = None
    notes: dict[str, str] = field(default_factory=dict)
    """By zone: why it has no forecast of our own, or only a rough one."""
    made_at: datetime | None = None
    supplied: ZoneForecast | None = None

    def between(self, after_s: float, until_s: float, time_zone: str) -> ZoneForecast | None:
        parts = (each and each.between(after_s, until_s) for each in (self.own, self.supplied))
        found = overlaid(*parts)
        return replace(found, time_zone=time_zone) if found and len(found.times_s) else None


class ForecastKeeper:
    """Our own forecast is not stored, since the history gives it again."""

    def __init__(self, network_id: str, network: Network, history: LoadHistory, time_zone: str) -> None:
        self._history, self.time_zone = history, time_zone
        self._phase_s = zlib.crc32(network_id.encode()) % _RENEWED_EVERY_S  # So that a fleet is not due all at once.
        self.current, self._is_outdated = Forecasts(network), True
        self.supplied: Supplied | None = None

    def load(self, stored: StoredNetwork) -> None:
        self._take_supplied(stored.forecast, self.current.network)

    def _take_supplied(self, document: str | None, network: Network) -> None:
        self.supplied = Supplied.model_validate_json(document) if document and document != _NONE else None
        forecast = self.supplied and self.supplied.forecast.unpacked().for_zones(zones_of(network).keys)
        self.current = replace(self.current, supplied=forecast or None)

    def supply(self, change: Change, supplied: Supplied | None) -> None:
        change.forecast = supplied.model_dump_json() if supplied else _NONE

    def fit_to(self, change: Change, old: Network, new: Network) -> None:
        if self.supplied and not is_zoned_alike(old, new):
            moved = PackedForecast.of(in_new_model(self.supplied.forecast.unpacked(), old, new))
            self.supply(change, self.supplied.model_copy(update={"forecast": moved}))

    def apply(self, change: Change) -> None:
        if change.forecast and not change.model:
            self._take_supplied(change.forecast, self.current.network)

    def replace_model(self, change: Change, network: Network) -> None:
        document = change.forecast or (self.supplied.model_dump_json() if self.supplied else None)
        self.current, self._is_outdated = Forecasts(network), True
        self._take_supplied(document, network)

    def outdate(self) -> None:
        self._is_outdated = True

    def renewed(
        self, lock: threading.RLock, now: datetime, until_s: float = 0.0, compute: Computer = operator.call
    ) -> Forecasts:
        """Make our own anew if that is due, or if it is wanted beyond a day. The lock is free while it is computed."""
        with lock:
            was, now_s = self.current, now.timestamp()
            hours = min(max(until_s - now_s + _RENEWED_EVERY_S, 0) / 3600, MOST_HOURS)
            is_longer = hours > 24
            if not (is_longer or self._is_outdated or (was.made_at and self._hour(was.made_at) != self._hour(now))):
                return was
            history = self._history.since(was.network, now_s - MOST_DAYS * DAY_S)
            self._is_outdated &= is_longer
        from algorithms.forecasting.by_zone import forecast_zones  # SciPy is slow to import.

        try:
            own, notes = compute(functools.partial(forecast_zones, history, now_s, max(hours, 24), self.time_zone))
        except Exception:
            self._is_outdated = True
            raise
        with lock:
            if self.current.network is not was.network:
                return self.current
            made = replace(self.current, own=own, notes=notes, made_at=now)
            self.current = self.current if is_longer else made
            return made

    def _hour(self, time: datetime) -> float:
        return (time.timestamp() + self._phase_s) // _RENEWED_EVERY_S
