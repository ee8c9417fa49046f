"""Internal. What each load and generator has been doing lately, in a fixed amount of memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from algorithms.model.arrays import Flags, Floats, Records

RECENT = np.dtype(
    [
        ("last_kva", "<c16"),
        ("mean_kva", "<c16"),
        ("low_kva", "<c16"),
        ("high_kva", "<c16"),
        ("seen_s", "<f8"),
        ("span_s", "<f8"),
    ]
)
CERTAIN = np.dtype([("demand_kw", "<f8"), ("seen_s", "<f8")])


@dataclass(frozen=True)
class RecentLoad:
    """Each load's, then each generator's, last, mean, lowest and highest power. Old values fade with time."""

    units: Records
    certain: Records | None = None
    """Each one's demand when no current around it last had a direction in doubt. Kept only where that can happen."""
    meter_signs: Mapping[str, int] = field(default_factory=dict)
    """1 for each power meter whose sign has been proven right, and -1 for one proven reversed."""

    @classmethod
    def unseen(cls, count: int) -> "RecentLoad":
        units = np.zeros(count, RECENT)
        units["seen_s"] = -np.inf
        return cls(units)

    @property
    def is_seen(self) -> Flags:
        return np.asarray(np.isfinite(self.units["seen_s"]))

    def updated(self, kva: Records, is_known: Flags, now_s: float, range_s: float, mean_s: float) -> "RecentLoad":
        was, now, gap_s = self.units, self.units.copy(), (now_s - self.units["seen_s"]).clip(min=0)
        now["last_kva"], now["seen_s"] = kva, now_s
        now["span_s"] = np.where(self.is_seen, np.minimum(was["span_s"] + gap_s, mean_s), 0)
        weight = np.where(self.is_seen, np.minimum(gap_s, mean_s) / np.maximum(now["span_s"], 1e-9), 1)
        now["mean_kva"] = was["mean_kva"] + weight * (kva - was["mean_kva"])
        for name, sign in (("low_kva", -1), ("high_kva", 1)):
            faded = kva + (was[name] - kva) * np.exp(-gap_s / range_s)
            now[name] = np.where(sign * faded.real > sign * kva.real, faded, kva)
        return replace(self, units=np.where(is_known, now, was))

    def with_certain(self, demand_kw: Floats, is_certain: Flags, now_s: float) -> "RecentLoad":
        certain = np.array([(0.0, -np.inf)] * len(demand_kw), CERTAIN) if self.certain is None else self.certain.copy()
        certain["demand_kw"][is_certain], certain["seen_s"][is_certain] = demand_kw[is_certain], now_s
        return replace(self, certain=certain)
