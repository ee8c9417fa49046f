"""Internal. The best picture of a network that its readings give, and where it is too poor to advise on."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from algorithms.model import DataReport, Finding, LeftAlone, Policy, Snapshot, TiepointError
from algorithms.model.arrays import NONE, Flags, Floats, Ints
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.history import History
from algorithms.model.names import in_words
from algorithms.model.recent import RecentLoad
from algorithms.model.wording import against
from algorithms.powerflow.solvers import solve_power_flow
from algorithms.state_estimation.alternatives import Alternative, laid_over
from algorithms.state_estimation.before_fault import Picture, with_load_before, with_shares_from_before
from algorithms.state_estimation.dead_sections import DEAD_BELOW_PU, DeadSection, observe, without_supply
from algorithms.state_estimation.direct import FLOWS, Measured, is_plausible
from algorithms.state_estimation.doubts import Doubts
from algorithms.state_estimation.hidden_generation import HiddenGeneration
from algorithms.state_estimation.meters import Meter, frozen_finding, frozen_meters, metered_zones
from algorithms.state_estimation.switch_states import doubt_switches, with_likely_states
from algorithms.state_estimation.tripped_generation import lately_interrupted, masked_load, with_generators_off
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import ends_of, joined_to

if TYPE_CHECKING:
    from algorithms.state_estimation.allocation import Allocation

_MOST_LISTED = 50
_MOST_REFITS = 2
_SETTINGS = ("position", "mode", "set_point_pu")
_MOST_UNEXPLAINED_EXPORT = 0.1  # Of a zone's nominal load.
LEAST_EXPORT_KW = 50.0
_UNMOVED_SHARE = 0.05


@dataclass(frozen=True)
class Estimate:
    point: OperatingPoint
    data: DataReport
    is_measured: Flags
    """For the loads and then the generators, as is `is_known`: by a reading of its own, or else of its zone."""
    is_known: Flags
    in_doubt: Flags
    """By node, as is `lacks_data`: its topology or its supply cannot be trusted."""
    lacks_data: Flags
    unknown_positions: tuple[str, ...]
    """As locks."""
    history: History
    recent: RecentLoad | None
    """With this estimate taken in."""
    switches_in_doubt: tuple[int, ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    """The other states that the readings allow. A plan must be safe in each."""
    set_aside: Flags | None = None
    """By node: left alone in this run, because its best plan was not safe in each."""
    dead_sections: tuple[DeadSection, ...] = ()
    """What meters show to be without supply. `point` has it cut off."""
    shows_life: Flags | None = None
    """By node: the switches say that it is dead, and a newer reading says that it is not."""

    @property
    def has_data(self) -> bool:
        return self.data.oldest_age_s is not None


def estimate_state(snapshot: Snapshot, policy: Policy) -> Estimate:
    estimate = _Estimation(snapshot, policy).run()
    if not snapshot.faults:
        return estimate
    filled = with_load_before(snapshot, _picture(estimate), lambda then: _picture(_Estimation(then, policy).run()))
    masked = masked_load(snapshot, filled.point) if policy.generators_trip else ()
    return replace(estimate, point=filled.point, alternatives=(*filled.alternatives, *masked))


def _picture(estimate: Estimate) -> Picture:
    return Picture(estimate.point, estimate.alternatives, estimate.is_known)


def _demand_kw(point: OperatingPoint) -> Floats:
    return np.append(point.load_kva.real, -point.generator_kva.real)


class _Estimation:
    def __init__(self, snapshot: Snapshot, policy: Policy) -> None:
        self._snapshot, self._policy, self._network = snapshot, policy, snapshot.network
        self._compiled, self._history = compile_network(snapshot.network), History(snapshot)
        self._observed = observed = observe(snapshot, policy.max_age_s)
        point = with_shares_from_before(snapshot, observed.measured, policy.max_age_s)
        measured = replace(observed.measured, point=without_supply(snapshot, point, observed.dead_sections))
        self._has_tripped = lately_interrupted(snapshot) & policy.generators_trip
        self._measured: Measured = with_generators_off(snapshot, measured, self._has_tripped)
        self._point = self._measured.point
        self._has_fault = bool(
            policy.faults
            or any(tag.kind == "fault" for tag in snapshot.tags)
            or any(not event.is_old_news for event in snapshot.faults or ())
            or (
                snapshot.faults is None
                and any(each.quantity == "fault" and each.value for each in self._measured.beyond_loads)
            )
        )
        self._unit_node = np.concatenate([self._compiled.node_of["load"], self._compiled.node_of["generator"]])
        self._reasons: dict[int, str] = {}  # By feeder, as is the finding that took its meter away.
        self._lost_meters: dict[int, str] = {}
        self._allocation: Allocation | None = None
        self._hidden: HiddenGeneration | None = None
        self._in_doubt, self._lacks_data = np.zeros((2, len(self._compiled.node_kv)), bool)

    @functools.cached_property
    def _feeders(self) -> Feeders:
        return Feeders.of(self._network, self._compiled.conducting(self._point))

    def run(self) -> Estimate:
        network, measured, grid = self._network, self._measured, self._compiled.skeleton
        found, dead_sections = self._observed.meters, self._observed.dead_sections
        doubts = doubt_switches(network, measured, found, dead_sections)
        if undecided := [each for each in doubts.switches if each not in doubts.taken_as_open]:
            self._point = with_likely_states(network, measured, undecided, has_fault=self._has_fault)
        for section in (each for each in dead_sections if not each.is_source_lost):
            self._leave(
                self._in_doubt, ends_of(grid, section.cut), f"{section.evidence}, and no switch has reported it"
            )
        for switch, reason in doubts.switches.items():
            self._leave(self._in_doubt, ends_of(grid, [self._compiled.switch_edge[switch]]), reason)
        for name, v_pu in measured.values["source", "voltage_pu"].items():
            if not is_plausible(v_pu) and (v_pu >= DEAD_BELOW_PU or not dead_sections):
                nodes = grid.source_nodes[[self._compiled.index_of["source"][name]]]
                self._leave(self._in_doubt, nodes, f"{in_words(network, 'source', name)} reads {v_pu:g} pu")

        meters, findings, is_measured = self._current(found), doubts.findings, measured.has_p
        frozen = self._leave_out_frozen(findings)
        if meters and len(self._unit_node):
            self._allocation = allocation = self._allocate(meters, frozen)
            self._point, meters, is_measured = allocation.point, allocation.meters, allocation.has_p
            findings += allocation.findings
            for meter, finding in allocation.disbelieved.items():
                self._note_lost(meter, finding)
            self._check_directions(meters, allocation.disbelieved)
        is_known = is_measured
        if meters:
            zone, is_metered = metered_zones(grid, self._compiled.conducting(self._point), meters)
            is_known = is_measured | (is_metered & self._feeders.is_supplied)[self._unit_node]
            self._hidden = HiddenGeneration(network, zone[self._unit_node], is_known & ~is_measured)
            self._point = self._hidden.traded(self._point, 0)
            self._check_exports(zone, is_known & ~is_measured)
            is_known = is_known & ~self._check_tripped_generation(zone, is_known & ~is_measured)
        coverage_pct, recent = 100.0 * bool(len(network.loads)), self._snapshot.recent
        if (
            not is_known[: len(network.loads)].all()
            or dead_sections
            or not self._point.switch_closed[self._compiled.normal.switch_closed].all()
        ):
            coverage_pct, is_known = self._fill_gaps(is_known)
        alternatives = self._alternatives(is_known)
        if (now := self._snapshot.taken_at) is not None:
            recent = (recent or RecentLoad.unseen(len(is_known))).updated(
                np.append(self._point.load_kva, self._point.generator_kva),
                is_known & ~self._in_doubt[self._unit_node],
                now.timestamp(),
                self._policy.load_range_s,
                self._policy.payback_over_s or 1.0,
            )
            recent = self._with_lessons(recent, is_known, now.timestamp())
        left_out = sum(each.readings for each in found) - sum(each.readings for each in meters)
        data = self._report(meters, findings, coverage_pct, left_out + int(measured.has_p.sum() - is_measured.sum()))
        unknown = tuple(f"{each.element}:{each.id}" for each in measured.unusable if each.quantity in _SETTINGS)
        return Estimate(
            self._point,
            data,
            is_measured & self._observed.measured.has_p,
            is_known,
            self._in_doubt,
            self._lacks_data,
            unknown,
            self._history,
            recent,
            tuple(doubts.switches),
            alternatives,
            dead_sections=tuple(dead_sections),
            shows_life=doubts.shows_life,
        )

    def _leave_out_frozen(self, findings: list[Finding]) -> list[Meter]:
        """Add a finding for each frozen reading, and return those that are meters on live ground."""
        if not (points := {each.point for each in self._measured.frozen}):
            return []
        found = {
            each.point[:3]: frozen_finding(self._network, each)
            for each in self._snapshot.frozen
            if each.point in points
        }
        findings += found.values()
        meters = self._current(frozen_meters(self._network, self._measured))
        for meter in meters:
            self._note_lost(meter, found[meter.element, meter.id, meter.quantity])
        return meters

    def _note_lost(self, meter: Meter, finding: Finding) -> None:
        if meter.quantity in ("p_kw", "current_a"):
            nodes = np.array([meter.node]) if meter.edge == NONE else ends_of(self._feeders.grid, [meter.edge])
            for label in np.unique(self._feeders.label[self._feeders.affected_by(nodes)]).tolist():
                self._lost_meters.setdefault(label, f"{finding.message}. A sound reading there would settle it")

    def _check_directions(self, believed: list[Meter], disbelieved: Iterable[Meter]) -> None:
        """Amps have no sign, so a voltage that is too high for an import may mean generation that the model lacks."""
        for voltage in (each for each in disbelieved if each.is_voltage and each.value > 1):
            label, grid = self._feeders.with_breakers(), self._feeders.grid
            flows = (each for each in believed if each.edge != NONE)
            quantities = {each.quantity for each in flows if label[voltage.node] in label[ends_of(grid, [each.edge])]}
            if "current_a" in quantities and "p_kw" not in quantities and not self._feeders.is_station[voltage.node]:
                reason = f"{voltage}, as if the feeder exported; a kW reading at its head would settle it"
                self._leave(self._lacks_data, np.array([voltage.node]), reason)

    def _alternatives(self, is_known: Flags) -> tuple[Alternative, ...]:
        network, allocation, hidden = self._network, self._allocation, self._hidden
        # A study takes what is not measured from the model. So does live advice, unless it follows the weather.
        is_unknown = (self._in_doubt | self._lacks_data)[self._unit_node]
        if self._snapshot.taken_at and network.generators:
            is_unknown[len(network.loads) :] |= [each.renewable for each in network.generators]
        is_unknown &= ~is_known
        if not (is_unknown.any() or (hidden and hidden.is_hidden.any()) or (allocation and allocation.rivals)):
            return ()
        doubts, found = Doubts(network, self._feeders, self._point, self._unit_node), list[Alternative]()
        if allocation and hidden:
            for rival, point in allocation.rivals:
                found += doubts.of_rival(rival, laid_over(self._point, allocation.point, point), hidden)
            found += doubts.of_hidden_generation(hidden)
        is_unknown &= self._feeders.is_supplied[self._unit_node]
        return (*found, *doubts.of_unknown_units(is_unknown, self._snapshot.recent))

    def _with_lessons(self, recent: RecentLoad, is_known: Flags, now_s: float) -> RecentLoad:
        """Remember what this run has proven of signs and directions, for when the readings no longer show it."""
        if not (allocation := self._allocation):
            return recent
        recent = replace(recent, meter_signs={**recent.meter_signs, **allocation.proven_signs})
        if not allocation.is_two_way:
            return recent
        demand_kw, is_certain = _demand_kw(self._point), is_known & ~self._in_doubt[self._unit_node]
        for _, point in allocation.rivals:
            moved_kw = np.abs(_demand_kw(point) - _demand_kw(allocation.point))
            is_certain &= moved_kw <= _UNMOVED_SHARE * np.abs(demand_kw)
        return recent.with_certain(demand_kw, is_certain, now_s)

    def _allocate(self, meters: list[Meter], left_out: list[Meter]) -> "Allocation":
        """Fit the loads to the meters. A local control that reports no position is taken to have followed them."""
        from algorithms.state_estimation.allocation import Memory, allocate  # SciPy is slow to import.
        from algorithms.state_estimation.directions import LastCertain

        network, point, values = self._network, self._point, self._measured.values
        is_unread = point.is_automatic.copy()
        for element, first in (("capacitor", 0), ("tap", len(network.capacitors))):
            is_unread[[first + self._compiled.index_of[element][name] for name in values[element, "position"]]] = False
        recent, now, last = self._snapshot.recent, self._snapshot.taken_at, None
        if recent and now and recent.certain is not None:
            last = LastCertain(recent.certain["demand_kw"], (now.timestamp() - recent.certain["seen_s"]).clip(min=0))
        given = (meters, self._policy, Memory(recent.meter_signs if recent else {}, last), left_out)
        allocation = allocate(network, self._measured, point, *given)
        for _ in range(_MOST_REFITS if is_unread.any() else 0):
            try:
                flow = solve_power_flow(network, replace(allocation.point, is_automatic=is_unread))
                positions = flow.settled().point.positions
            except TiepointError:
                break
            if np.array_equal(positions, allocation.point.positions):
                break
            allocation = allocate(network, self._measured, point.with_positions(positions), *given)
        return allocation

    def _leave(self, flags: Flags, nodes: Ints, reason: str) -> None:
        affected = self._feeders.affected_by(nodes)
        flags |= affected
        for label in np.unique(self._feeders.label[affected]).tolist():
            self._reasons.setdefault(label, reason)

    def _current(self, meters: list[Meter]) -> list[Meter]:
        """Those on live, trusted ground that were read since the last switching that bears on them."""
        if not meters:
            return []
        feeders, compiled = self._feeders, self._compiled
        label, switched_at = feeders.with_breakers(), dict[int, datetime]()
        for name, time in self._history.last_moves("switch").items():
            ends = ends_of(feeders.grid, [compiled.switch_edge[compiled.index_of["switch"][name]]])
            stations = feeders.is_station & joined_to(feeders.system, ends)
            for each in {*label[ends].tolist(), *feeders.label[stations].tolist()}:
                switched_at[each] = max(switched_at.get(each, time), time)
        closed, current = compiled.conducting(self._point), []
        for meter in meters:
            nodes = [meter.node] if meter.edge == NONE else ends_of(feeders.grid, [meter.edge]).tolist()
            node = min(nodes, key=lambda each: feeders.is_station[label[each]])
            is_live = feeders.is_supplied[node] and (meter.edge == NONE or closed[meter.edge])
            is_trusted = self._has_fault or not self._in_doubt[node]  # Restoration needs the best load that there is.
            if is_live and is_trusted and meter.time >= switched_at.get(label[node], meter.time):
                current.append(meter)
        return current

    def _check_exports(self, zone: Ints, is_allocated: Flags) -> None:
        loads = np.flatnonzero(is_allocated[: len(self._network.loads)])
        zones, nominal_kw = zone[self._unit_node[loads]], self._compiled.normal.load_kva.real[loads]
        found_kw, expected_kw = np.bincount(zones, self._point.load_kva.real[loads]), np.bincount(zones, nominal_kw)
        exports = np.bincount(zones, nominal_kw < 0) > 0
        for label in np.flatnonzero((found_kw < -_MOST_UNEXPLAINED_EXPORT * np.maximum(expected_kw, 50)) & ~exports):
            reason = f"a zone exports {-found_kw[label]:,.0f} kW that no generator explains; check its meters' signs"
            self._leave(self._lacks_data, self._unit_node[loads[zones == label]], reason)

    def _check_tripped_generation(self, zone: Ints, is_allocated: Flags) -> Flags:
        """Mark the units of each zone that seems to export with generators that cannot have reconnected yet."""
        is_tripped = self._has_tripped[self._unit_node] & is_allocated
        zones, demand_kw = zone[self._unit_node], _demand_kw(self._point)
        exports = np.bincount(zones, demand_kw * is_tripped) < -LEAST_EXPORT_KW
        if (is_doubted := exports[zones] & is_allocated).any():
            reason = "it seems to export, though its generators have just lost supply; check its meter's sign"
            self._leave(self._lacks_data, self._unit_node[is_doubted], reason)
        return np.asarray(is_doubted)

    def _fill_gaps(self, is_known: Flags) -> tuple[float, Flags]:
        """A load with no supply or no reading is taken at what it last drew. Returns coverage, and what is known."""
        count, feeders, now = len(self._network.loads), self._feeders, self._snapshot.taken_at
        is_live, nominal_kva = feeders.is_supplied[self._unit_node], self._compiled.normal.load_kva
        is_known, load_kva = is_known & is_live, self._point.load_kva
        load_kva = np.where(~is_live[:count] & (np.abs(load_kva) < 0.02 * np.abs(nominal_kva)), nominal_kva, load_kva)
        if now and (recent := self._snapshot.recent):
            is_fresh = recent.units["seen_s"] >= now.timestamp() - self._policy.max_age_s
            is_remembered = ~is_known & recent.is_seen & (is_fresh | ~is_live)
            load_kva = np.where(is_remembered[:count], recent.units["last_kva"][:count], load_kva)
        if not np.array_equal(load_kva, self._point.load_kva):
            self._point = self._point.with_loads(load_kva)
        weights: Floats = (np.abs(nominal_kva) if nominal_kva.any() else np.ones(count)) * is_live[:count]
        labels = feeders.label[self._unit_node[:count]]
        known, whole = np.bincount(labels, weights * is_known[:count]), np.bincount(labels, weights)
        is_thin = (whole > 0) & ((known == 0) | (100 * known < (self._policy.min_coverage_pct - 1e-9) * whole))
        for label in np.flatnonzero(is_thin & ~feeders.is_station[: len(whole)]).tolist():
            if not (now or label in self._lost_meters):
                continue
            share, least = against(100 * known[label] / whole[label], self._policy.min_coverage_pct, 0)
            self._lacks_data |= feeders.label == label
            needed = f"fresh data covers {share} % of the load, and {least} % is required"
            reason = self._lost_meters.get(label) or (needed if known[label] else "there is no fresh data")
            self._reasons.setdefault(label, reason)
        return float(100 * known.sum() / (whole.sum() or 1)), is_known

    def _report(self, meters: list[Meter], findings: list[Finding], coverage_pct: float, left_out: int) -> DataReport:
        now, measured = self._snapshot.taken_at, self._measured
        used = {each.time for each in measured.usable if each.element == "load"}
        used |= {meter.time for meter in meters if not meter.is_voltage}
        stale = {each.time for each in measured.unusable if each.quality == "good" and each.quantity in FLOWS}

        def ages_s(times: set[datetime | None]) -> list[float]:
            return [max(now - (time or now), timedelta()).total_seconds() for time in times] if now else []

        load_kw = (
            np.bincount(
                self._feeders.label[self._compiled.node_of["load"]], self._point.load_kva.real, len(self._in_doubt)
            )
            if self._reasons
            else np.zeros(0)
        )
        left_alone = (
            LeftAlone(feeder=self._feeders.name(self._network, label), reason=reason, load_kw=load_kw[label])
            for label, reason in self._reasons.items()
            if load_kw[label] or not self._feeders.is_station[label]
        )
        return DataReport(
            age_s=min(ages_s(used | stale), default=None),
            oldest_age_s=max(ages_s(used), default=None),
            coverage_pct=coverage_pct,
            readings_used=len(measured.usable) - left_out,
            readings_left_out=len(measured.unusable) + left_out,
            findings=tuple(findings[:_MOST_LISTED]),
            left_alone=tuple(left_alone),
        )
