"""When a routine run spares its search, on the real daemon with a simulated clock. A full search is the judge."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from algorithms.model import Tag
from tests.service.regulated import FEEDER
from tests.support.control_room import switch
from tests.support.forecasts import TOWN, forecast_of
from tests.support.networks import edited, load, load_readings_of
from tests.support.proving_ground.control_room import NETWORK_ID, ControlRoom
from tests.support.proving_ground.timeline import Timeline

START = datetime(2026, 3, 27, 13, tzinfo=UTC)
BARAN33 = load("baran33")
UNBALANCED = edited(BARAN33, loads=[{"id": "lamp", "bus": "5", "p_kw": 5, "phases": "a"}])


class Room(ControlRoom):
    def __init__(self, network=BARAN33, **settings):
        self.timeline, self.network = Timeline(START), network
        super().__init__(self.timeline, network, 1e7, **settings)
        self.ingest([switch(each.id, each.state) for each in network.switches])

    def run(self, shares=0.6, after_s=60, more=()):
        """The advice of a scheduled run, with each load at this share of its own."""
        self.timeline.now_s += after_s
        readings = load_readings_of(self.network)
        shares = np.broadcast_to(shares, len(self.network.loads)).repeat(2).tolist()
        self.ingest([each | {"value": share * each["value"]} for each, share in zip(readings, shares, strict=True)])
        self.ingest(more)
        self.daemon.catch_up()
        self.catch_up()
        return self.daemon.network(NETWORK_ID).advice.latest.advice

    def searches(self, *arguments, **options):
        return not self.run(*arguments, **options).solver.is_reused

    def settle(self, *arguments):
        assert [self.searches(*arguments), self.searches(*arguments)] == [True, False]


@pytest.fixture
def room():
    opened = []
    yield lambda *arguments, **settings: opened.append(Room(*arguments, **settings)) or opened[-1]
    for each in opened:
        each.close()


@pytest.mark.parametrize(
    ("network", "share", "policy"),
    [(BARAN33, 0.6, {}), (BARAN33, 0.6, {"min_saving_pct": 50}), (UNBALANCED, 0.6, {}), (FEEDER, 0.6, {})],
    ids=["a plan", "too little to save", "unbalanced", "volt/var"],
)
def test_a_run_without_a_search_gives_what_a_search_would(room, network, share, policy):
    room, noise = room(network, policy=policy), np.random.default_rng(0)
    first = room.run(share)
    for _ in range(2):
        advice = room.run(share * noise.normal(1, 0.005, len(network.loads)))
        assert (advice.solver.is_reused, advice.id) == (True, first.id)
        assert advice.before.loss_kw != first.before.loss_kw
    searched = room.daemon.recompute(NETWORK_ID, advice)
    assert searched.solver.load_flows > advice.solver.load_flows
    for name in ("status", "reason", "actions", "before", "after", "warnings", "data"):
        assert getattr(advice, name) == getattr(searched, name), name
    for name, figure in (("saving_curve", "loss_kw"), ("savings", "alone_kw")):
        own, judged = ([getattr(each, figure) for each in getattr(plan, name)] for plan in (advice, searched))
        assert own == pytest.approx(judged, abs=1e-3), name
    assert b"\ntiepoint_searches_reused_total 2.0\n" in room.daemon.metrics.render()


def test_small_changes_add_up(room):
    room = room()
    assert [room.searches(0.6 * 1.008**step) for step in range(7)] == [True, False, False] * 2 + [True]


def test_load_that_shifts_along_a_feeder_counts_though_the_sum_stays(room):
    (room := room()).settle()
    shares, ids = np.full(len(BARAN33.loads), 0.6), [each.id for each in BARAN33.loads]
    shares[[ids.index("24"), ids.index("25")]] = 0.5, 0.7  # Neighbours, of the same size.
    assert room.searches(shares)


@pytest.mark.parametrize(("max_reuse_s", "searches"), [(150, [True, False, False, True]), (0, [True] * 4)])
def test_a_search_is_reused_for_so_long_only(room, max_reuse_s, searches):
    room = room(max_reuse_s=max_reuse_s)
    assert [room.searches() for _ in searches] == searches


@pytest.mark.parametrize(
    "reading",
    [
        switch("33", "closed"),
        switch("33", "unknown"),
        {"element": "source", "id": BARAN33.sources[0].id, "quantity": "voltage_pu", "value": 1.003},
        {"element": "branch", "id": "5", "quantity": "fault", "value": True},
        {"element": "load", "id": "5", "quantity": "p_kw", "value": 36.0, "quality": "bad"},
    ],
    ids=["topology", "doubt", "source voltage", "fault", "lost meter"],
)
def test_news_from_the_field_is_searched(room, reading):
    (room := room()).settle()
    assert room.searches(more=[reading])


def test_a_tag_a_model_and_a_request_are_searched(room):
    (room := room()).settle()
    [tag] = room.daemon.set_tags(NETWORK_ID, [Tag(element="switch", id="2")], "operator")
    room.settle()
    room.daemon.clear_tag(NETWORK_ID, tag.tag_id, "operator")
    room.settle()
    room.daemon.put_network(NETWORK_ID, edited(BARAN33, lines={"3": {"r_ohm": 0.4}}), "operator")
    room.settle()
    asked = room.daemon.run(NETWORK_ID, "rest", {}, "operator")
    room.catch_up()
    assert not asked.result().advice.solver.is_reused


def test_each_schedule_has_a_search_of_its_own(room):
    (room := room(schedules={"short": {"interval_s": 1e7, "policy": {"max_operations": 2}}})).settle()
    room.daemon._request_run(NETWORK_ID, "schedule", "short")
    room.catch_up()
    assert "is_reused" not in room.advice["solver"]


def test_the_end_of_a_hold_time_is_searched(room):
    room = room(policy={"hold_s": 200})
    room.run()
    for state in ("closed", "open"):
        room.timeline.now_s += 1
        room.ingest([switch("34", state)])
    assert [room.searches() for _ in range(5)] == [True, False, False, True, False]


@pytest.mark.parametrize(
    ("v_min_pu", "searches"), [(0.9, [False, False]), (0.947, [False, True]), (0.96, [True, True])]
)
def test_a_limit_that_is_neared_or_broken_is_searched(room, v_min_pu, searches):
    room = room(policy={"v_min_pu": v_min_pu})
    assert room.run().before.v_min_pu == pytest.approx(0.9495, abs=1e-3)
    assert [room.searches(0.599), room.searches(0.601)] == searches


def test_a_saving_that_passes_its_threshold_is_searched(room):
    advice = room().run()
    room = room(policy={"min_saving_kw": 1.01 * (advice.before.loss_kw - advice.after.loss_kw)})
    assert [room.run().status, room.run().solver.is_reused] == ["no_change", True]
    advice = room.run(0.606)
    assert (advice.status, advice.solver.is_reused) == ("recommended", False)


def test_a_new_forecast_and_its_next_step_are_searched(room):
    (room := room(TOWN)).settle()
    for share in (0.6, 0.61):
        payload = forecast_of(START - timedelta(hours=1), lambda _, share=share: (share, share), hours=12)
        room.daemon.set_forecast(NETWORK_ID, payload, "utility").result(60)
        room.settle()
    assert [room.searches(after_s=500), room.searches(after_s=60)] == [False, True]
