"""A live network on a real store, with a clock that the test moves."""

import json
from datetime import UTC, datetime, timedelta

from adapters.store.store import Store
from algorithms.advice.live_run import solve
from service.network.live import LiveNetwork
from service.operations.settings import Settings, with_overrides
from service.runs.run import Run
from tests.support.networks import load_readings_of


def switch(switch_id, state):
    return {"element": "switch", "id": switch_id, "quantity": "state", "value": state}


def reading_of(action):
    """What telemetry reports once a step, as an advice's JSON has it, is done."""
    if action["kind"] in ("close", "open"):
        return switch(action["device"], "closed" if action["kind"] == "close" else "open")
    return {"element": action["kind"], "id": action["device"], "quantity": "position", "value": action["position"]}


class ControlRoom:
    def __init__(self, url, network, **policy):
        self.network, self.now, self.published = network, datetime(2026, 1, 5, 8, tzinfo=UTC), []
        self.store, self._settings = Store(url, fills_outbox=True), Settings(policy=policy)
        self.live = self._new_live()
        self.live.store_model(network, "test")

    def _new_live(self):
        def announce(_live, change):
            self.published += [issued.advice for issued, _ in change.advice]

        return LiveNetwork("n", self.network, self.store, self._settings, lambda: self.now, announce)

    def restart(self):
        self.live = self._new_live().load(self.store.load_network("n"))

    @property
    def advice(self):
        return self.live.advice.latest.advice

    def wait(self, seconds):
        self.now += timedelta(seconds=seconds)
        return self.live.tick()

    def send(self, *readings):
        self.wait(1)
        intake = self.live.ingest(readings, "test")
        assert not intake.receipt.rejected
        return intake.trigger

    def run(self, load=1.0, *, is_on_demand=False, **overrides):
        """`load` is a factor on the model's loads, or a network that has the loads."""
        self.send(*(load_readings_of(self.network, load) if isinstance(load, float) else load_readings_of(load)))
        run = Run.start(self.live, with_overrides(self._settings.policy_for("n"), overrides), is_on_demand=is_on_demand)
        return run.finish(solve(run.task, None), "test").advice

    def accept(self):
        return self.live.decide(self.advice.id, "operator", "", accepts=True).advice

    def do(self, *actions):
        return [self.send(reading_of(action.model_dump())) for action in actions]

    def events(self):
        return [json.loads(document)["event"] for _, document in self.store.list_audit("n", 500)][::-1]
