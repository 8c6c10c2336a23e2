"""How busy the service keeps many workers. The functions sleep, so that two cores can stand for many.

    python benchmarks/scaling.py [driver] [experiment] [workers]

Run it with nothing else running. It needs 8 GiB of memory. Exits 0 when every target holds.
"""

import argparse
import secrets
import sys
import time
from collections.abc import Iterator

import psutil

from harness import Json, Service, child_process, service, tasks_done
from integray.workers.pace import TASK_SECONDS, task_seconds
from projection import CALL_SECONDS, CALLS_A_WORKER, CASES, simulate, sleeping_job
from targets import verdict

Check = tuple[str, bool]
FEW_WORKERS = 8
MANY_WORKERS = 32
PROJECTED_WORKERS = (MANY_WORKERS, 256, 1024)
BUSY_TARGETS = dict(zip(CASES, (0.95, 0.8, 0.8, 0.8), strict=True))
DRIVER_SECONDS = 1.5e-3  # for a task, as the projections take it; the part `driver` measures it
SMALL_JOBS = 1000
SMALL_JOB_CALLS = 50
SMALL_JOB_CALL_SECONDS = 0.01
NAP = "import time\ndef f(x, a):\n    time.sleep({seconds})\n    return a*x"


def cpu_seconds(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system


def warm_up(api: Service, workers: int) -> None:
    """Let every worker load the methods, and wait until the service has stopped loading things ahead of time."""
    for case in CASES:
        api.run(sleeping_job(case, 256 * workers, seconds=0.01))
    used = 0.0
    for _ in range(200):
        time.sleep(2)
        before = used
        used = sum(map(cpu_seconds, psutil.Process().children(recursive=True)))
        if used - before < 0.03 * workers:
            return


def napping_job(call_seconds: float, calls: int, vectorized: bool = False) -> Json:
    function = {"source": NAP.format(seconds=call_seconds), "function": "f", "vectorized": vectorized}
    job = {"integrand": function, "variables": {"x": [0, 1]}, "parameters": {"a": 1}}
    return job | {"method": "plain", "evaluations": calls}


def driver_seconds(api: Service, job: Json) -> float:
    """Return the CPU time of the driver's whole process, Ray's threads included, for each task of the job."""
    driver = child_process("integray.workers.driver")
    tasks_before = tasks_done(api)
    before = cpu_seconds(driver)
    api.run(job)
    return (cpu_seconds(driver) - before) / (tasks_done(api) - tasks_before)


def experiment_checks(api: Service) -> Iterator[Check]:
    job = napping_job(SMALL_JOB_CALL_SECONDS, SMALL_JOB_CALLS)
    began = time.perf_counter()
    posted = api.http.post("/v1/experiments", json={"job": job, "grid": {"a": list(range(SMALL_JOBS))}})
    path = posted.raise_for_status().headers["location"]
    while (ended := api.http.get(path, params={"wait": 100}).json())["finished_at"] is None:
        pass
    seconds = time.perf_counter() - began
    succeeded = ended["jobs"].get("succeeded", 0)
    busy = succeeded * SMALL_JOB_CALLS * SMALL_JOB_CALL_SECONDS / (FEW_WORKERS * seconds)
    yield f"an experiment of {succeeded:,} small jobs keeps {FEW_WORKERS} workers {busy:.0%} busy (80)", busy >= 0.8


def print_driver_costs(api: Service) -> None:
    jobs = {
        "a share of a stage": napping_job(TASK_SECONDS, 256, vectorized=True) | {"replicates": 60},
        "a whole replicate": napping_job(0, 4) | {"replicates": 5000},
    }
    for kind, job in jobs.items():
        cost = driver_seconds(api, job)
        print(f"the driver's CPU time for {kind}: {cost * 1000:.2f} ms")


def amdahl_projection(serial: float) -> str:
    """Give the same job's busy share on larger clusters, as far as the driver could keep up with them."""
    shares = {
        count: min(1 / (1 + serial * (count - 1)), task_seconds(count) / (count * DRIVER_SECONDS))
        for count in PROJECTED_WORKERS[1:]
    }
    return ", ".join(f"{share:.0%} of {count:,}" for count, share in shares.items())


def worker_checks(api: Service) -> Iterator[Check]:
    for case, target in BUSY_TARGETS.items():
        result = api.run(sleeping_job(case, CALLS_A_WORKER * MANY_WORKERS))["result"]
        busy = result["evaluations"] * CALL_SECONDS / (MANY_WORKERS * result["seconds"])
        serial = (1 / busy - 1) / (MANY_WORKERS - 1)  # by Amdahl's law
        figure = f"{case} keeps {MANY_WORKERS} workers {busy:.0%} busy ({target * 100:.0f}); serial share {serial:.2%}"
        yield f"{figure}, which projects to {amdahl_projection(serial)}", busy >= target


def print_projections(driver_cost: float) -> None:
    for case in CASES:
        simulate(case, 1, 0.0)  # loads the kernels
        shares = [f"{simulate(case, count, driver_cost).busy_share:.0%} of {count:,}" for count in PROJECTED_WORKERS]
        print(f"projection: {case} keeps busy {', '.join(shares)} workers")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["driver", "experiment", "workers"])
    parts = parser.parse_args().parts
    holds = True
    if "experiment" in parts:
        with service(cpus=FEW_WORKERS, token=secrets.token_hex(16)) as api:
            warm_up(api, FEW_WORKERS)
            holds &= verdict(list(experiment_checks(api)))
    if "driver" in parts or "workers" in parts:
        with service(cpus=MANY_WORKERS, token=secrets.token_hex(16)) as api:
            warm_up(api, MANY_WORKERS)
            if "driver" in parts:
                print_driver_costs(api)
            if "workers" in parts:
                holds &= verdict(list(worker_checks(api)))
    if "workers" in parts:
        print_projections(DRIVER_SECONDS)
    sys.exit(not holds)


if __name__ == "__main__":
    main()
