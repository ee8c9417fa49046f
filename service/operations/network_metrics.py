"""Writes the metrics that each network has of its own, in Prometheus's text format.

A thousand networks have 18,000 of them. The client library makes objects for each at every scrape, and would hold up
all other requests for a third of a second.
"""

import functools
import threading
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from algorithms.model import Advice, FaultEvent

_GAUGES = {
    "data_age_seconds": "Age of the newest good reading of a load or a flow",
    "loss_kw": "Loss at the latest advice",
    "saving_kw": "Loss that the latest advice would save",
    "lowest_voltage_pu": "Lowest voltage at the latest advice",
    "unserved_kw": "Load without supply at the latest advice",
    "violations": "Limits of the primary broken at the latest advice, at most 50",
    "expected_violations": "Limits that the forecast's median would break if nothing is done, at most 10",
    "standing_violations": "Limits that the latest advice leaves broken",
    "open_faults": "Fault events that are open",
}


class NetworkStatus(NamedTuple):
    """What the gauges of one network are read from."""

    id: str
    newest_reading_at: datetime | None
    latest_advice: Advice | None
    open_faults: Sequence[FaultEvent]


@functools.lru_cache(2**15)
def _network_label(network_id: str) -> str:
    escaped = network_id.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
    return f'network="{escaped}"'


def _family(name: str, kind: str, meaning: str, samples: list[str]) -> str:
    """Each sample is its labels in braces, and its value."""
    head = f"# HELP tiepoint_{name} {meaning}\n# TYPE tiepoint_{name} {kind}"
    return f"\ntiepoint_{name}".join([head, *samples]) + "\n"


class NetworkCounter:
    """Counts by network, and by one further label if it has one, whose values are plain words."""

    def __init__(self, name: str, meaning: str, label: str = "") -> None:
        self._name, self._meaning, self._label = f"{name}_total", meaning, label
        self._counts: dict[tuple[str, str], int] = {}
        self._lock = threading.Lock()

    def add(self, network_id: str, count: int, word: str = "") -> None:
        key = _network_label(network_id), f',{self._label}="{word}"' if self._label else ""
        with self._lock:
            self._counts[key] = self._counts.get(key, 0) + count

    def forget(self, network_id: str) -> None:
        network = _network_label(network_id)
        with self._lock:
            self._counts = {key: count for key, count in self._counts.items() if key[0] != network}

    def render(self) -> str:
        with self._lock:
            samples = [f"{{{network}{more}}} {count}.0" for (network, more), count in self._counts.items()]
        return _family(self._name, "counter", self._meaning, samples)


def render_gauges(networks: Iterable[NetworkStatus]) -> str:
    """A value that is not known is absent, never the last one known."""
    samples: dict[str, list[str]] = {name: [] for name in _GAUGES}
    age, loss, saving, voltage, unserved, violations, expected, standing, faults = samples.values()
    now = datetime.now(UTC)
    for network_id, newest_at, advice, open_faults in networks:
        network, states = _network_label(network_id), [each.state for each in open_faults]
        for state in ("gathering", "located", "loss_of_source", "unexplained"):
            faults.append(f'{{{network},state="{state}"}} {states.count(state)}.0')
        if newest_at:
            age.append(f"{{{network}}} {max((now - newest_at).total_seconds(), 0.0)}")
        if advice and advice.before and advice.after and advice.expires_at > now:
            loss.append(f"{{{network}}} {advice.before.loss_kw}")
            saving.append(f"{{{network}}} {advice.before.loss_kw - advice.after.loss_kw}")
            voltage.append(f"{{{network}}} {advice.before.v_min_pu}")
            unserved.append(f"{{{network}}} {advice.before.unserved_kw}")
            violations.append(f"{{{network}}} {len(advice.violations_before)}.0")
            expected.append(f"{{{network}}} {sum(each.is_likely for each in advice.expected_violations)}.0")
            for level in ("primary", "service"):
                count = sum(each.count_after for each in advice.standing_violations if each.level == level)
                standing.append(f'{{level="{level}",{network}}} {count}.0')
    return "".join(_family(name, "gauge", meaning, samples[name]) for name, meaning in _GAUGES.items())
