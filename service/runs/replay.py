"""Replays recorded readings through the daemon's own pipeline, with an operator who carries out every advice at once.

What was recorded of flows holds only for the switching of that day. So each instant is first estimated as recorded,
and the pipeline is then sent those loads.
"""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from adapters.store.store import Store
from algorithms.advice.live_run import solve
from algorithms.advise import advise
from algorithms.constraints.state import solve_state
from algorithms.controls.registry import point_after
from algorithms.model import Action, ErrorCode, Network, Policy, Reading, Snapshot, TiepointError
from algorithms.model.compiled import OperatingPoint
from algorithms.state_estimation.estimate import Estimate, estimate_state
from algorithms.switching.verifier import point_after_steps
from service.network.device_settings import readings_at
from service.network.live import LiveNetwork
from service.operations.settings import Settings
from service.runs.run import Run

# Re-optimising at every step: the same devices and limits, and nothing to hold it back.
_RESTRAINTS = (
    "max_operations",
    "operation_cost_kw",
    "operation_cost_pct",
    "step_cost_kw",
    "min_saving_pct",
    "min_saving_kw",
    "hold_s",
    "max_daily_switch_operations",
    "max_daily_capacitor_operations",
    "max_daily_tap_operations",
    "load_margin_pct",
    "payback_over_s",
)


class StrategyTotals(BaseModel):
    """Totals the loss, saving and operations of one way of running the network over the recording."""

    energy_loss_kwh: float = 0.0
    energy_saved_kwh: float = 0.0
    operations: int = 0
    """Of switches."""
    other_moves: int = 0
    """Steps of banks and taps, new set-points and changes of mode. What moves by itself is not counted."""
    advice: int = 0
    violated_hours: float = 0.0


class Instant(BaseModel):
    """Gives the loss and the operations so far at one time of the recording, for each way of running the network."""

    time: datetime
    recorded_kw: float
    advised_kw: float
    every_step_kw: float
    advised_operations: int
    every_step_operations: int


class Replay(BaseModel):
    """Compares the network as recorded, as advised, and as re-optimised without restraint at every step."""

    hours: float
    seconds: float
    skipped: int
    """Instants at which the recorded state has no solution."""
    recorded: StrategyTotals
    advised: StrategyTotals
    every_step: StrategyTotals
    saving_kept_pct: float | None
    operations_pct: float | None
    instants: list[Instant]


