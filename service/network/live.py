"""The live picture of one network: its model, telemetry and tags, and the advice that stands."""

import re
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from adapters.formats.native import to_json
from adapters.mqtt.points import POINT_MAP, MappedPoint
from adapters.store.records import (
    Basis,
    Change,
    Issued,
    Losses,
    PlacedTag,
    StoredNetwork,
    pack_snapshot,
    unpack_snapshot,
)
from adapters.store.store import Store, digest_of
from adapters.workers.solving import Answer, Task
from algorithms.model import (
    Action,
    Advice,
    ErrorCode,
    Network,
    Operation,
    Plan,
    Policy,
    Problem,
    Snapshot,
    SolverReport,
    Tag,
    TiepointError,
)
from algorithms.model.history import BUDGET_PERIOD
from algorithms.model.plan import AdviceState
from algorithms.model.reading import find_misfit
from algorithms.model.recent import RecentLoad
from algorithms.stages.guard import check_tag
from service.network import lifecycle
from service.network.savings import Baseline, Meter, baseline_after, dump_baseline, load_baseline, steps_back_to
from service.network.telemetry import News, Receipt, Telemetry, check_batch
from service.operations.settings import Settings

# An id is a level of an MQTT topic and a segment of a URL.
_NETWORK_ID = re.compile(r"(?!\.\.?$)[^/\\+#]{1,100}")
_MOST_TAGS = 10_000

DAEMON, TELEMETRY = "tiepoint", "telemetry"


@dataclass(frozen=True)
class Intake:
    receipt: Receipt
    trigger: str | None
    """Why a run is due, if one is."""


@dataclass(frozen=True)
class Begun:
    """A run under way, and the state that it started from."""

    task: Task
    revision: int
    model_digest: str
    is_demand: bool


def check_network_id(network_id: str) -> None:
    if not (_NETWORK_ID.fullmatch(network_id) and network_id.isprintable()):
        message = "an id has 1 to 100 printable characters, none of them / \\ + or #"
        raise TiepointError(
            ErrorCode.INVALID_REQUEST, Problem(message, element="network", id=network_id[:200], field="id")
        )


def unknown(element: str, name: str) -> TiepointError:
    return TiepointError(ErrorCode.NOT_FOUND, Problem(f"unknown {element}", element=element, id=name[:200]))


