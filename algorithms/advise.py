"""The public entry points: advice for a snapshot under a policy, a what-if, N-1 contingencies and fault currents."""

from collections.abc import Callable, Iterable, Sequence
from datetime import tzinfo

from algorithms.advice.contingencies import study_contingencies
from algorithms.advice.protection_report import short_circuit_at
from algorithms.advice.schedule.scheduler import find_schedule
from algorithms.advice.study import Study
from algorithms.model import (
    Action,
    ContingencyReport,
    Forecast,
    Plan,
    Policy,
    Reading,
    Schedule,
    ShortCircuitReport,
    Snapshot,
    WhatIf,
)
from algorithms.reconfiguration.effort import Clock
from algorithms.state_estimation.estimate import estimate_state

__all__ = ["advise", "contingencies", "forecast", "schedule", "short_circuit", "what_if"]


def advise(snapshot: Snapshot, policy: Policy | None = None, *, clock: Clock | None = None) -> Plan:
    """Find the best switching, positions and set-points that the policy allows, and a safe order for them.

    A fault comes first, and then a loop that is found closed. The same snapshot and policy give the same plan. `clock`,
    such as `time.perf_counter`, serves only to report `solver.seconds` and to enforce `time_limit_s`.

    A study raises `TiepointError` for a load that cannot be carried. A live snapshot is `withheld` instead.
    """
    return Study(snapshot, policy or Policy(), clock).plan()


def what_if(snapshot: Snapshot, actions: Sequence[Action], policy: Policy | None = None) -> WhatIf:
    """Take these steps in their order, and say what each does and whether it is safe. Raises `TiepointError`."""
    return Study(snapshot, policy or Policy()).what_if(actions)


def contingencies(
    snapshot: Snapshot, policy: Policy | None = None, *, watcher: Callable[[float], None] | None = None
) -> ContingencyReport:
    """N-1 analysis: list the faults that leave load off. `watcher` is told the share done, and may raise to end it."""
    return study_contingencies(Study(snapshot, policy or Policy()), watcher or (lambda share: None))


def short_circuit(snapshot: Snapshot, policy: Policy | None = None) -> ShortCircuitReport:
    """The fault currents at every bus after IEC 60909, with the switches as read, and each protective device's reach.

    A current that rests on missing data is null, and `warnings` says why. Raises `TiepointError`.
    """
    policy = policy or Policy()
    return short_circuit_at(snapshot.network, estimate_state(snapshot, policy).point, policy)


def forecast(readings: Iterable[Reading], hours: float = 24.0, *, time_zone: tzinfo | None = None) -> Forecast:
    """Forecast each measured point from its own history, at its own step, from the history's last time on.

    Load follows the clock of `time_zone`, or by default that of the readings' own offsets. Raises `TiepointError`.
    """
    from algorithms.forecasting.series import forecast_readings  # SciPy is slow to import.

    return forecast_readings(readings, hours, time_zone)


def schedule(snapshot: Snapshot, policy: Policy | None = None, *, clock: Clock | None = None) -> Schedule:
    """Find the switching and positions of each period that lose the least energy, with a safe order for each change.

    There is a period for each time in the readings. `max_operations` covers them all. Raises `TiepointError`.
    """
    return find_schedule(snapshot, policy or Policy(), clock)
