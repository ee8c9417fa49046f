"""Keeps the history of one network's zone loads, from its runs and from a historian's exports."""

from datetime import datetime

import numpy as np

from adapters.store.records import Change
from adapters.store.store import Store
from adapters.store.zone_loads import joined
from algorithms.forecasting.zones import in_new_model, is_zoned_alike, zones_of
from algorithms.model import Network
from algorithms.model.arrays import Floats
from algorithms.model.zone_load import ZoneLoads


class LoadHistory:
    """A step's value is the mean of its runs. It is stored when the next begins, so a restart loses one at most."""

    def __init__(self, network_id: str, store: Store, step_s: int) -> None:
        self._network_id, self._store, self.step_s = network_id, store, step_s
        self._step_start_s = 0.0
        self._sums: Floats | None = None
        self._counts: Floats = np.zeros(0)

    def record(self, change: Change, network: Network, taken_at: datetime, values: Floats) -> None:
        step_start_s, is_known = taken_at.timestamp() // self.step_s * self.step_s, ~np.isnan(values)
        if step_start_s != self._step_start_s or self._sums is None:
            change.zone_loads += [(self.step_s, each) for each in self._open_step(network)]
            self._step_start_s, self._sums, self._counts = step_start_s, np.zeros(values.shape), np.zeros(values.shape)
        self._sums += np.where(is_known, values, 0)
        self._counts += is_known

    def _open_step(self, network: Network) -> list[ZoneLoads]:
        if self._sums is None or not self._counts.any():
            return []
        mean = np.where(self._counts, self._sums / self._counts.clip(min=1), np.nan)
        return [ZoneLoads(zones_of(network).keys, np.array([self._step_start_s]), mean[None].astype(np.float32))]

    def since(self, network: Network, after_s: float) -> ZoneLoads:
        """With the step that is still open. Call it under the network's lock."""
        zones = zones_of(network).keys
        return joined(zones, [self._store.zone_loads.load(self._network_id, zones, after_s), *self._open_step(network)])

    def fit_to(self, change: Change, old: Network, new: Network) -> None:
        """Where a new model or a new normal state has other zones, the history moves with the loads."""
        if not is_zoned_alike(old, new):
            blocks = self._store.zone_loads.blocks(self._network_id)
            change.zone_loads = [(step_s, in_new_model(each, old, new)) for step_s, each in blocks]
            change.replaces_zone_loads = True

    def apply(self, change: Change) -> None:
        if change.replaces_zone_loads:
            self._sums = None
