"""Internal. State estimation's pseudo-measurements: each demand's value before the meters, and how it may be off.

A zone's unmeasured loads are mostly off together, and each a little on its own. Every such way is in proportion to the
nominal loads, so that a zone's flow is shared out by them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from algorithms.model.arrays import Flags, Floats, Ints, Records

# Standard deviations, as shares of nominal load.
_TOGETHER = 0.6
_WITHIN_A_WIDE_ZONE = 0.4
_BY_PHASE = 0.3
_POWER_FACTOR = 0.25
_ALONE = 0.25
_SAME_WEATHER = 0.7  # As a share of a hidden renewable's own.
_LEAST_ERROR_KW = 0.05


@dataclass(frozen=True)
class Prior:
    """The believed demand of each unit (a load, one leg of it, or a generator), and what its errors depend on."""

    demand_kva: Records
    has_p: Flags
    has_q: Flags
    is_load: Flags
    hidden_kw: Floats
    """The standard deviation of a generator that is not measured."""
    zone: Ints
    phase: Ints
    source_error_pu: Floats
    error_share: float
    follows_weather: Flags
    wide_zone: Ints | None = None
    """Each unit's zone by the signed meters alone, where currents divide that further. It is off together too."""

    @property
    def reading_error_kw(self) -> Floats:
        return np.asarray(self.error_share * np.abs(self.demand_kva) + _LEAST_ERROR_KW)

    def spread(self) -> Any:
        """The covariance factor B: (P, Q, source voltages) is the belief plus B times standard normal variables."""
        count, is_free = len(self.zone), self.is_load & ~self.has_p
        p_kw, q_kvar = self.demand_kva.real, self.demand_kva.imag
        zone = np.unique(self.zone, return_inverse=True)[1]

        def by_zone(values: Floats | Flags) -> Floats:
            return np.asarray(np.bincount(zone, values)[zone], float)

        size_kw = np.abs(p_kw) * is_free
        with_p_kvar = np.where(p_kw < 0, -q_kvar, q_kvar) * is_free * ~self.has_q
        follows = self.is_load & ~self.has_q
        has_little_q = by_zone(np.abs(q_kvar) * follows) < 0.1 * by_zone(np.abs(p_kw) * follows)
        size_kvar = np.where(has_little_q, 0.5 * np.abs(p_kw), np.abs(q_kvar)) * follows
        sizes = (size_kw, size_kvar)
        own = [_ALONE * np.sqrt(size * by_zone(size) / np.maximum(by_zone(size > 0), 1)) for size in sizes]
        error = self.reading_error_kw
        own_p = np.where(self.has_p, error, own[0] + self.hidden_kw)
        alone = sparse.diags_array(np.concatenate([own_p, np.where(self.has_q, error, own[1]), self.source_error_pu]))

        def shared(group: Ints, kw: Floats, kvar: Floats) -> Any:
            entries = (np.concatenate([kw, kvar]), (np.arange(2 * count), np.tile(group, 2)))
            return sparse.csr_array(entries, (alone.shape[0], group.max(initial=0) + 1))

        together = [(zone, _TOGETHER)]
        if self.wide_zone is not None:
            together = [(zone, _WITHIN_A_WIDE_ZONE), (self.wide_zone, _TOGETHER)]
        parts = [shared(group, share * size_kw, share * with_p_kvar) for group, share in together]
        parts.append(shared(zone, 0 * size_kw, _POWER_FACTOR * size_kvar))
        if (weather_kw := self.hidden_kw * self.follows_weather * ~self.has_p).any():
            parts.append(shared(zone, _SAME_WEATHER * weather_kw, 0 * weather_kw))
        if self.phase.any():
            parts.append(shared(4 * zone + self.phase, _BY_PHASE * size_kw, _BY_PHASE * with_p_kvar))
        return sparse.hstack([alone, *parts], "csr")
