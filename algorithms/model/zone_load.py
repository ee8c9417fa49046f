"""Internal. The load of each zone over time, as it was and as it is forecast.

A zone is the loads and generators of one feeder in the normal state, so it keeps them through any switching.
"""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from algorithms.model.arrays import Flags, Floats

NET_KW, LOAD_KVAR, GENERATION_KW = QUANTITIES = range(3)
"""Net is the load less the generation. Generators that advice may steer count in neither."""
MEDIAN, HEAVY, LIGHT = EDGES = range(3)
"""Of a forecast's band. At the heavy edge the net load is at its 90 % quantile, and at the light one at its 10 %."""
FORECAST_STEP_S, DAY_S = 900, 86_400


@dataclass(frozen=True, eq=False)
class ZoneLoads:
    """`values` are by time, zone and quantity, and NaN where they are not known."""

    zones: tuple[str, ...]
    times_s: Floats
    values: Floats

    def at(self, chosen: Flags) -> Self:
        return replace(self, times_s=self.times_s[chosen], values=self.values[chosen])

    def between(self, after_s: float, until_s: float) -> Self:
        return self.at((self.times_s > after_s) & (self.times_s <= until_s))

    def for_zones(self, zones: tuple[str, ...]) -> Self:
        """In this order. A zone that it lacks is not known."""
        if zones == self.zones:
            return self
        padded = np.concatenate([self.values, np.full((*self.values.shape[:-2], 1, len(QUANTITIES)), np.nan)], axis=-2)
        places = [self.zones.index(each) if each in self.zones else -1 for each in zones]
        return replace(self, zones=zones, values=padded[..., places, :])

    def regrouped(self, zones: tuple[str, ...], load_shares: Floats, generation_shares: Floats) -> Self:
        """The shares say, by new and old zone, how much of the old one goes to the new."""

        def moved(values: Floats, shares: Floats) -> Floats:
            return np.where(np.isnan(values) @ (shares > 0).T, np.nan, np.nan_to_num(values) @ shares.T)

        net_kw, load_kvar, generation_kw = np.moveaxis(self.values, -1, 0)
        load_kw, generation_kw = moved(net_kw + generation_kw, load_shares), moved(generation_kw, generation_shares)
        values = np.stack([load_kw - generation_kw, moved(load_kvar, load_shares), generation_kw], axis=-1)
        values[..., ~(load_shares + generation_shares).any(axis=1), :] = np.nan
        return replace(self, zones=zones, values=values)


@dataclass(frozen=True, eq=False)
class ZoneForecast(ZoneLoads):
    """Its `values` are by time, edge, zone and quantity, and its times are `FORECAST_STEP_S` apart."""

    time_zone: str = "UTC"

    @property
    def is_known(self) -> Flags:
        """By time and zone."""
        return np.asarray(~np.isnan(self.values[:, MEDIAN, :, NET_KW]))

    def local(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(time_s, ZoneInfo(self.time_zone))

    def in_words(self, time_s: float) -> str:
        return f"{self.local(time_s):%a %H:%M %Z}"
