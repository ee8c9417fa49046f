"""The snapshots and policies whose plans are recorded in `plans/`, one file for each network."""

import json
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

from algorithms.advise import advise
from algorithms.model import Operation, Policy, Reading, Snapshot, TiepointError
from service.operations.settings import Settings
from tests.support.networks import WITH_TIES
from tests.support.opendss import FEEDERS

PLANS = Path(__file__).parent / "plans"
NOW = datetime(2026, 1, 5, 8, tzinfo=UTC)

# By name, the path in ../shared.
NETWORKS = {name: f"networks/{name}" for name in (*WITH_TIES, "baghzouz9", "baran33_der")}
NETWORKS |= {script.split("/")[0]: f"opendss/{script}" for script in FEEDERS}
NETWORKS |= {"M1": "opendss/M1/Master_NoPV.dss"}
NETWORKS |= {name: f"cemig/{name}/Master.dss" for name in ("MAGC513", "MNM08", "COJ08", "BHMR09", "ADOD03")}
NETWORKS |= {"two_substations": "reports/two_substations.json"}

# Each takes from several seconds to minutes, so `make test` leaves them to `python -m tests.golden`.
LARGE = {"reds10560", "8500-Node", "9500-Node", "M1", "MAGC513", "MNM08", "COJ08", "BHMR09", "ADOD03"}


def _load_readings(network, **fields):
    draw = random.Random(1)
    factors = [draw.uniform(0.5, 1.1) for _ in network.loads]
    return tuple(
        Reading(element="load", id=load.id, quantity=quantity, value=getattr(load, quantity) * factor, **fields)
        for load, factor in zip(network.loads, factors, strict=True)
        for quantity in ("p_kw", "q_kvar")
    )


def _source_readings(network, **fields):
    p_kw = 0.8 * sum(load.p_kw for load in network.loads) / len(network.sources)
    return tuple(
        Reading(element="source", id=each.id, quantity="p_kw", value=p_kw, **fields) for each in network.sources
    )


def _faults(network):
    """Two switched branches, or lines where there are too few, at fixed places in the model's order."""
    switched = [each.branch for each in network.switches if each.branch and each.state == "closed"]
    branches = switched if len(switched) > 2 else [line.id for line in network.lines]
    return branches[len(branches) // 8], branches[len(branches) // 2]


def cases_of(network):
    """By name, the snapshot and the policy."""
    as_filed, live, daemon = Snapshot(network), {"time": NOW}, Settings().policy_for("any")
    first_fault, second_fault = _faults(network)
    moved = tuple(
        Operation(element="switch", id=switch.id, time=NOW - timedelta(minutes=10), steps=1)
        for switch in network.switches[::3]
    )
    measured = Snapshot(network, _load_readings(network, **live), NOW)
    return {
        "study": (as_filed, Policy()),
        "two operations": (as_filed, Policy(controls=("switches",), max_operations=2)),
        "narrow band": (as_filed, Policy(v_min_pu=0.95, v_max_pu=1.05, max_operations=4)),
        "load readings": (Snapshot(network, _load_readings(network)), Policy(controls=("switches",))),
        "source readings": (Snapshot(network, _source_readings(network)), Policy(max_operations=4)),
        "fault": (as_filed, Policy(faults=(first_fault,))),
        "fault with a budget": (as_filed, Policy(faults=(second_fault,), max_operations=3, cold_load_factor=1.3)),
        "daemon": (measured, daemon),
        "daemon with hold times": (Snapshot(network, _source_readings(network, **live), NOW, moved), daemon),
        "daemon with a fault": (measured, daemon.overridden({"faults": [first_fault]})),
    }


def outcome_of(snapshot, policy):
    """What is recorded of a plan."""
    try:
        plan = advise(snapshot, policy)
    except TiepointError as error:
        return {"error": error.code.value}
    figures = {
        f"{when} {name}": round(value, 4)
        for when, summary in (("before", plan.before), ("after", plan.after))
        for name, value in dict(summary or {}).items()
        if name in ("loss_kw", "v_min_pu", "unserved_kw")
    }
    words = {"status": plan.status, "reason": plan.reason, "warnings": list(plan.warnings)}
    return words | {"steps": "; ".join(map(str, plan.actions))} | figures


def outcomes_of(network):
    return {name: outcome_of(*case) for name, case in cases_of(network).items()}


def recorded(name):
    return json.loads((PLANS / f"{name}.json").read_text())


def differences(outcomes, expected):
    """Words must be the same, and figures equal to within their rounding."""

    def is_same(first, second):
        return (
            abs(first - second) <= 2e-4 if isinstance(first, float) and isinstance(second, float) else first == second
        )

    return [
        f"{case}, {field}: {now.get(field)!r}, but {then.get(field)!r} is recorded"
        for case in outcomes | expected
        for now, then in [(outcomes.get(case, {}), expected.get(case, {}))]
        for field in now | then
        if not is_same(now.get(field), then.get(field))
    ]
