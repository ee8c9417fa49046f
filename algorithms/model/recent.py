"""Internal. What each load and generator has been doing lately, in a fixed amount of memory."""

from dataclasses import dataclass

import numpy as np

from algorithms.model.arrays import Flags, Records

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


@dataclass(frozen=True)
class RecentLoad:
    """Each load's, then each generator's, last, mean, lowest and highest power. Old values fade with time."""

    units: Records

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
        for field, sign in (("low_kva", -1), ("high_kva", 1)):
            faded = kva + (was[field] - kva) * np.exp(-gap_s / range_s)
            now[field] = np.where(sign * faded.real > sign * kva.real, faded, kva)
        return RecentLoad(np.where(is_known, now, was))
