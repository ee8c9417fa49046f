"""Keeps each network's last search, and offers it to the next routine run while it is young enough."""

import weakref
from dataclasses import replace

from algorithms.advice.live_run import Answer
from algorithms.advice.search_reuse import PastSearch
from algorithms.model import Policy
from service.network.live import LiveNetwork
from service.runs.run import Run


class PastSearches:
    """One for each of a network's schedules. A run that someone asks for always searches."""

    def __init__(self, max_age_s: float) -> None:
        self._max_age_s = max_age_s
        self._kept = weakref.WeakKeyDictionary[LiveNetwork, dict[Policy, tuple[int, PastSearch]]]()

    def offered_to(self, run: Run) -> Run:
        """Any change of the model, a switch, a tag or a fault event has made a new revision, and rules it out."""
        revision, past = self._kept.get(run.live, {}).get(run.task.policy, (None, None))
        now = run.task.snapshot.taken_at
        if run.is_on_demand or not (past and now and revision == run.revision):
            return run
        is_young = 0 <= (now - past.made_at).total_seconds() < self._max_age_s
        return replace(run, task=replace(run.task, past_search=past)) if is_young else run

    def keep(self, run: Run, answer: Answer) -> None:
        if answer.search and not run.is_on_demand:
            self._kept.setdefault(run.live, {})[run.task.policy] = run.revision, answer.search
        else:
            self._kept.get(run.live, {}).pop(run.task.policy, None)
