"""Holds what is known of one network: its model, point map, newest readings and recent device operations."""

from datetime import datetime

from pydantic import TypeAdapter

from adapters.mqtt.points import POINT_MAP, MappedPoint
from adapters.store.records import Change, StoredNetwork, unpack_snapshot
from adapters.store.store import Store, digest_of
from algorithms.model import Network, Operation, Snapshot, Tag
from algorithms.model.fault_event import FaultRecord
from algorithms.model.history import BUDGET_PERIOD
from algorithms.model.reading import Point, find_misfit
from algorithms.model.recent import RecentLoad
from algorithms.model.snapshot import SuddenFall
from service.network.device_settings import Setting
from service.network.telemetry import Telemetry, TelemetryUpdate

_FALLS = TypeAdapter(tuple[SuddenFall, ...])


class NetworkState:
    """The model and the measured state of one network, from which each run's snapshot is taken."""

    def __init__(self, network: Network) -> None:
        self.network, self.model_digest = network, ""
        self.telemetry = Telemetry(network, ())
        self.point_map: tuple[MappedPoint, ...] = ()
        self.recent_load: RecentLoad | None = None
        """What the loads have drawn lately, which each run hands on to the next."""
        self._operations: list[Operation] = []

    def load(self, store: Store, network_id: str, stored: StoredNetwork, now: datetime) -> None:
        self.model_digest = digest_of(stored.document)
        self.telemetry = Telemetry(self.network, store.load_readings(network_id))
        falls = _FALLS.validate_json(stored.sudden_falls or "[]")
        self.telemetry.remember_falls(each for each in falls if not find_misfit(each.before, self.network))
        self.point_map = POINT_MAP.validate_json(stored.point_map or "[]")
        self._operations = store.load_operations(network_id, now - BUDGET_PERIOD)

    def load_recent_load(self, store: Store, network_id: str, advice_id: str) -> None:
        """Recover it from the snapshot of this advice, unless the model has changed since."""
        basis = store.find_basis(network_id, advice_id)
        if basis and basis.model_digest == self.model_digest:
            snapshot = unpack_snapshot(basis.snapshot, self.network)[0]
            self.recent_load = snapshot.recent
            self.telemetry.meter_watch.remember(snapshot.frozen)

    def apply(self, change: Change) -> None:
        if change.operations:
            operations = self._operations + change.operations
            self._operations = [each for each in operations if change.time - each.time < BUDGET_PERIOD]

    def note_falls(self, change: Change, update: TelemetryUpdate) -> None:
        """A sudden fall may be the only trace of a switch that has opened, so it must survive a restart."""
        if update.sudden_falls:
            change.sudden_falls = _FALLS.dump_json(self.telemetry.sudden_falls(change.time, update)).decode()

    def points_missing_from(self, network: Network) -> set[Point]:
        """The points with a reading that a new model has no place for."""
        return {point for point, reading in self.telemetry.readings.items() if find_misfit(reading, network)}

    def replace_model(self, network: Network, document: str, dropped: set[Point]) -> None:
        kept = (reading for point, reading in self.telemetry.readings.items() if point not in dropped)
        self.network, self.telemetry, self.recent_load = network, Telemetry(network, kept), None
        self.model_digest = digest_of(document)

    def open_switches(self) -> tuple[str, ...]:
        states = (Setting("switch", each.id, "state") for each in self.network.switches)
        return tuple(state.id for state in states if self.telemetry.level(state) == 0)

    def snapshot(
        self,
        now: datetime,
        tags: tuple[Tag, ...],
        faults: tuple[FaultRecord, ...],
        update: TelemetryUpdate | None = None,
    ) -> Snapshot:
        """As it is now or, given an update, as it will be once that is applied."""
        readings, operations = self.telemetry.readings, self._operations
        if update:
            readings, operations = readings | update.readings, operations + update.operations + update.first_reports
        return Snapshot(
            self.network,
            tuple(readings.values()),
            now,
            tuple(operations),
            tags,
            recent=self.recent_load,
            frozen=self.telemetry.meter_watch.frozen(),
            faults=faults,
            falls=self.telemetry.sudden_falls(now, update),
        )
