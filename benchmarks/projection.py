"""How busy a job would keep a cluster of any size, from the real stage loop on a simulated clock.

    python benchmarks/projection.py [--workers 32] [--stages]

Every task is really performed, one at a time. Its length is its CPU time plus what its function would have slept.
The driver handles one task at a time, at a given cost. Nodes are equally fast, and the network adds a fixed delay.
"""

import argparse
import collections
import heapq
import itertools
import time
from dataclasses import dataclass, field
from unittest import mock

from threadpoolctl import threadpool_limits

from harness import Json
from integray.api_schemas.job import Job
from integray.methods.numerics import codec
from integray.methods.problem.python import UserCode
from integray.workers.assignment import check
from integray.workers.run import Run
from integray.workers.tasks import Advance, perform_with

CALLS_A_WORKER = 2048
CALL_SECONDS = 40 / CALLS_A_WORKER
TRAVEL_SECONDS = 0.003
SOURCE = """
import math, time

def peaks(x):
    time.sleep({seconds})
    return math.exp(-((x - 0.3)**2).sum()/0.02) + math.exp(-((x - 0.7)**2).sum()/0.02)

def cusps(x):
    time.sleep({seconds})
    return math.exp(-20*math.dist(x, [0.3]*5)) + math.exp(-20*math.dist(x, [0.7]*5))

def margin(x):
    time.sleep({seconds})
    return x[0] + x[1]**2/8 + x[2:].sum()/4 - 5
"""
_CUBE = {"x": {"bounds": [0, 1], "size": 5}}
_NORMAL = {"x": {"distribution": "norm", "size": 5}}
CASES = {
    "`sobol`": ("sobol", "integrand", "peaks", _CUBE),
    "`auto`, two smooth peaks": ("auto", "integrand", "peaks", _CUBE),
    "`auto`, two cusps": ("auto", "integrand", "cusps", _CUBE),
    "`auto`, an event": ("auto", "event", "margin", _NORMAL),
}


def sleeping_job(case: str, calls: int, seconds: float = CALL_SECONDS) -> Json:
    method, target, function, variables = CASES[case]
    code = {"source": SOURCE.format(seconds=seconds), "function": function, "vectorized": False}
    return {target: code, "variables": variables, "method": method, "evaluations": calls, "seed": 1}


@dataclass
class Timeline:
    """What a simulated run took. Stages are keyed by their number and their count of batches."""

    workers: int
    seconds: float = 0.0
    slept: float = 0.0
    stage_seconds: collections.Counter[tuple[int, int]] = field(default_factory=collections.Counter)
    stage_slept: collections.Counter[tuple[int, int]] = field(default_factory=collections.Counter)

    @property
    def busy_share(self) -> float:
        return self.slept / (self.workers * self.seconds)


def simulate(case: str, workers: int, driver_seconds: float) -> Timeline:
    timeline = Timeline(workers)

    def sleep(seconds: float) -> None:
        timeline.slept += seconds

    job = Job.model_validate(sleeping_job(case, CALLS_A_WORKER * workers))
    module: Json = {}
    exec(SOURCE.format(seconds=CALL_SECONDS), module)
    method = check(job, code=UserCode(lambda: module[CASES[case][2]]))
    run = Run(job)
    pending: list[tuple] = []
    order = itertools.count()
    stage = (0, 0)
    with (
        mock.patch("time.sleep", sleep),
        mock.patch("time.perf_counter", lambda: time.process_time() + timeline.slept),
        mock.patch.object(Run, "clock", property(lambda _: timeline.seconds)),
        threadpool_limits(1),
    ):
        while not run.ended:
            before = timeline.seconds
            slept_before = timeline.slept
            while len(pending) < workers and (task := run.next_task(workers)):
                timeline.seconds += driver_seconds
                began = time.perf_counter()
                done = perform_with(method, None, task)
                ends = timeline.seconds + TRAVEL_SECONDS + time.perf_counter() - began
                heapq.heappush(pending, (ends, next(order), task, done))
            ends, _, task, done = heapq.heappop(pending)
            timeline.seconds = max(timeline.seconds, ends)
            timeline.stage_seconds[stage] += timeline.seconds - before
            timeline.stage_slept[stage] += timeline.slept - slept_before
            run.accept(task, done)
            if isinstance(task, Advance) and not run.ended:
                progress = codec.decode(done.progress)
                stage = (progress.stages_done + 1, progress.stage.batches)
    return timeline


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=32)
    parser.add_argument("--driver-ms", type=float, default=1.0, help="the driver's CPU time for a task")
    parser.add_argument("--stages", action="store_true", help="show where the workers wait")
    arguments = parser.parse_args()
    for case in CASES:
        simulate(case, 1, 0.0)  # loads the kernels
        timeline = simulate(case, arguments.workers, arguments.driver_ms / 1000)
        print(f"{case}: {timeline.busy_share:.0%} busy over {timeline.seconds:.1f} s")
        for (number, batches), seconds in timeline.stage_seconds.items() if arguments.stages else ():
            idle = seconds - timeline.stage_slept[number, batches] / arguments.workers
            print(f"  stage {number}, {batches} batches: {seconds:.2f} s, of which {idle:.2f} idle")


if __name__ == "__main__":
    main()
