"""Judges how well a network is metered: what is measured, what is missing or suspect, and which meter to add next.

It goes by the normal state and the nominal loads, so that the verdict does not change with the switching of the day.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Literal

import numpy as np
from pydantic import BaseModel

from algorithms.model import Network, Policy
from algorithms.model.arrays import Flags
from algorithms.model.compiled import compile_network
from algorithms.model.errors import name_some
from algorithms.model.names import label_of, label_some
from algorithms.model.reading import Point
from algorithms.state_estimation.meters import zones_between
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import ends_of

_MOST_LISTED, _MOST_METERS = 20, 3
_POWERS = ("p_kw", "current_a")


class Count(BaseModel):
    what: str
    measured: int
    of: int


class FeederCover(BaseModel):
    feeder: str
    load_kw: float
    """Nominal."""
    coverage_pct: float
    """The share of it that is measured, itself or as part of a zone."""
    is_advised: bool
    """Whether that is enough for `min_coverage_pct`."""


class NextMeter(BaseModel):
    element: str
    id: str
    quantity: Literal["p_kw"] = "p_kw"
    why: str


class Verdict(BaseModel):
    """How far a network's points are enough for advice."""

    status: Literal["ready", "partly_ready", "not_ready"]
    """`ready` if every feeder is measured enough to be advised and no point is suspect, and `not_ready` if none is."""
    summary: str
    coverage_pct: float
    measured: list[Count]
    feeders: list[FeederCover]
    """The least measured first."""
    missing: list[str]
    suspect: list[str]
    next_meters: list[NextMeter]
    """At most three, the most helpful first."""


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or f'{one}s'}"


class _Metering:
    """A network with the points that work."""

    def __init__(self, network: Network, policy: Policy, points: Iterable[Point]) -> None:
        self._network, self._policy, self._points = network, policy, {each[:3] for each in points}
        self._compiled = compiled = compile_network(network)
        self._feeders = Feeders.of(network, closed := compiled.conducting(compiled.normal))
        self._unit_node = np.append(compiled.node_of["load"], compiled.node_of["generator"])
        edges = np.flatnonzero(self._has("branch", *_POWERS)).tolist()
        edges += compiled.switch_edge[self._has("switch", *_POWERS)].tolist()
        sources = np.flatnonzero(self._has("source", *_POWERS)).tolist()
        self._zone, is_metered = zones_between(compiled.skeleton, closed, edges, sources)
        self._is_read = np.append(self._has("load", *_POWERS), self._has("generator", "p_kw"))
        self._is_shared = (is_metered & self._feeders.is_supplied)[self._unit_node] & ~self._is_read

    def _has(self, element: str, *quantities: str) -> Flags:
        ids = self._compiled.index_of[element]
        return np.array([any((element, name, each) in self._points for each in quantities) for name in ids], bool)

    @functools.cached_property
    def covers(self) -> dict[int, FeederCover]:
        """By the feeder's label. The loads inside a substation count as one more, if there is nothing else."""
        nodes, feeders = self._compiled.node_of["load"], self._feeders
        load_kw = np.abs(self._compiled.normal.load_kva.real) * feeders.is_supplied[nodes]
        whole = np.bincount(feeders.label[nodes], load_kw)
        known = np.bincount(feeders.label[nodes], load_kw * (self._is_read | self._is_shared)[: len(nodes)])
        loaded, covers = np.flatnonzero(whole).tolist(), {}
        for label in [each for each in loaded if not feeders.is_station[each]] or loaded:
            share_pct = float(100 * known[label] / whole[label])
            covers[label] = FeederCover(
                feeder=feeders.name(self._network, label),
                load_kw=whole[label],
                coverage_pct=share_pct,
                is_advised=share_pct > 0 and share_pct >= self._policy.min_coverage_pct - 1e-9,
            )
        return dict(
            sorted(covers.items(), key=lambda each: (each[1].is_advised, round(each[1].coverage_pct), -each[1].load_kw))
        )

    def devices(self) -> Iterator[tuple[Count, str | None]]:
        """For each kind of device that should report: how many do, and what the lack of the others means."""
        network = self._network
        remote = [each.id for each in network.switches if each.kind == "remote"]
        taps = [each.id for each in network.transformers if each.tap and (each.tap.is_remote or each.tap.automatic)]
        banks = [each.id for each in network.capacitors if each.is_remote or each.automatic]
        generators = [each.id for each in network.generators]
        for element, one, many, ids, quantity, lack in (
            ("switch", "remote switch", "remote switches", remote, "state", "The normal state is assumed"),
            ("generator", "generator", "generators", generators, "p_kw", "Advice must be safe for any output"),
            ("tap", "tap changer", "tap changers", taps, "position", "The position is taken from the model"),
            ("capacitor", "bank", "banks", banks, "position", "The position is taken from the model"),
        ):
            silent = [each for each in ids if (element, each, quantity) not in self._points]
            what, names = "output" if quantity == "p_kw" else quantity, label_some(network, element, silent, 4)
            missing = f"No {what} comes from {_counted(len(silent), one, many)}: {names}. {lack}."
            if ids:
                count = Count(
                    what=f"{many.capitalize()} that report their {what}", measured=len(ids) - len(silent), of=len(ids)
                )
                yield count, missing if silent else None

    def without_indicators(self) -> list[str]:
        edges = np.append(
            np.flatnonzero(self._has("branch", "fault")), self._compiled.switch_edge[self._has("switch", "fault")]
        )
        watched = set(self._feeders.with_breakers()[ends_of(self._feeders.grid, edges)].tolist())
        return [cover.feeder for label, cover in self.covers.items() if label not in watched]

    def unconnected(self) -> list[str]:
        is_fed = self._feeders.is_supplied[self._compiled.node_of["load"]].tolist()
        dead = [load.id for load, fed in zip(self._network.loads, is_fed, strict=True) if not fed]
        names = f"{_counted(len(dead), 'load')}: {label_some(self._network, 'load', dead, 4)}"
        return [f"The model's normal state gives no supply to {names}. That never counts as an outage."] if dead else []

    def _head_of(self, label: int) -> tuple[str, str] | None:
        feeders, closed = self._feeders, self._compiled.conducting(self._compiled.normal)
        heads = (each for each in feeders.heads.tolist() if closed[each])
        own = (each for each in heads if label in feeders.label[ends_of(feeders.grid, [each])])
        return next((self._compiled.edge_owner[each] for each in own), None)

    def next_meters(self) -> Iterator[NextMeter]:
        """First what brings a feeder into advice, the largest first. Then what sharpens the estimate most."""
        from algorithms.state_estimation.meter_placement import best_meters  # SciPy is slow to import.

        network = self._network
        for label, cover in sorted(self.covers.items(), key=lambda each: -each[1].load_kw):
            if not cover.is_advised and (head := self._head_of(label)):
                gain = f"would bring its {cover.load_kw:,.0f} kW into advice"
                why = f"Active power at the head of feeder {cover.feeder} {gain}."
                yield NextMeter(element=head[0], id=head[1], why=why)
        for each in best_meters(network, self._policy, self._zone, self._is_shared):
            feeder = self._feeders.name(network, int(self._feeders.label[each.node]))
            place = f"{each.element} {label_of(network, each.element, each.id)} on feeder {feeder}"
            less_pct = 100 * (1 - math.sqrt(max(1 - each.gain_share, 0)))
            why = (
                f"Active power at {place}, now known to ±{each.doubt_kw:,.0f} kW, "
                f"would cut the error of the flows estimated around it by {less_pct:.0f} %."
            )
            yield NextMeter(element=each.element, id=each.id, why=why)


