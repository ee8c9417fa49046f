"""The real daemon on a real store, as a SCADA and an operator reach it: readings in, advice out, and accept."""

import functools
import json
import logging
import tempfile
import time
from pathlib import Path

import structlog

from adapters.store.store import Store
from algorithms.model import parse_reading
from service.daemon import Daemon
from service.operations.settings import Settings
from tests.support.proving_ground.timeline import SimulatedQueue, SimulatedSchedule

NETWORK_ID = "plant"
_LONGEST_RUN_S = 3600
"""Never reached, so that no search is cut short and a seed repeats exactly."""
_IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None


def daemon_policy():
    return Settings().policy_for(NETWORK_ID)


def log_only_errors():
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))


@functools.cache
def _empty_database():
    """Migrating a new one would take longer than a scenario."""
    with tempfile.TemporaryDirectory(dir=_IN_MEMORY) as folder:
        Store(str(file := Path(folder, "empty.db"))).database.close()
        return file.read_bytes()


class ControlRoom:
    def __init__(self, timeline, network, interval_s, **settings):
        self._timeline, self._network = timeline, network
        self._folder = tempfile.TemporaryDirectory(dir=_IN_MEMORY)
        (file := Path(self._folder.name, "tiepoint.db")).write_bytes(_empty_database())
        usual = {"db": str(file), "interval_s": interval_s, "run_timeout_s": _LONGEST_RUN_S, "workers": 1}
        self._settings = Settings(**usual | settings)
        self.advice, self._document, self.longest_run_cpu_s = None, None, 0.0
        self._start()

    def _start(self):
        timeline = self._timeline
        self.daemon = daemon = Daemon(self._settings, timeline.clock, functools.partial(SimulatedSchedule, timeline))
        daemon.runs.queue.close(0)
        daemon.runs.queue = SimulatedQueue()
        daemon.activate({NETWORK_ID: self._network})
        assert not daemon.failures, daemon.failures

    def _stop(self):
        self.daemon.stop(0)
        self.daemon.store.database.close()

    def restart(self):
        self._stop()
        self._start()

    def close(self):
        self._stop()
        self._folder.cleanup()

    def ingest(self, readings, by=None):
        receipt = self.daemon.ingest(NETWORK_ID, readings, "rest", by=by)
        assert not receipt.rejected, receipt.rejected[0]

    def import_history(self, readings):
        live, studies = self.daemon.network(NETWORK_ID), self.daemon.studies
        job = self.daemon.import_history(
            NETWORK_ID, [parse_reading(each, live.network) for each in readings], (), "operator"
        )
        while not (job := studies.find(NETWORK_ID, job.id)).finished_at:
            time.sleep(0.02)
        assert job.state == "done", job.error

    def accept(self, advice_id):
        self.daemon.network(NETWORK_ID).decide(advice_id, "operator", "", accepts=True)

    def ask(self, overrides):
        self.daemon.run(NETWORK_ID, "rest", overrides, "operator")
        self._timeline.after_each()

    def clear_faults(self):
        for event in self.daemon.network(NETWORK_ID).faults.open:
            if event.state != "gathering" and event in self.daemon.network(NETWORK_ID).faults.open:
                self.daemon.clear_fault(NETWORK_ID, event.id, "operator")

    def outage_ids(self):
        return {each.advice for each in self.daemon.network(NETWORK_ID).tags.in_force() if each.advice}

    def release_outages(self):
        for advice_id in self.outage_ids():
            self.daemon.release_outage(NETWORK_ID, advice_id, "operator")

    def catch_up(self):
        """Does the runs that wait, and returns whether `advice`, the published JSON, has changed."""
        started_s = time.process_time()
        self.daemon.runs.queue.drain()
        self.longest_run_cpu_s = max(self.longest_run_cpu_s, time.process_time() - started_s)
        latest = self.daemon.network(NETWORK_ID).advice.latest
        if not latest or latest.document == self._document:
            return False
        self._document, self.advice = latest.document, json.loads(latest.document)
        return True