def _instants(readings: Sequence[Reading], step_s: float) -> list[tuple[datetime, list[Reading]]]:
    """Readings within one step of each other make one instant, at the time of the last."""
    if undated := sum(each.time is None for each in readings):
        raise TiepointError(
            ErrorCode.INVALID_READING, f"a replay needs a time on every reading, and {undated:,} have none"
        )
    timed = sorted(((each.time, each) for each in readings if each.time), key=lambda pair: pair[0])
    groups = (list(group) for _, group in itertools.groupby(timed, lambda pair: pair[0].timestamp() // step_s))
    instants = [(group[-1][0], [reading for _, reading in group]) for group in groups]
    if len(instants) < 2:
        raise TiepointError(
            ErrorCode.INVALID_READING, f"a replay needs readings over more than one step of {step_s:g} s"
        )
    return instants


class _SimulatedOperator:
    """An operator who carries out each advice at once, and keeps the devices where it has put them."""

    def __init__(self, network: Network) -> None:
        self._network, self.totals = network, StrategyTotals()
        self._settings: OperatingPoint | None = None
        self._set_points: dict[str, Action] = {}

    def point_at(self, recorded: OperatingPoint) -> OperatingPoint:
        own = self._settings = self._settings or recorded
        # A device in automatic sets out from where it was recorded, so that without advice it does just as it did.
        positions = np.where(own.is_automatic & recorded.is_automatic, recorded.positions, own.positions)
        kept = {name: getattr(own, name) for name in ("switch_closed", "is_automatic", "set_point_pu")}
        point = replace(recorded.with_positions(positions), **kept)
        for action in self._set_points.values():
            point = point_after(self._network, point, action)
        return point

    def readings(self, estimate: Estimate, now: datetime, *, with_loads: bool = True) -> Iterator[dict[str, Any]]:
        network, point = self._network, self.point_at(estimate.point)
        units = [
            *(("load", each.id) for each in network.loads),
            *(("generator", each.id) for each in network.generators),
        ]
        # A renewable is sent as all that it could give, or a cap once set would never be lifted.
        available = np.where(
            [each.renewable for each in network.generators], estimate.point.generator_kva.real, point.generator_kva.real
        )
        values: list[tuple[str, str, str, Any]] = [
            (*unit, quantity, part)
            for unit, kva, is_known in zip(
                units,
                np.append(point.load_kva, available + 1j * point.generator_kva.imag).tolist(),
                estimate.is_known,
                strict=True,
            )
            for quantity, part in (("p_kw", kva.real), ("q_kvar", kva.imag))
            if (is_known and with_loads) or unit[0] == "generator"
        ]
        values += [
            ("source", each.id, "voltage_pu", v_pu)
            for each, v_pu in zip(network.sources, point.source_v_pu.tolist(), strict=True)
            if not (each.r_ohm or each.x_ohm)
        ]
        values += readings_at(network, point)
        return (dict(zip(("element", "id", "quantity", "value"), each, strict=True), time=now) for each in values)

    def carry_out(self, actions: Sequence[Action], recorded: OperatingPoint) -> None:
        point = self.point_at(recorded)
        for action in actions:
            before = point_after_steps(self._network, point, ())
            point = point_after(self._network, before, action)
            self._set_points |= {action.device: action} if action.kind == "generator" else {}
            if action.position is not None:
                self.totals.other_moves += int(np.abs(point.positions - before.positions).sum())
            elif action.set_values:
                self.totals.other_moves += 1
            else:
                self.totals.operations += 1
        self._settings = point
        self.totals.advice += bool(actions)


def replay(
    name: str, network: Network, readings: Sequence[Reading], settings: Settings, watcher: Callable[[float], None]
) -> Replay:
    policy, started_s = settings.policy_for(name), time.perf_counter()
    eager = policy.model_copy(update={field: getattr(Policy(), field) for field in _RESTRAINTS} | {"explain": False})
    instants = _instants(readings, settings.intervals_for(name)[""])
    gaps_s = [(later[0] - earlier[0]).total_seconds() for earlier, later in itertools.pairwise(instants)]
    usual_s = float(np.median(gaps_s))
    advised, every_step = _SimulatedOperator(network), _SimulatedOperator(network)
    recorded, results = StrategyTotals(), list[Instant]()
    newest, now, hours = dict[object, Reading](), instants[0][0], 0.0
    with tempfile.TemporaryDirectory(prefix="tiepoint-replay-") as folder:
        store = Store(str(Path(folder, "replay.db")))
        live = LiveNetwork(name, network, store, settings, lambda: now, lambda live, change: None)
        live.store_model(network, "replay")
        for number, ((now, batch), gap_s) in enumerate(zip(instants, [*gaps_s, usual_s], strict=True)):
            watcher(number / len(instants))
            newest |= {each.point: each for each in batch}
            estimate = estimate_state(Snapshot(network, tuple(newest.values()), now), policy)
            live.ingest(list(advised.readings(estimate, now)), "replay")
            run = Run.start(live, policy.model_copy(update={"explain": False}), is_on_demand=False)
            answer = solve(run.task, time.perf_counter)
            advice = run.finish(answer, "schedule").advice
            if advice.state == "proposed":
                live.decide(advice.id, "replay", "", accepts=True)
                advised.carry_out(advice.actions, estimate.point)
                live.ingest(list(advised.readings(estimate, now, with_loads=False)), "replay")
            measured = tuple(Reading.model_validate(each) for each in every_step.readings(estimate, now))
            try:
                every_step.carry_out(
                    advise(Snapshot(network, measured), eager).actions if estimate.has_data else (), estimate.point
                )
                points = (estimate.point, advised.point_at(estimate.point), every_step.point_at(estimate.point))
                states = [solve_state(network, point, policy) for point in points]
            except TiepointError:
                continue
            lasts_h = min(gap_s, max(usual_s, policy.max_age_s)) / 3600  # Nothing is counted over a gap in the record.
            hours += lasts_h
            for totals, state in zip((recorded, advised.totals, every_step.totals), states, strict=True):
                totals.energy_loss_kwh += state.flow.loss_kw * lasts_h
                totals.energy_saved_kwh += (states[0].flow.loss_kw - state.flow.loss_kw) * lasts_h
                totals.violated_hours += bool(state.violations) * lasts_h
            losses = dict(
                zip(
                    ("recorded_kw", "advised_kw", "every_step_kw"),
                    (each.flow.loss_kw for each in states),
                    strict=True,
                )
            )
            results.append(
                Instant(
                    time=now,
                    advised_operations=advised.totals.operations,
                    every_step_operations=every_step.totals.operations,
                    **losses,
                )
            )
        store.close()
    ours, best = advised.totals, every_step.totals
    return Replay(
        hours=hours,
        seconds=time.perf_counter() - started_s,
        skipped=len(instants) - len(results),
        recorded=recorded,
        advised=ours,
        every_step=best,
        saving_kept_pct=100 * ours.energy_saved_kwh / best.energy_saved_kwh if best.energy_saved_kwh > 0 else None,
        operations_pct=100 * ours.operations / best.operations if best.operations else None,
        instants=results,
    )
