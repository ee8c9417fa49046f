"""Serves the routes that watch every network at once: the overview and the event stream."""

import asyncio
import json
import re
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from typing import Literal, get_args

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from algorithms.model import Network, Policy
from algorithms.model.names import elements_by_id, is_only_one_named
from algorithms.model.plan import AdviceState, Status
from service.api import schemas
from service.api.access import AccessGuard, Bearer
from service.api.bodies import json_response
from service.daemon import Daemon
from service.network import lifecycle
from service.network.live import LiveNetwork
from service.network.situation import Situation, situation_of
from service.operations.health import Health

_HEARTBEAT_S, _GATHER_S = 1.0, 0.1

# The most urgent first.
Condition = Literal["fault", "outage", "violation", "failed", "no_data", "withheld", "in_progress", "advised", "normal"]


class Overview(BaseModel):
    """One network's row in the fleet overview. Its figures are those of the advice that stands, or else null."""

    id: str
    condition: Condition
    buses: int | None = None
    data_age_s: float | None = None
    reason: str = ""
    status: Status | None = None
    state: AdviceState | None = None
    steps: int = 0
    steps_done: int = 0
    loss_kw: float | None = None
    saving_kw: float | None = None
    unserved_kw: float | None = None
    violations: int | None = None
    """At most 50 are counted."""
    tags: int = 0
    situation: Situation | None = None
    """As it is now, with or without advice. Null while there is no outage or fault."""
    names: dict[str, list[str]] = {}
    """By id, the names in this row that are enough without their id."""


class Fleet(BaseModel):
    networks: list[Overview]
    """The most urgent first."""


def _names_in(entry: Overview, network: Network) -> dict[str, list[str]]:
    """Sentences give an element as `name (id)`."""
    ids = set(
        re.findall(r'\(([^()]+)\)|"(?:id|device)":"([^"]+)"', entry.model_dump_json(include={"reason", "situation"}))
    )
    found: dict[str, list[str]] = {}
    for each in ("".join(pair) for pair in ids):
        for element, devices in elements_by_id(network).items():
            if each in devices and is_only_one_named(network, element, devices[each].name):
                found.setdefault(each, []).append(devices[each].name)
    return found


def _overview(live: LiveNetwork, policy: Policy, now: datetime) -> Overview:
    """A rejection leaves the network as it was, so its figures still count."""
    advice = live.advice.latest and live.advice.latest.advice
    tags, newest_at = live.tags.in_force(), live.state.telemetry.newest_at
    entry = Overview(id=live.id, condition="normal", buses=len(live.network.buses), tags=len(tags))
    entry.data_age_s = max((now - newest_at).total_seconds(), 0) if newest_at else None
    is_current = bool(advice and lifecycle.is_current(advice))
    if advice:
        entry.status, entry.state = advice.status, advice.state
        entry.reason = (
            advice.reason if is_current else f"{advice.state.replace('_', ' ').capitalize()}: {advice.state_reason}"
        )
    if advice and advice.before and advice.after and (is_current or advice.state == "rejected"):
        entry.loss_kw, entry.unserved_kw = advice.before.loss_kw, advice.before.unserved_kw
        entry.violations = len(advice.violations_before)
        if is_current and advice.actions:
            is_for_loss = not advice.is_order and advice.before.unserved_kw <= advice.after.unserved_kw
            entry.saving_kw = entry.loss_kw - advice.after.loss_kw if is_for_loss else None
            entry.steps, entry.steps_done = len(advice.actions), advice.steps_done
    entry.situation = situation_of(live, policy)
    entry.names = _names_in(entry, live.network)
    holds: dict[Condition, object] = {
        "fault": live.tags.has_fault() or any(each.state != "unexplained" for each in live.faults.open),
        "outage": entry.situation and entry.situation.loads_off,
        "violation": entry.violations,
        "no_data": entry.data_age_s is None or entry.data_age_s > policy.max_age_s,
        "withheld": entry.status == "withheld",
        "in_progress": advice and lifecycle.is_committed(advice),
        "advised": entry.steps,
    }
    entry.condition = next((condition for condition, is_so in holds.items() if is_so), "normal")
    return entry


def _off_kw(entry: Overview) -> float:
    return entry.situation.unserved_kw if entry.situation else 0


def _urgency(entry: Overview) -> tuple[float, float, float, float, str]:
    rank = get_args(Condition).index(entry.condition)
    return rank, -_off_kw(entry), -(entry.violations or 0), -(entry.saving_kw or 0), entry.id


def fleet_routes(daemon: Daemon, guard: AccessGuard, health: Health) -> APIRouter:
    router = APIRouter(tags=["fleet"])

    @router.get("/fleet", response_model=Fleet)
    def get_fleet() -> Response:
        now, policy_for = datetime.now(UTC), daemon.settings.policy_for
        entries = {live.id: _overview(live, policy_for(live.id), now) for live in daemon.networks()}
        for name, why in list(daemon.failures.items()):
            entry = entries.setdefault(name, Overview(id=name, condition="failed"))
            if _urgency(entry) >= _urgency(failed := entry.model_copy(update={"condition": "failed", "reason": why})):
                entries[name] = failed
        return json_response(Fleet(networks=sorted(entries.values(), key=_urgency)).model_dump_json())

    @router.get("/events", response_class=Response, responses=schemas.media("text/event-stream"))
    async def stream_events(bearer: Bearer, network: str | None = None) -> Response:
        """Server-sent events: `advice`, `readings`, `tags`, `faults`, `model` and `audit` name a changed network.

        A `heartbeat` comes each second, with the time and the failing checks of /readyz. Nothing is replayed, so read
        the state anew on each connection.
        """
        daemon.require_active()
        daemon.change_feed.require_capacity()
        loop = asyncio.get_running_loop()

        async def events() -> AsyncIterator[str]:
            beat_s = 0.0
            with daemon.change_feed.watching(network) as watcher:
                while not (daemon.stopping.is_set() or daemon.why_inactive) and await guard.holder_of(bearer):
                    news = await watcher.take(max(beat_s - loop.time(), 0))
                    if loop.time() >= beat_s:
                        beat_s = loop.time() + _HEARTBEAT_S
                        failing = {name: check.detail for name, check in health.checks().items() if not check.ok}
                        news.append(
                            ("heartbeat", json.dumps({"time": datetime.now(UTC).isoformat(), "failing": failing}))
                        )
                    yield "".join(f"event: {kind}\ndata: {data}\n\n" for kind, data in news)
                    await asyncio.sleep(_GATHER_S)

        return StreamingResponse(events(), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})

    return router
