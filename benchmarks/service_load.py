"""The service under load, over loopback: many clients, saturated workers, and a large store.

python benchmarks/service_load.py [--scale 0.01]
"""

import argparse
import collections
import contextlib
import random
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import integray
from harness import Json, Service, child_process, service
from integray.api_schemas.options import OPTIONS

Row = tuple[str, str]
SMALL: Json = {"integrand": "exp(-x**2)", "variables": {"x": [0, 1]}, "method": "plain", "evaluations": 10_000}
LARGE = SMALL | {"evaluations": 10**10}
CLIENTS, POLLERS, POLL_PAUSE_SECONDS = 50, 10, 0.1


def timed(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def percentiles(seconds: list[float]) -> str:
    return "median {:.1f} ms, p99 {:.1f} ms".format(*np.percentile(seconds, [50, 99]) * 1000)


def wait_for(api: Service, **status: int) -> None:
    for _ in range(3000):
        if status.items() <= api.http.get("/v1/status").json().items():
            return
        time.sleep(0.02)
    raise RuntimeError(f"The service never reached {status}.")


def small_jobs() -> list[tuple[Json, float]]:
    """Return a small job for each method that needs no options, with the estimate that it gives in this process."""
    found = []
    for method in OPTIONS:
        job = SMALL | {
            "integrand": "exp(-x**2 - y)",
            "variables": {"x": [0, 1], "y": [0, 1]},
            "method": method,
            "seed": 1,
        }
        with contextlib.suppress(integray.InvalidJob):
            found.append((job, integray.integrate(**job, progress=False).estimate))
    return found


def many_clients(api: Service, jobs: int) -> Iterator[Row]:
    kinds = small_jobs()
    changed = []

    def run(number: int) -> None:
        job, estimate = kinds[number % len(kinds)]
        result = api.run(job | {"name": str(number), "labels": {"load": "clients"}})["result"]
        if result and result["estimate"] != estimate:
            changed.append(number)

    with ThreadPoolExecutor(CLIENTS) as clients:
        seconds = timed(lambda: list(clients.map(run, range(jobs))))
    succeeded, token = collections.Counter[str](), ""
    while token is not None:
        page = api.http.get("/v1/jobs", params={"label": "load", "status": "succeeded", "page_token": token}).json()
        succeeded.update(job["request"]["name"] for job in page["jobs"])
        token = page["next_page_token"]
    outcome = f"{jobs - len(succeeded)} lost, {succeeded.total() - len(succeeded)} doubled, {len(changed)} changed"
    yield (
        f"{jobs:,} small jobs of {len(kinds)} methods from {CLIENTS} clients",
        f"{outcome}, {jobs / seconds:.0f} jobs a second",
    )


def saturated(api: Service, polls: int) -> Iterator[Row]:
    def poll(_: int) -> float:
        time.sleep(random.uniform(0, 2 * POLL_PAUSE_SECONDS))
        return timed(lambda: api.http.get(f"/v1/jobs/{large[0]}").raise_for_status())

    large = [api.submit(LARGE) for _ in range(4)]
    wait_for(api, busy_workers=2)
    with ThreadPoolExecutor(POLLERS) as pollers:
        yield f"Polling by {POLLERS} clients, workers saturated", percentiles(list(pollers.map(poll, range(polls))))
    slowest = max(timed(lambda: api.run(SMALL | {"method": "auto"})) for _ in range(10))
    yield "A small `auto` job behind four of 10^10 evaluations, slowest of 10", f"{slowest * 1000:.0f} ms"
    for job_id in large:
        api.http.post(f"/v1/jobs/{job_id}/cancel")
    yield "From cancel to idle workers", f"{timed(lambda: wait_for(api, busy_workers=0)) * 1000:.0f} ms"


def copy_job_until(job_id: str, stored: int) -> list[str]:
    """Every id in the store. Copying rows takes seconds, where running as many jobs would take half an hour."""
    command = child_process("--data-dir").cmdline()
    path = Path(command[command.index("--data-dir") + 1], "integray.db")
    same = "status, created_at, started_at, finished_at, lane, brief_request, brief_result, progress"
    statements = (
        f"INSERT INTO jobs (id, {same}) SELECT :copy, {same} FROM jobs WHERE id = :id",
        "INSERT INTO documents SELECT :copy, request, result FROM documents WHERE job_id = :id",
        "INSERT INTO labels SELECT digest, (SELECT position FROM jobs WHERE id = :copy)"
        " FROM labels JOIN jobs USING (position) WHERE id = :id",
    )
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        missing = stored - db.execute("SELECT count(*) FROM jobs").fetchone()[0]
        copies = [{"id": job_id, "copy": uuid.uuid4().hex} for _ in range(missing)]
        for statement in statements:
            db.executemany(statement, copies)
        return [found for (found,) in db.execute("SELECT id FROM jobs")]


def large_store(api: Service, stored: int, calls: int) -> Iterator[Row]:
    ids = copy_job_until(api.run(SMALL | {"labels": {"load": "copy"}})["id"], stored)
    routes = {
        "Polling": [f"/v1/jobs/{job_id}" for job_id in random.choices(ids, k=calls)],
        "Listing": ["/v1/jobs"] * calls,
        "Listing by an old label and status": ["/v1/jobs?label=load=clients&status=succeeded"] * calls,
        "Listing by a common label and a rare status": ["/v1/jobs?label=load&status=cancelled"] * calls,
    }
    for name, paths in routes.items():
        seconds = [timed(lambda path=path: api.http.get(path).raise_for_status()) for path in paths]
        yield f"{name}, {stored:,} jobs stored", percentiles(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="shrinks every count, for a trial run")
    scale = min(max(parser.parse_args().scale, 0.01), 1.0)
    print("| Measure | Result |\n|---|---|")
    with service(cpus=2) as api:
        for rows in (
            many_clients(api, round(2000 * scale)),
            saturated(api, round(2000 * scale)),
            large_store(api, round(10_000 * scale), round(500 * scale)),
            large_store(api, round(100_000 * scale), round(500 * scale)),
        ):
            for measure, result in rows:
                print(f"| {measure} | {result} |", flush=True)


if __name__ == "__main__":
    main()
