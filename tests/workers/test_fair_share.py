"""Whose task goes next, on simulated workers."""

import heapq
import itertools
from dataclasses import dataclass

import pytest

from integray.workers.fair_share import FairShare


@dataclass(eq=False)
class Job:
    owner: str | None
    lane: str
    tasks: int = 10**9
    seconds: float = 0.125
    comes: float = 0.0
    tasks_out: int = 0
    had: float = 0.0
    ended: float | None = None


def simulate(jobs, workers, until):
    shares, coming, running, out = FairShare(), sorted(jobs, key=lambda job: job.comes), [], []
    now, order = 0.0, itertools.count()
    while now < until:
        while len(out) < workers and (job := shares.choose(job for job in running if job.tasks)):
            job.tasks, job.tasks_out = job.tasks - 1, job.tasks_out + 1
            heapq.heappush(out, (now + job.seconds, next(order), job))
        if coming and (not out or coming[0].comes < out[0][0]):
            now = coming[0].comes
            while coming and coming[0].comes == now:
                running.append(coming.pop(0))
                shares.join(running[-1])
            continue
        if not out:
            return
        now, _, job = heapq.heappop(out)
        job.tasks_out, job.had = job.tasks_out - 1, job.had + job.seconds
        shares.charge(job, job.seconds)
        if not (job.tasks or job.tasks_out):
            job.ended = now
            running.remove(job)
            shares.leave(job)


@pytest.mark.parametrize("workers", [1, 2, 3, 8])
def test_owners_get_equal_time_however_many_jobs_they_have_and_however_long_their_tasks(workers):
    many, one = [Job("ann", str(n), seconds=0.5) for n in range(20)], Job("bob", "")
    simulate([*many, one], workers, until=200)
    assert sum(job.had for job in many) == pytest.approx(one.had, rel=0.03)


def test_a_late_owner_is_not_owed_what_the_others_have_had():
    early, late = Job("ann", ""), Job("bob", "", comes=100)
    simulate([early, late], 1, until=120)
    assert late.had == pytest.approx(10, abs=0.25)


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("owner", ["ann", "bob"])
@pytest.mark.parametrize("lanes", [1, 100])
def test_a_small_job_waits_for_no_queue(workers, owner, lanes):
    slow = [Job("ann", str(n % lanes), tasks=10, seconds=0.5) for n in range(100)]
    small = Job(owner, "small", tasks=3, seconds=0.001, comes=7.2)
    simulate([*slow, small], workers, until=20)
    tasks = 2 if owner == "ann" and lanes > 1 else 1  # her oldest lane may be owed a turn
    assert small.ended - small.comes <= tasks * 0.5 + 0.003


def test_a_lanes_jobs_end_in_order_and_it_counts_as_one_job():
    experiment, single = [Job(None, "experiment", tasks=40) for _ in range(12)], Job(None, "single", tasks=80)
    simulate([*experiment, single], 2, until=100)
    assert single.ended == pytest.approx(10, abs=0.25)
    assert [job.ended for job in experiment] == pytest.approx([5, 10, *(12.5 + 2.5 * n for n in range(10))], abs=0.25)


def test_of_unlike_jobs_the_oldest_has_half_and_none_starves():
    jobs = [Job(None, str(n)) for n in range(5)]
    simulate(jobs, 1, until=80)
    assert [job.had for job in jobs] == pytest.approx([40, 10, 10, 10, 10], abs=0.25)


@pytest.mark.parametrize("owners", [[None], ["bob", "eve"]])
def test_a_stream_of_small_jobs_cannot_starve_a_large_one(owners):
    large = Job(None, "large")
    stream = [Job(owners[n % len(owners)], str(n), tasks=1, comes=n / 10) for n in range(600)]
    simulate([large, *stream], 1, until=60)
    assert large.had >= 0.95 * 60 / len({None, "small", *owners[1:]})