def _lack(what: str, feeders: list[str], effect: str) -> list[str]:
    return [f"{what} {_counted(len(feeders), 'feeder')}: {name_some(feeders, 4)}. {effect}."] if feeders else []


def _point_in_words(network: Network, point: Point) -> str:
    element, name, quantity, phase = point
    return f"{element.capitalize()} {label_of(network, element, name)}, {quantity}{f' on phase {phase}' * bool(phase)}"


def _summary(advised: int, feeders: int, suspect: int) -> str:
    doubt = f" {_counted(suspect, 'point is', 'points are')} suspect." * bool(suspect)
    if not advised:
        return f"Not ready: no feeder is measured well enough for advice.{doubt}"
    if advised < feeders:
        return f"Partly ready: advice covers {advised:,} of {feeders:,} feeders, and leaves the rest alone.{doubt}"
    return f"{'Partly ready' if suspect else 'Ready'}: every feeder is measured well enough for advice.{doubt}"


def judge_metering(network: Network, policy: Policy, working: Iterable[Point], suspect: Mapping[Point, str]) -> Verdict:
    """`suspect` says what is wrong with each point that is expected and does not work."""
    metering = _Metering(network, policy, working)
    covers, devices, blind = list(metering.covers.values()), list(metering.devices()), metering.without_indicators()
    thin = [each.feeder for each in covers if not each.is_advised]
    advised, whole_kw = len(covers) - len(thin), sum(each.load_kw for each in covers)
    missing = [
        *_lack("Too little load is measured on", thin, "No advice is given there"),
        *filter(None, (lack for _, lack in devices)),
        *_lack("No fault indicator reports on", blind, "A fault there must be found and tagged by hand"),
        *metering.unconnected(),
    ]
    doubts = [f"{_point_in_words(network, point)}: {why}." for point, why in islice(suspect.items(), _MOST_LISTED)]
    doubts += [f"And {len(suspect) - _MOST_LISTED:,} more."] * (len(suspect) > _MOST_LISTED)
    return Verdict(
        status="not_ready" if not advised else "partly_ready" if thin or suspect else "ready",
        summary=_summary(advised, len(covers), len(suspect)),
        coverage_pct=sum(each.load_kw * each.coverage_pct for each in covers) / (whole_kw or 1),
        measured=[
            Count(what="Feeders that are measured well enough", measured=advised, of=len(covers)),
            Count(what="Feeders with a fault indicator", measured=len(covers) - len(blind), of=len(covers)),
            *(count for count, _ in devices),
        ],
        feeders=covers,
        missing=missing,
        suspect=doubts,
        next_meters=list(islice(metering.next_meters(), _MOST_METERS)),
    )
