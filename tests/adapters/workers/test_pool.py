import functools
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from adapters.workers.pool import ProcessSolver
from algorithms.advice.live_run import Task, solve
from algorithms.model import Policy, Snapshot, TiepointError
from tests.support.networks import load
from tests.support.servers import eventually
from tests.support.workers import models_kept

BARAN33, BARAN69, IBE = load("baran33"), load("baran69"), Policy(method="ibe")


def new_pool(prepare, size=1):
    incidents, stopping = [], threading.Event()
    pool = ProcessSolver(size, 60, lambda *incident: incidents.append(incident), stopping)
    pool.start(prepare)
    yield pool, incidents
    stopping.set()
    pool.close()


@pytest.fixture(scope="module")
def pool():
    for pool, incidents in new_pool(int):
        eventually(lambda pool=pool: pool.health().workers == 2)
        yield pool
        assert not incidents


def plan_in(pool, key, network, policy=IBE, hurry=None, is_urgent=False):
    return pool.solve(key, Task(Snapshot(network), policy), hurry or threading.Event(), is_urgent=is_urgent).plan


def holders(pool, key):
    """What the workers themselves say."""
    seen = (worker.call(models_kept, threading.Event(), 60) for worker in pool._started)
    return [(pid, models[key]) for pid, models in seen if key in models]


def test_one_worker_keeps_a_model_until_it_is_replaced_or_forgotten(pool):
    plan, here = plan_in(pool, "a", BARAN33), solve(Task(Snapshot(BARAN33), IBE), None).plan
    assert (plan.actions, plan.after) == (here.actions, here.after)
    [kept] = holders(pool, "a")
    assert (plan_in(pool, "a", BARAN33).after, holders(pool, "a")) == (plan.after, [kept])
    assert plan_in(pool, "a", BARAN69).after == solve(Task(Snapshot(BARAN69), IBE), None).plan.after
    assert len(holders(pool, "a")) == 1
    pool.forget("a")
    assert not holders(pool, "a")


def test_a_fault_takes_its_model_from_a_busy_worker_and_a_hurried_search_ends(pool):
    plan_in(pool, "b", BARAN33)
    [(first_pid, _)], hurry = holders(pool, "b"), threading.Event()
    plan_in(pool, "filler", BARAN69)  # So that the first worker keeps least, and takes the next network.
    with ThreadPoolExecutor() as threads:
        endless = threads.submit(plan_in, pool, "endless", BARAN33, Policy(effort=1_000_000), hurry)
        try:
            eventually(lambda: [each.pid for each in list(pool._busy)] == [first_pid])
            routine = threads.submit(plan_in, pool, "filler", BARAN69)
            assert plan_in(pool, "b", BARAN33, Policy(faults=("5",)), is_urgent=True).restoration.restored_kw > 0
            assert not (endless.done() or routine.done())
        finally:
            hurry.set()
        assert (endless.result().solver.timed_out, routine.result().status) == (True, "recommended")
    [(second_pid, _)] = holders(pool, "b")
    assert second_pid not in (first_pid, os.getpid())


def test_workers_that_cannot_start_say_why():
    for pool, incidents in new_pool(functools.partial(int, "no number")):
        with pytest.raises(TiepointError, match=r"a worker could not start: .*no number"):
            plan_in(pool, "a", BARAN33)
        assert not pool.health().ok
        assert eventually(lambda incidents=incidents: incidents)[0][0] == "died"


def test_a_fault_gets_a_further_worker_and_waits_little_for_a_run_that_hangs(monkeypatch):
    monkeypatch.setattr("adapters.workers.process._HURRIED_FOR_S", 0.1)
    hurry = threading.Event()
    for pool, _ in new_pool(int, size=2):
        eventually(lambda pool=pool: pool.health().workers == 2)
        with ThreadPoolExecutor() as threads:
            held = [threads.submit(pool.compute, key, signal.pause, hurry) for key in "ab"]
            try:
                eventually(lambda pool=pool: pool.health().workers == 3)
                assert plan_in(pool, "c", BARAN33, Policy(faults=("5",)), is_urgent=True).restoration
                assert not any(each.done() for each in held)
            finally:
                hurry.set()
        assert ["gave no answer" in str(each.exception()) for each in held] == [True, True]
