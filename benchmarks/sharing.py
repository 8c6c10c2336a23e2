"""How a service shares its workers among users, jobs and an experiment's rows. The functions sleep.

    python benchmarks/sharing.py [--cpus 1]

Exits 0 when every target holds.
"""

import argparse
import contextlib
import itertools
import random
import secrets
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import integray
from harness import Json, service
from targets import verdict

Check = tuple[str, bool]
SMALL: Json = {"integrand": "exp(-x**2)", "variables": {"x": [0, 1]}, "method": "plain", "evaluations": 10_000}
NAP = "import time\ndef f(x, a):\n    time.sleep({seconds}*len(x))\n    return a*x"
CALL_SECONDS = 0.05
TASK_SECONDS = 0.6  # the longest that one of the slow jobs' tasks takes
ROWS, ROW_SECONDS = 12, 4


def napping_job(call_seconds: float, calls: int) -> Json:
    function = {"source": NAP.format(seconds=call_seconds), "function": "f", "vectorized": True}
    return SMALL | {"integrand": function, "parameters": {"a": 1}, "evaluations": calls}


def longest_wait(client: integray.Client) -> float:
    waits = []
    for _ in range(20):
        time.sleep(random.uniform(0.2, 0.7))
        began = time.perf_counter()
        client.submit(SMALL, wait=600).result()
        waits.append(time.perf_counter() - began)
    return max(waits)


def beside_a_queue(ann: integray.Client, bob: integray.Client) -> Iterator[Check]:
    slow = ann.submit_batch([napping_job(CALL_SECONDS, 100)] * 100)
    for whose, client in (("another user's", bob), ("the same user's", ann)):
        wait = longest_wait(client)
        yield f"beside 100 jobs of 5 s, {whose} small job took at most {wait:.2f} s", wait < TASK_SECONDS + 0.1
    ends = [view.finished_at for view in (job.refresh() for job in slow) if view.finished_at]
    early = sum(later < earlier for earlier, later in itertools.pairwise(ends))
    yield f"{len(ends)} of those had ended meanwhile, {early} before the one ahead", bool(ends)
    ann.cancel_jobs(status=["pending", "running"])


def shares(ann: integray.Client, bob: integray.Client) -> Iterator[Check]:
    long = napping_job(1e-3, 2**16)
    many, one = ann.submit_batch([long | {"method": name} for name in ("plain", "sobol")] * 10), bob.submit(long)
    time.sleep(20)
    hers, his = (sum(job.refresh().progress.evaluations for job in jobs) for jobs in (many, [one]))
    share = his / (his + hers)
    yield f"a user with 1 job beside one with 20 got {share:.0%} of the evaluations (50)", 0.45 <= share <= 0.55
    for client in (ann, bob):
        client.cancel_jobs(status=["pending", "running"])


def timed_rows(ann: integray.Client) -> Iterator[Check]:
    time.sleep(10)  # cancelling may have killed workers, and new ones have their imports to do
    job = napping_job(1e-4, 2**20) | {"max_seconds": ROW_SECONDS}
    rows = ann.compare(job, grid={"a": range(1, ROWS + 1)}).rows()
    budgets = [row.evaluations or 0 for row in rows]
    outcome = f"{sum(row.status == 'succeeded' for row in rows)} of {ROWS} rows with max_seconds succeeded"
    yield (
        f"{outcome}, on {min(budgets):,} to {max(budgets):,} evaluations (within 2 times)",
        max(budgets) <= 2 * min(budgets),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpus", type=int, default=1)
    cpus = parser.parse_args().cpus
    tokens = {name: secrets.token_hex(16) for name in ("ann", "bob")}
    with contextlib.ExitStack() as stack:
        users = Path(stack.enter_context(tempfile.TemporaryDirectory()), "users.yaml")
        users.write_text("".join(f'{name}: {{token: "{token}"}}\n' for name, token in tokens.items()))
        api = stack.enter_context(service(cpus=cpus, token=secrets.token_hex(16), env={"INTEGRAY_USERS": str(users)}))
        ann, bob = (
            stack.enter_context(integray.Client(str(api.http.base_url), token=each)) for each in tokens.values()
        )
        api.run_all([SMALL, napping_job(CALL_SECONDS, 10)] * 4 * cpus)  # so that every worker has done its imports
        holds = verdict([*beside_a_queue(ann, bob), *shares(ann, bob), *timed_rows(ann)])
    sys.exit(not holds)


if __name__ == "__main__":
    main()
