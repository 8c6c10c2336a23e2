"""The time of the vegas package in its one process over ours on two workers, HTTP included, for the same budget.

Run it with nothing else running. Exits 0 when every target holds.
"""

import json
import sys
import time

import numpy as np

import harness
from accuracy import BUDGET, SUITE
from harness import Json
from peers import Run, run_vegas
from targets import geometric_mean, verdict


def speedup(service: harness.Service, job: Json, peer: Run) -> float:
    """`vegas` is compared for each evaluation spent, and `auto` for the whole job, since it may finish on less."""
    began = time.perf_counter()
    spent = service.run(job)["result"]["evaluations"]
    ratio = peer.seconds / (time.perf_counter() - began)
    return ratio * spent / peer.evaluations if job["method"] == "vegas" else ratio


def speedups(service: harness.Service, job: Json, budget: int, methods: list[str]) -> list[float]:
    """The median of three rounds, in each of which the peer and our methods run in turn."""
    ratios = []
    for seed in range(3):
        peer = run_vegas(job, budget, seed)
        jobs = (job | {"method": method, "evaluations": budget, "seed": seed} for method in methods)
        ratios.append([speedup(service, ours, peer) for ours in jobs])
    return np.median(ratios, axis=0).tolist()


def main() -> None:
    problems = [problem for problem in json.loads(SUITE.read_text()) if problem["group"] != "rare"]
    with harness.service() as service:
        service.run_all(problems[0]["job"] | {"method": method} for method in ("auto", "vegas"))
        vegas, auto = speedups(service, problems[0]["job"], 2**25, ["vegas", "auto"])
        usual = {problem["name"]: speedups(service, problem["job"], BUDGET, ["auto"])[0] for problem in problems}
    print(*(f"{name} {ratio:.2f}x" for name, ratio in usual.items()), sep="\n")
    mean = geometric_mean(usual.values())
    checks = [
        (f"vegas at 2^25: {vegas:.1f}x (target 10)", vegas >= 10),
        (f"auto at 2^25: {auto:.1f}x (4)", auto >= 4),
        (f"auto at 2^20 over the suite: {mean:.2f}x (2)", mean >= 2),
    ]
    sys.exit(not verdict(checks))


if __name__ == "__main__":
    main()
