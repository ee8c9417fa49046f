"""Internal. Forecasts one series by a median regression on its own past days, with a band from its past errors.

The history is a table with a row for each day and a column for each time of day, and it ends with the newest value.
For the value y at day d and time s, `lead` days after the last row that is known,

    y[d, s] = usual[d, s] + sum over k of w[k] * x[k][d, s]

where `usual` is the median of the last week at that time, and each x[k] is how far a simpler forecast is from it.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from algorithms.model.arrays import Flags, Floats, Ints

LOW, HIGH = 0.1, 0.9
Method = Literal["regression", "yesterday", "last_week"]

_WEEK = 7
# The weights to which the fit is drawn, in the order of `_Lags.departures`. A short history rests on them.
_PRIOR = np.array([0.1, 0.2, 0.0, 0.2, 0.1, 0.2, 0.2, 0.3, 0.4, 0.2, 0.1])
_PRIOR_DAYS = 2.0
_HALF_LIFE_DAYS, _BAND_HALF_LIFE_DAYS = 40.0, 10.0
_REWEIGHTINGS = 5
_OUTLIER_SPREADS, _OUTAGE_SPREADS = 8.0, 2.0
_FEWEST_JUDGED_DAYS = 10


@dataclass(frozen=True)
class DayForecast:
    """By time of day."""

    value: Floats
    low: Floats
    high: Floats
    method: Method


def cleaned(days: Floats) -> tuple[Floats, Flags]:
    """Fill gaps, and values far from those of the days around, with what is usual at that time. Marks what is real."""
    low, middle, high = np.nanquantile(days, [0.03, 0.5, 0.97])
    # Wild values go first, or the gaps would be filled with them.
    is_real = np.abs(days - middle) <= (_OUTLIER_SPREADS * (high - low) or np.inf)
    filled = _filled(days, is_real)
    if len(days) < 3:
        return filled, is_real
    usual = median_filter(filled, size=(min(_WEEK, len(days)) | 1, 1), mode="mirror")
    spread = np.quantile(np.abs(filled - usual)[is_real], 0.9) + 0.02 * np.ptp(usual)
    # A value of exactly 0 is more likely an outage than a load.
    is_real &= np.abs(filled - usual) <= np.where(filled == 0, _OUTAGE_SPREADS, _OUTLIER_SPREADS) * spread
    return _filled(days, is_real), is_real


def _filled(days: Floats, is_real: Flags) -> Floats:
    """A gap takes the mean of the nearest days at its time, shifted to meet the values at its ends."""
    if is_real.all():
        return days
    apart = np.abs(np.subtract.outer(np.arange(len(days)), np.arange(len(days))))
    weights = 0.7**apart * np.where(apart % _WEEK, 1, 4)
    with np.errstate(invalid="ignore"):
        usual = (weights @ np.where(is_real, days, 0) / (weights @ is_real)).ravel()
    places, real = np.arange(days.size), np.flatnonzero(is_real)
    usual = np.interp(places, places[~np.isnan(usual)], usual[~np.isnan(usual)])
    after = np.searchsorted(real, places)
    distance = np.minimum(*(np.abs(real[each.clip(0, len(real) - 1)] - places) for each in (after - 1, after)))
    shift = np.interp(places, real, (days.ravel() - usual)[real]) * np.exp(-8 * distance / days.shape[1])
    return np.where(is_real, days, (usual + shift).reshape(days.shape))


class _Lags:
    """What was known `lead` days before each day, from the first that has a day before it to the one to forecast."""

    def __init__(self, days: Floats, weekday: Ints, lead: int) -> None:
        self._days, self._lead = days, lead
        self.rows = np.arange(lead, len(days) + lead)
        self._is_weekend = weekday >= 5
        self.usual: Floats = np.sort([self.back(each) for each in range(lead, lead + _WEEK)], axis=0)[_WEEK // 2]

    def back(self, count: int) -> Floats:
        """So many days earlier. Before the history begins, the days that it has are taken in turn."""
        known = self.rows - self._lead + 1
        return np.asarray(self._days[known - 1 - (count - self._lead) % known])

    def _smooth(self, values: Floats, hours: float) -> Floats:
        return np.asarray(uniform_filter1d(values, int(hours * values.shape[1] / 24) | 1, axis=1, mode="nearest"))

    def _like_days(self, mean: Floats) -> tuple[Floats, Floats]:
        """How far working days or weekends, and this day of the week, have been from the week around them."""
        days, sums, counts = self._days, np.zeros((2, *mean.shape)), np.zeros((2, *mean.shape))
        departure = days - uniform_filter1d(days, _WEEK, axis=0, origin=_WEEK // 2, mode="reflect")
        for count in range(self._lead, 4 * _WEEK + 1):
            known, earlier = slice(count - self._lead, None), slice(max(len(days) + self._lead - count, 0))
            is_like = self._is_weekend[earlier] == self._is_weekend[self._lead :][known]
            sums[0, known] += departure[earlier] * is_like
            counts[0, known] += is_like
            if count % _WEEK == 0:
                sums[1, known] += departure[earlier]
                counts[1, known] += 1
        like, same = sums / counts.clip(min=1)
        return like, same

    def departures(self) -> Floats:
        """By day, time and regressor."""
        usual, lead, last = self.usual, self._lead, self.back(self._lead)
        week, fortnight = (np.mean([self.back(lead + each) for each in range(span)], axis=0) for span in (_WEEK, 14))
        has_week = (self.rows >= _WEEK)[:, None]
        hours = 24 * (lead - 1 + np.arange(1, usual.shape[1] + 1) / usual.shape[1])
        surprise = last - usual
        lately = surprise[:, -max(usual.shape[1] // 8, 1) :].mean(axis=1, keepdims=True)
        columns = (
            surprise,
            self._smooth(surprise, 3),
            (self.back(_WEEK) - usual) * has_week,
            self._smooth(week, 1) - usual,
            fortnight - usual,
            *self._like_days(week),
            surprise[:, -1:] * np.exp(-hours / 1.5),
            surprise[:, -1:] * np.exp(-hours / 6),
            lately * np.exp(-hours / 24),
            surprise.mean(axis=1, keepdims=True) * np.ones_like(hours),
        )
        return np.stack(columns, axis=-1)


def forecast_day(days: Floats, is_real: Flags, weekday: Ints, lead: int = 1) -> DayForecast:
    """`days` and `is_real` are as `cleaned` gives them. `weekday` has `lead` more rows, and Monday is 0."""
    lags, past = _Lags(days, weekday, lead), slice(0, max(len(days) - lead, 0))
    actual, is_judged, departures = days[lead:], is_real[lead:], lags.departures()
    age_days = np.arange(len(actual))[::-1, None]
    weights = _fitted(departures[past], actual - lags.usual[past], is_judged * 0.5 ** (age_days / _HALF_LIFE_DAYS))
    rivals: dict[Method, Floats] = {"regression": lags.usual + departures @ weights}
    if len(actual) >= _FEWEST_JUDGED_DAYS or (len(actual) and np.array_equal(actual, lags.back(lead)[past])):
        rivals |= {"yesterday": lags.back(lead), "last_week": lags.back(_WEEK)}
    is_lately = is_judged & (age_days < 2 * _WEEK)
    method = min(rivals, key=lambda each: np.abs(actual - rivals[each][past])[is_lately].sum())
    value = rivals[method][-1]
    below, above = _band(actual - rivals[method][past], is_judged, days)
    return DayForecast(value, value + np.minimum(below, 0), value + np.maximum(above, 0), method)


def _fitted(departures: Floats, wanted: Floats, weights: Floats) -> Floats:
    """Least absolute error, by reweighted least squares, with a ridge toward the prior."""
    if not (weights.any() and (typical := float(np.abs(wanted).mean()))):
        return _PRIOR
    x, y, weight, fitted = departures.reshape(-1, len(_PRIOR)), wanted.ravel(), weights.ravel(), _PRIOR
    ridge = _PRIOR_DAYS * wanted.shape[1] * typical * np.eye(len(_PRIOR))
    for _ in range(_REWEIGHTINGS):
        weighed = x.T * (weight / np.maximum(np.abs(y - x @ fitted), 0.05 * typical))
        fitted = _PRIOR + np.linalg.solve(weighed @ x + ridge, weighed @ (y - x @ _PRIOR))
    return fitted


def _band(errors: Floats, is_judged: Flags, days: Floats) -> tuple[Floats, Floats]:
    """The errors' quantiles, scaled by how large they have lately been at each time of day."""
    if is_judged.sum() < days.shape[1] / 2:  # One day has no errors yet, so its own swing stands in for them.
        half_width = np.full(days.shape[1], days.std() + 0.05 * np.abs(days).mean())
        return -half_width, half_width
    errors, is_judged = errors[-4 * _WEEK :], is_judged[-4 * _WEEK :]
    weights = is_judged * 0.5 ** (np.arange(len(errors))[::-1, None] / _BAND_HALF_LIFE_DAYS)
    window = days.shape[1] // 12 | 1
    sums, counts = (
        uniform_filter1d(each.sum(axis=0), window, mode="nearest") for each in (np.abs(errors) * weights, weights)
    )
    typical = sums.sum() / counts.sum()
    scale = np.where(counts > 1e-9, sums / counts.clip(min=1e-9), typical) + 0.02 * typical + 1e-12
    below, above = np.quantile(
        (errors / scale)[is_judged], [LOW, HIGH], weights=weights[is_judged], method="inverted_cdf"
    )
    # The errors are those of the fit, on few days, and so are smaller than those to come.
    widening = 1 + 2 / len(errors)
    return widening * below * scale, widening * above * scale
