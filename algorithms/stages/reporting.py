"""The parts of a plan that explain it."""

from collections import defaultdict

import numpy as np

from algorithms.estimation.estimate import Estimate
from algorithms.model import Action, CostReport, Network, Saving
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.errors import name_some
from algorithms.model.policy import Control
from algorithms.stages.checked import Checked
from algorithms.stages.coordination import Outcome
from algorithms.stages.run import Route, Run

_CONTROL_OF: dict[str, Control] = {
    "close": "switches", "open": "switches", "capacitor": "capacitors", "tap": "taps", "generator": "generators",
}  # fmt: skip
_TELLING_DROP_OF_LOAD = 0.01


def numbered(route: Route) -> tuple[Action, ...]:
    return tuple(action.model_copy(update={"step": step}) for step, action in enumerate(route.actions, 1))


def open_switches(network: Network, point: OperatingPoint) -> tuple[str, ...]:
    return tuple(network.switches[index].id for index in np.flatnonzero(~point.switch_closed))


def hourly_cost(run: Run, route: Route) -> CostReport | None:
    if not (run.is_priced and route.actions):
        return None
    before, after = (
        float(run.prices.hourly_cost(each.source_kw, each.generator_kva.real)) for each in (run.start, route.end)
    )
    return CostReport(before=before, after=after)


def savings(run: Run, outcome: Outcome, route: Route) -> tuple[Saving, ...]:
    saved_kw, start_kw = defaultdict[Control, float](float), run.start.summary.loss_kw
    losses_kw = [start_kw, *(action.loss_kw for action in route.actions[:-1]), route.end.summary.loss_kw]
    for action, before_kw, after_kw in zip(route.actions, losses_kw, losses_kw[1:], strict=False):
        saved_kw[_CONTROL_OF[action.kind]] += before_kw - after_kw
    alone_kw = {control: start_kw - alone.end.summary.loss_kw for control, alone in outcome.alone.items()}
    controls = dict.fromkeys((*alone_kw, *saved_kw))
    return tuple(Saving(control=each, saving_kw=saved_kw[each], alone_kw=alone_kw.get(each)) for each in controls)


def _drawn_kw(state: Checked) -> float:
    return float(state.source_kw.sum() + state.generator_kva.real.sum() - state.summary.loss_kw)


def routine_warnings(start: Checked, route: Route, estimate: Estimate) -> tuple[str, ...]:
    warnings, network = [], start.network
    if unserved_kw := route.end.summary.unserved_kw:
        warnings.append(f"{unserved_kw:,.1f} kW has no supply and stays so: no plan closes onto a dead section.")
    if (less_kw := _drawn_kw(start) - _drawn_kw(route.end)) > _TELLING_DROP_OF_LOAD * abs(_drawn_kw(start)):
        warnings.append(
            f"Loads draw {less_kw:,.0f} kW less at the lower voltage, which accounts for some of the saving."
        )
    is_read = dict(
        zip(compile_network(network).index_of["generator"], estimate.is_measured[len(network.loads) :], strict=True)
    )
    unread = [each.device for each in route.actions if each.kind == "generator" and not is_read[each.device]]
    if estimate.data.readings_used and unread:
        warnings.append(
            f"Generators {name_some(dict.fromkeys(unread))} have no fresh reading, so their output is assumed."
        )
    return tuple(warnings)


def data_warnings(estimate: Estimate) -> tuple[str, ...]:
    data, warnings = estimate.data, []
    if 0 < data.coverage_pct < 99.95:
        warnings.append(f"Readings cover {data.coverage_pct:.1f} % of the load; the rest is assumed.")
    if data.findings:
        warnings.append(f"Not believed: {name_some((each.message for each in data.findings), 2)}.")
    if data.left_alone:
        warnings.append(f"Left alone: {why_left_alone(estimate)}.")
    return tuple(warnings)


def why_left_alone(estimate: Estimate) -> str:
    feeders = defaultdict(list)
    for each in estimate.data.left_alone:
        feeders[each.reason].append(each.feeder)
    return name_some(
        (f"feeder{'s' * (len(names) > 1)} {name_some(names, 4)} ({reason})" for reason, names in feeders.items()), 3
    )
