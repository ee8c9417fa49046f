import threading

import pytest

from algorithms.model import TiepointError
from service.runs.queue import Lanes


@pytest.fixture
def busy():
    """Lanes whose lane "a" is in the middle of a job."""
    lanes, started, release = Lanes(workers=2), threading.Event(), threading.Event()
    running = lanes.submit("a", "default", lambda hurry: (started.set(), release.wait(30), hurry.is_set())[2])
    assert started.wait(30)
    yield lanes, running, release
    release.set()
    lanes.close(30)


def test_a_demand_during_a_run_waits_for_it_and_is_not_lost(busy):
    lanes, running, release = busy
    during = lanes.submit("a", "default", lambda hurry: running.done())
    assert lanes.submit("b", "default", lambda hurry: "another lane goes on").result(30) == "another lane goes on"
    assert not during.done()
    release.set()
    assert during.result(30) is True


def test_only_like_demands_are_merged(busy):
    lanes, _, release = busy
    futures = [
        lanes.submit("a", likeness, lambda hurry, number=number: number) for number, likeness in enumerate("xxyx")
    ]
    release.set()
    assert [future.result(30) for future in futures] == [0, 0, 2, 0]


def test_a_failure_does_not_block_its_lane(busy):
    lanes, _, release = busy
    failing, after = lanes.submit("a", 1, lambda hurry: 1 / 0), lanes.submit("a", 2, lambda hurry: "fine")
    release.set()
    assert (type(failing.exception(30)), after.result(30)) == (ZeroDivisionError, "fine")


def test_closing_answers_those_that_wait(busy):
    lanes, _, release = busy
    waiting = lanes.submit("a", 1, lambda hurry: "never")
    assert lanes.close(0) is False
    release.set()
    assert isinstance(waiting.exception(30), TiepointError)


def test_an_urgent_job_goes_ahead_and_hurries_the_one_that_runs(busy):
    lanes, running, release = busy
    routine = lanes.submit("a", 1, lambda hurry: urgent.done())
    urgent = lanes.submit("a", 2, lambda hurry: hurry.is_set(), is_urgent=True)
    release.set()
    assert [each.result(30) for each in (running, urgent, routine)] == [True, False, True]


def test_an_urgent_job_does_not_wait_for_a_free_worker(busy):
    lanes, _, release = busy
    others = [lanes.submit(key, 1, lambda hurry: release.wait(30)) for key in "bcd"]
    assert lanes.submit("e", 1, lambda hurry: "restored", is_urgent=True).result(30) == "restored"
    assert not any(each.done() for each in others)
