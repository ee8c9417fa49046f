"""Remembers plans that were ended while the operator was carrying them out, since their steps may yet be reported."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from algorithms.model import Action, Advice, Network, Reading, Snapshot
from algorithms.model.reading import Point
from service.network import lifecycle

REPORTED_WITHIN = timedelta(seconds=60)
"""A status that was lost comes with the SCADA's next poll of all points."""
Reports = Mapping[Point, Reading]
_STATE_AFTER = {"open": "open", "close": "closed"}


class UnfinishedPlans:
    """An advice that has ended has that moment as its `expires_at`."""

    def __init__(self) -> None:
        self._plans: list[Advice] = []

    def note(self, advice: Advice) -> None:
        was_begun = advice.decided_by or advice.steps_done
        if was_begun and advice.state in ("withdrawn", "superseded"):
            self._plans = [*self._recent(advice.expires_at), advice]

    def fit_to(self, network: Network) -> None:
        self._plans = [each for each in self._plans if lifecycle.fits(network, each)]

    def _recent(self, now: datetime) -> Iterator[Advice]:
        return (each for each in self._plans if now - each.expires_at < REPORTED_WITHIN)

    def openings(self, now: datetime) -> tuple[Action, ...]:
        """If one of these is reported, it is no trip."""
        return tuple(step for each in self._recent(now) for step in _switching_left(each) if step.kind == "open")

    def loop_openings(self, now: datetime) -> tuple[Action, ...]:
        """The second steps of transfers that are half done. Whether or not they were taken, they are safe to repeat."""
        return tuple(
            each.actions[each.steps_done]
            for each in self._recent(now)
            if 0 < each.steps_done < len(each.actions) and each.actions[each.steps_done - 1].loop
        )

    def unreported_steps(self, now: datetime, reports: Reports) -> tuple[Action, ...]:
        """The steps left of the last such plan, without those whose switch has reported since it ended."""
        return tuple(
            step
            for advice in list(self._recent(now))[-1:]
            for step in _switching_left(advice)
            if not ((report := _report_of(step, reports)) and report.time and report.time > advice.expires_at)
        )

    def overtaken_steps(self, now: datetime, reports: Reports, current: Advice | None = None) -> list[Reading]:
        """A step that has not been reported, though a later one has, was skipped or else its report is late.

        Returns the report that each such step would bring, for these plans and for the `current` one.
        """
        found = []
        for advice in (*self._recent(now), *filter(None, [current])):
            overtaken_at = None
            for step in reversed(_switching_left(advice)):
                state, report = _STATE_AFTER[step.kind], _report_of(step, reports)
                reported_at = max(report.time or now, advice.created_at) if report else advice.created_at
                if report and report.value == state:
                    if advice.created_at < reported_at <= advice.expires_at:
                        overtaken_at = overtaken_at or reported_at
                elif overtaken_at and reported_at < overtaken_at:
                    fields = {"element": "switch", "id": step.device, "quantity": "state"}
                    found.append(Reading.model_validate(fields | {"value": state, "time": overtaken_at}))
        return found

    def with_isolation_presumed(self, snapshot: Snapshot, current: Advice | None) -> Snapshot:
        """If a restoration's closing is reported before its isolation, the fault would seem fed, and so gone."""
        if not (
            snapshot.taken_at and any(each.state in ("located", "loss_of_source") for each in snapshot.faults or ())
        ):
            return snapshot
        reports = {each.point: each for each in snapshot.readings}
        # A tripped switch may reclose by itself, which is no sign that anybody has begun a plan that waits.
        tripped = {name for each in snapshot.faults or () for name in each.tripped}
        is_begun = current and lifecycle.is_committed(current)
        is_reclosed = any(each.id in tripped and each.value == "closed" for each in reports.values())
        overtaken = self.overtaken_steps(snapshot.taken_at, reports, None if is_reclosed and not is_begun else current)
        reports |= {each.point: each for each in overtaken if each.value == "open"}
        return replace(snapshot, readings=tuple(reports.values()))


def _report_of(step: Action, reports: Reports) -> Reading | None:
    return reports.get(("switch", step.device, "state", None))


def _switching_left(advice: Advice) -> list[Action]:
    return [each for each in advice.actions[advice.steps_done :] if each.kind in _STATE_AFTER]
