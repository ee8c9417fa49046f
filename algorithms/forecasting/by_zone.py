"""Internal. Forecasts each zone from its own history: its net load and its generation, each with a band."""

from zoneinfo import ZoneInfo

import numpy as np

from algorithms.forecasting.day_table import SHORT_HISTORY_DAYS, DayTable, TooLittleError, wall_clock_s
from algorithms.forecasting.from_readings import interpolated, on_forecast_steps
from algorithms.model.arrays import Floats
from algorithms.model.zone_load import DAY_S, EDGES, FORECAST_STEP_S, QUANTITIES, ZoneForecast, ZoneLoads

LEAST_DAYS = 3  # With fewer, the band is so wide that every limit would seem at risk.
_BRIDGED_S = 3600
_KVAR_FITTED_OVER_S = 7 * DAY_S


def forecast_zones(
    history: ZoneLoads, now_s: float, hours: float, time_zone: str
) -> tuple[ZoneForecast | None, dict[str, str]]:
    """Returns the forecast, if any zone has one, and by zone what to know of it: why it has none, or is rough."""
    clock, notes = ZoneInfo(time_zone), dict[str, str]()
    try:
        if np.ptp(history.times_s if len(history.times_s) else [0]) < (LEAST_DAYS - 1) * DAY_S:
            raise TooLittleError(f"its history is under {LEAST_DAYS} days")
        history = _on_steps(history)
        table = DayTable(history.times_s, wall_clock_s(history.times_s, clock), now_s, clock)
        ahead_s = table.times_ahead_s(hours)
    except TooLittleError as error:
        return None, dict.fromkeys(history.zones, f"There is no forecast, because {error}.")
    values = np.full((len(ahead_s), len(EDGES), len(history.zones), len(QUANTITIES)), np.nan)
    is_lately = history.times_s > history.times_s[-1] - _KVAR_FITTED_OVER_S
    for place, zone in enumerate(history.zones):
        net_kw, load_kvar, generation_kw = history.values[:, place].T
        try:
            net = table.forecast(net_kw, ahead_s, LEAST_DAYS)
            is_steady = np.nanmin(generation_kw) == np.nanmax(generation_kw)
            own = None if is_steady else table.forecast(generation_kw, ahead_s)
        except TooLittleError as error:
            notes[zone] = f"There is no forecast, because {error}."
            continue
        nets_kw = np.stack([net.value, net.high, net.low], axis=1)
        outputs_kw = np.stack([own.value, own.low, own.high], axis=1) if own else 0 * nets_kw + np.nanmin(generation_kw)
        is_fitted = ~np.isnan(net_kw) & (is_lately | np.isnan(net_kw[is_lately]).all())
        kvar = _kvar_at(nets_kw + outputs_kw, (net_kw + generation_kw)[is_fitted], load_kvar[is_fitted])
        values[:, :, place] = np.stack([nets_kw, kvar, outputs_kw], axis=-1)
        if net.known_days < SHORT_HISTORY_DAYS:
            notes[zone] = "Its history is under a week, so the forecast is rough and knows no weekends."
    if np.isnan(values).all():
        return None, notes
    # The first value also stands for the time until it.
    times_s, values = np.append(ahead_s[0] - FORECAST_STEP_S, ahead_s), np.concatenate([values[:1], values])
    return on_forecast_steps(history.zones, times_s, values, FORECAST_STEP_S), notes


def _on_steps(history: ZoneLoads) -> ZoneLoads:
    """A history may mix steps, as an hourly export does with the daemon's own. Short gaps are bridged."""
    steps, firsts = np.unique(history.times_s // FORECAST_STEP_S, return_index=True)
    values, is_known = history.values.astype(float), ~np.isnan(history.values)
    if len(steps) < len(values):
        counts = np.add.reduceat(is_known.astype(float), firsts)
        values = np.add.reduceat(np.nan_to_num(values), firsts) / np.where(counts, counts, np.nan)
    times_s, wanted_s = FORECAST_STEP_S * steps, FORECAST_STEP_S * np.arange(steps[0], steps[-1] + 1)
    if len(wanted_s) > len(times_s):
        values = interpolated(
            times_s, values, wanted_s, FORECAST_STEP_S, max(_BRIDGED_S, float(np.median(np.diff(times_s))))
        )
    return ZoneLoads(history.zones, wanted_s, values)


def _kvar_at(wanted_kw: Floats, load_kw: Floats, load_kvar: Floats) -> Floats:
    """Reactive power follows active power, along the straight line that fits their past."""
    off_kw = load_kw - load_kw.mean()
    slope = off_kw @ load_kvar / (off_kw @ off_kw + 1e-9)
    return np.asarray(load_kvar.mean() + slope * (wanted_kw - load_kw.mean()))
