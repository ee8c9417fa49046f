import threading

import pytest

from algorithms.model import TiepointError
from service.runs.queue import RunQueue


@pytest.fixture
def busy():
    """A queue in which network "a" is in the middle of a run."""
    queue, started, release = RunQueue(workers=2), threading.Event(), threading.Event()
    running = queue.submit("a", "default", lambda hurry: (started.set(), release.wait(30), hurry.is_set())[2])
    assert started.wait(30)
    yield queue, running, release
    release.set()
    queue.close(30)


def test_a_demand_during_a_run_waits_for_it_and_is_not_lost(busy):
    queue, running, release = busy
    during = queue.submit("a", "default", lambda hurry: running.done())
    assert queue.submit("b", "default", lambda hurry: "another network goes on").result(30) == "another network goes on"
    assert not during.done()
    release.set()
    assert during.result(30) is True


def test_only_like_demands_are_merged(busy):
    queue, _, release = busy
    futures = [
        queue.submit("a", merge_key, lambda hurry, number=number: number) for number, merge_key in enumerate("xxyx")
    ]
    release.set()
    assert [future.result(30) for future in futures] == [0, 0, 2, 0]


def test_a_failure_does_not_block_its_network(busy):
    queue, _, release = busy
    failing, after = queue.submit("a", 1, lambda hurry: 1 / 0), queue.submit("a", 2, lambda hurry: "fine")
    release.set()
    assert (type(failing.exception(30)), after.result(30)) == (ZeroDivisionError, "fine")


def test_closing_answers_those_that_wait(busy):
    queue, _, release = busy
    waiting = queue.submit("a", 1, lambda hurry: "never")
    assert queue.close(0) is False
    release.set()
    assert isinstance(waiting.exception(30), TiepointError)


def test_an_urgent_run_goes_ahead_and_hurries_the_one_that_runs(busy):
    queue, running, release = busy
    routine = queue.submit("a", 1, lambda hurry: urgent.done())
    urgent = queue.submit("a", 2, lambda hurry: hurry.is_set(), is_urgent=True)
    release.set()
    assert [each.result(30) for each in (running, urgent, routine)] == [True, False, True]


def test_an_urgent_run_does_not_wait_for_a_free_worker(busy):
    queue, _, release = busy
    others = [queue.submit(key, 1, lambda hurry: release.wait(30)) for key in "bcd"]
    assert queue.submit("e", 1, lambda hurry: "restored", is_urgent=True).result(30) == "restored"
    assert not any(each.done() for each in others)