class LiveNetwork:
    """Every change is stored first and shown after, under `lock`, so memory never runs ahead of the disk.

    `announce` is called, under the lock, with each change that has been stored.
    """

    def __init__(
        self,
        network_id: str,
        network: Network,
        store: Store,
        settings: Settings,
        clock: Callable[[], datetime],
        announce: Callable[["LiveNetwork", Change], None],
    ) -> None:
        self.id, self.network, self.lock = network_id, network, threading.RLock()
        self.is_deleted = self.is_retired = False
        """Retired when this daemon stops being in charge."""
        self._store, self._settings, self._clock, self._announce = store, settings, clock, announce
        self.revision = 0
        """Counts the changes of model, topology and tags."""
        self.telemetry = Telemetry(network, ())
        self.tags: dict[str, PlacedTag] = {}
        self.latest: Issued | None = None
        self.model_digest = ""
        self.point_map: tuple[MappedPoint, ...] = ()
        self._baseline, self._meter = Baseline(), Meter(settings.history_step_s)
        self._operations: list[Operation] = []
        self._indicators_read_until: datetime | None = None
        self._recent: RecentLoad | None = None

    def load(self, kept: StoredNetwork) -> "LiveNetwork":
        store, document = self._store, kept.document
        store.keep_model(self.id, document)
        self.model_digest, self.telemetry = digest_of(document), Telemetry(self.network, store.load_readings(self.id))
        self.tags = {tag.tag_id: tag for tag in store.load_tags(self.id)}
        self._operations = store.load_operations(self.id, self._clock() - BUDGET_PERIOD)
        self._indicators_read_until = kept.indicators_read_until
        self.point_map, self._baseline = POINT_MAP.validate_json(kept.point_map or "[]"), load_baseline(kept.baseline)
        for _, stored in store.list_advice(self.id, 1):
            self.latest = Issued(Advice.model_validate_json(stored), stored)
            basis = store.find_basis(self.id, self.latest.advice.id)
            if basis and basis.model_digest == self.model_digest:
                self._recent = unpack_snapshot(basis.snapshot, self.network)[0].recent
        return self

    @contextmanager
    def _changing(self) -> Iterator[Change]:
        """What is put in the change is stored, taken into memory and announced, unless the body raises."""
        with self.lock:
            if self.is_deleted:
                raise unknown("network", self.id)
            if self.is_retired:
                raise TiepointError(ErrorCode.UNAVAILABLE, "this daemon is no longer in charge")
            change = Change(self._clock())
            yield change
            if change == Change(change.time):
                return
            self._store.apply(self.id, change)
            self.tags = {name: tag for name, tag in self.tags.items() if name not in change.tags_cleared}
            self.tags |= {tag.tag_id: tag for tag in change.tags_set}
            self._indicators_read_until = change.indicators_read_until or self._indicators_read_until
            self._baseline = load_baseline(change.baseline) if change.baseline else self._baseline
            if change.operations:
                self._operations = [
                    each for each in self._operations + change.operations if change.time - each.time < BUDGET_PERIOD
                ]
            self.latest = change.advice[-1][0] if change.advice else self.latest
            self._announce(self, change)

    def _current(self, change: Change | None = None) -> Advice | None:
        latest = change.advice[-1][0] if change and change.advice else self.latest
        return latest.advice if latest and lifecycle.is_current(latest.advice) else None

    def _end(self, change: Change, state: AdviceState, reason: str, by: str = DAEMON) -> None:
        if advice := self._current(change):
            decided = {"decided_by": by} if state == "rejected" else {}
            change.advice.append(
                (Issued.of(lifecycle.ended(advice, state, reason, change.time).model_copy(update=decided)), None)
            )
            if advice.actions:
                change.note(state, by, reason, advice)

    def snapshot(self) -> Snapshot:
        with self.lock:
            tags = tuple(Tag(**{name: getattr(tag, name) for name in Tag.model_fields}) for tag in self.tags.values())
            readings, operations = tuple(self.telemetry.readings.values()), tuple(self._operations)
            return Snapshot(
                self.network, readings, self._clock(), operations, tags, (), self._recent, self._indicators_read_until
            )

    def store_model(self, network: Network, by: str) -> None:
        """Readings stay, except those that the model has no place for. A tag's device must stay too."""
        with self.lock:
            with self._changing() as change:
                for tag in self.tags.values():
                    try:
                        check_tag(network, tag)
                    except TiepointError:
                        problem = Problem(
                            "is tagged, and the new model lacks it; clear the tag first", element=tag.element, id=tag.id
                        )
                        raise TiepointError(ErrorCode.CONFLICT, problem) from None
                readings = self.telemetry.readings
                change.model, change.dropped = (
                    to_json(network),
                    {point for point in readings if find_misfit(readings[point], network)},
                )
                change.baseline = dump_baseline({})
                change.note("model_stored", by, f"{len(network.buses):,} buses")
                self._end(change, "withdrawn", "The model has changed.")
            kept = (reading for point, reading in readings.items() if point not in change.dropped)
            self.network, self.telemetry, self._recent = network, Telemetry(network, kept), None
            self.model_digest, self.revision = digest_of(change.model), self.revision + 1

    def store_point_map(self, points: tuple[MappedPoint, ...], by: str) -> None:
        with self.lock:
            if points != self.point_map:
                with self._changing() as change:
                    change.point_map = POINT_MAP.dump_json(points, exclude_defaults=True).decode()
                    change.note("point_map_stored", by, f"{len(points):,} points")
                self.point_map = points

    def ingest(
        self,
        items: Sequence[object],
        origin: str,
        *,
        arrived_at: datetime | None = None,
        is_retained: bool = False,
        by: str | None = None,
    ) -> Intake:
        """Store the good readings, and say what is wrong with the rest. `by` is a person, for the audit trail."""
        with self.lock:
            with self._changing() as change:
                latest_allowed = change.time + timedelta(seconds=self._settings.max_clock_skew_s)
                arrived_at = None if is_retained else arrived_at or change.time
                readings, receipt = check_batch(items, self.network, arrived_at, latest_allowed)
                news = self.telemetry.news_in(readings, change.time)
                change.readings, change.origin, change.operations = (
                    list(news.readings.values()),
                    origin,
                    news.operations,
                )
                was, has_switched = self._current(), any(kind == "switch" for kind, _ in news.moves)
                for device in news.moves if by else ():
                    level = news.levels[device]
                    state = {None: "unknown", 0: "open", 1: "closed"}[level] if device[0] == "switch" else f"at {level}"
                    change.note("state_reported", by or "", f"{device[0].capitalize()} {device[1]} is {state}.")
                self._follow(change, news)
                self._move_baseline(change, was, news)
            self.telemetry.take(news)
            self.revision += bool(has_switched or news.faults or (was and not self._current()))
        has_tripped = any(each.steps < 0 and each.element == "switch" for each in news.operations + news.first_reports)
        if news.faults or (has_tripped and self._has_fault() and not self._current()):
            return Intake(receipt, "fault")
        return Intake(
            receipt, "switch" if has_switched or news.has_cleared_fault or (was and not self._current()) else None
        )

    def _move_baseline(self, change: Change, advice: Advice | None, news: News) -> None:
        """Restoration saves no loss, so its steps count as unadvised."""
        steps: Sequence[Action] = ()
        if advice and change.advice and not (advice.restoration and advice.restoration.restored_kw):
            steps = advice.actions[advice.steps_done : change.advice[-1][0].advice.steps_done]
        if steps or (self._baseline and news.moves):
            moved = news.operations + news.first_reports
            baseline = baseline_after(self._baseline, steps, moved, lambda each: self.telemetry.level(each, News()))
            change.baseline = dump_baseline(baseline)

    def _has_fault(self) -> bool:
        indicators = (each for each in self.telemetry.readings.values() if each.quantity == "fault")
        return any(tag.kind == "fault" for tag in self.tags.values()) or any(each.value for each in indicators)

    def _follow(self, change: Change, news: News) -> None:
        advice = self._current()
        if advice is None or advice.status == "withheld" or not (advice.actions or news.moves or news.faults):
            return
        done, stray = lifecycle.follow(
            advice,
            lambda device: self.telemetry.level(device, news),
            lambda name, quantity: self.telemetry.output(name, quantity, advice.created_at, news),
            news.moves,
        )
        if steps := advice.actions[advice.steps_done : done]:
            devices = set(map(lifecycle.device_of, steps))
            change.operations += [each for each in news.first_reports if (each.element, each.id) in devices]
            for action in steps:
                change.note("step_done", TELEMETRY, f"Step {action.step}: {action}.", advice)
            change.advice.append(
                (
                    Issued.of(
                        lifecycle.revised(advice, change.time, self._settings.advice_lifetime_s, steps_done=done)
                    ),
                    None,
                )
            )
        if steps and done == len(advice.actions):
            self._end(change, "carried_out", "Telemetry confirms every step.", TELEMETRY)
        elif news.faults:
            self._end(
                change, "withdrawn", f"{news.faults[0].element.capitalize()} {news.faults[0].id} reports a fault."
            )
        elif stray:
            self._end(
                change, "withdrawn", f"{stray[0].capitalize()} {stray[1]} has changed, and that was not the next step."
            )

    def set_tags(self, tags: Sequence[Tag], by: str) -> list[PlacedTag]:
        """Setting the same tag twice is harmless."""
        with self._changing() as change:
            placed = [self._place(change, tag, by) for tag in tags]
            if change.tags_set:
                self._end(change, "withdrawn", f"A tag was set on {tags[0].element} {tags[0].id}.")
                self.revision += 1
        return placed

    def _place(self, change: Change, tag: Tag, by: str) -> PlacedTag:
        check_tag(self.network, tag)
        for other in (*self.tags.values(), *change.tags_set):
            is_same_place = (other.element, other.id, other.kind) == (tag.element, tag.id, tag.kind)
            if is_same_place and (tag.kind == "fault" or (other.by, other.note) == (by, tag.note)):
                return other
        if len(self.tags) >= _MOST_TAGS:
            raise TiepointError(ErrorCode.TOO_LARGE, f"a network holds at most {_MOST_TAGS:,} tags")
        change.tags_set.append(placed := PlacedTag(**dict(tag), tag_id=str(uuid.uuid4()), by=by, time=change.time))
        change.note("tag_set", by, f"{tag.kind.capitalize()} on {tag.element} {tag.id}. {tag.note}".strip())
        return placed

    def clear_tag(self, tag_id: str, by: str) -> None:
        with self._changing() as change:
            if not (tag := self.tags.get(tag_id)):
                raise unknown("tag", tag_id)
            change.tags_cleared.append(tag_id)
            change.note("tag_cleared", by, f"{tag.kind.capitalize()} on {tag.element} {tag.id}.")
            self._end(change, "withdrawn", f"A tag was cleared from {tag.element} {tag.id}.")
            self.revision += 1

    def decide(self, advice_id: str, by: str, reason: str, *, accepts: bool) -> Issued:
        with self.lock:
            self.expire()
            with self._changing() as change:
                advice = self._current()
                if not advice or advice.id != advice_id or not advice.actions:
                    if not (stored := self._store.find_advice(self.id, advice_id)):
                        raise unknown("advice", advice_id)
                    state = Advice.model_validate_json(stored).state.replace("_", " ")
                    problem = Problem(f"is {state}, so there is nothing to decide", element="advice", id=advice_id)
                    raise TiepointError(ErrorCode.CONFLICT, problem)
                if not accepts:
                    self._end(change, "rejected", reason, by)
                elif advice.state != "accepted":
                    decision = {"state": "accepted", "state_reason": reason, "decided_by": by}
                    change.advice.append(
                        (
                            Issued.of(
                                lifecycle.revised(advice, change.time, self._settings.advice_lifetime_s, **decision)
                            ),
                            None,
                        )
                    )
                    change.note("accepted", by, f"{advice.reason} {reason}".strip(), advice)
            assert self.latest
            return self.latest

    def expire(self) -> None:
        if (advice := self._current()) and advice.expires_at <= self._clock():
            with self._changing() as change:
                if self._current() is advice:
                    self._end(
                        change,
                        "expired",
                        "No run has renewed it." if advice.state != "accepted" else "It was not carried out in time.",
                    )

    def withheld(self, policy: Policy, reason: str) -> Plan:
        """For a reason found outside the run."""
        with self.lock:
            opened = tuple(
                each.id for each in self.network.switches if self.telemetry.level(("switch", each.id), News()) == 0
            )
        return Plan(
            status="withheld", reason=reason, open=opened, solver=SolverReport(method=policy.method, seed=policy.seed)
        )

    def _declined(self, policy: Policy) -> Advice | None:
        """A rejected plan is not proposed again within the hold time."""
        advice = self.latest.advice if self.latest else None
        is_recent = advice and (self._clock() - advice.expires_at).total_seconds() < policy.hold_s
        return advice if advice and advice.state == "rejected" and is_recent else None

    def begin_run(self, policy: Policy, *, is_demand: bool) -> Begun:
        """A demand gets the best plan and a new advice. Any other run keeps what stands if that is nearly as good."""
        with self.lock:
            self.expire()
            snapshot, advice = self.snapshot(), self._current()
            if advice and lifecycle.is_committed(advice):
                task = Task(snapshot, policy, advice.actions[advice.steps_done :], advice.violations)
            else:
                standing = None if is_demand else advice or self._declined(policy)
                task = Task(
                    replace(snapshot, standing=standing.actions if standing and not standing.restoration else ()),
                    policy,
                )
            return Begun(
                replace(task, baseline=steps_back_to(self._baseline)), self.revision, self.model_digest, is_demand
            )

    def finish_run(self, begun: Begun, answer: Answer, trigger: str) -> Issued:
        """A plan whose steps start from a state that is gone is not advised."""
        basis = (
            Basis(begun.model_digest, pack_snapshot(begun.task.snapshot, begun.task.policy)) if answer.plan else None
        )
        with self.lock:
            with self._changing() as change:
                advice, plan, is_overtaken = self._current(), answer.plan, self.revision != begun.revision
                if begun.model_digest == self.model_digest:
                    self._recent = answer.recent or self._recent
                if answer.unsafe and not is_overtaken:
                    self._end(change, "withdrawn", f"It is no longer safe. {answer.unsafe}")
                elif advice and lifecycle.is_committed(advice):
                    plan = None
                if plan and is_overtaken:  # The change itself has asked for the next run.
                    reason = "A switch, a tag or the model changed during the run; a new run follows."
                    plan, basis = (
                        self.withheld(begun.task.policy, reason) if begun.is_demand or not self.latest else None,
                        None,
                    )
                elif plan and answer.indicated:
                    for tag in answer.indicated:
                        self._place(change, tag, TELEMETRY)
                    times = (
                        each.time for each in begun.task.snapshot.readings if each.quantity == "fault" and each.time
                    )
                    change.indicators_read_until = max(times)
                if plan:
                    self._advise(change, begun, plan, basis, trigger, keeps_standing=answer.keeps_standing)
                if not is_overtaken:
                    change.losses = self._read_meter(change, begun.task.policy, answer)
            assert self.latest
            return self.latest

    def _read_meter(self, change: Change, policy: Policy, answer: Answer) -> Losses | None:
        advice, offered_kw = self._current(change), 0.0
        if advice and advice.state == "proposed" and advice.before and advice.after:
            offered_kw = max(advice.before.loss_kw - advice.after.loss_kw, 0)
        rates_kw = None if answer.loss_kw is None else (answer.loss_kw, answer.saved_kw, offered_kw)
        return self._meter.read(change.time, rates_kw, policy.max_age_s + self._settings.intervals_for(self.id)[""])

    def _advise(
        self, change: Change, begun: Begun, plan: Plan, basis: Basis | None, trigger: str, *, keeps_standing: bool
    ) -> None:
        lifetime_s, current = self._settings.advice_lifetime_s, self._current(change)
        standing = None if begun.is_demand else current or self._declined(begun.task.policy)
        if standing and lifecycle.says_the_same(standing, plan, keeps_standing=keeps_standing):
            if standing is current:
                change.advice.append(
                    (Issued.of(lifecycle.revised(standing, change.time, lifetime_s, **dict(plan))), basis)
                )
            return
        advice = lifecycle.issue(plan, self.id, trigger, change.time, lifetime_s)
        self._end(change, "superseded", f"By {advice.id}.")
        change.advice.append((Issued.of(advice), basis))
        if advice.actions:
            change.note(
                "proposed", DAEMON, f"{advice.reason} Steps: {'; '.join(map(str, advice.actions[:50]))}.", advice
            )
