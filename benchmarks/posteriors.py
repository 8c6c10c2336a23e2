"""`auto`'s error in the log evidence of posteriors with a known one, and whether its intervals hold.

    python benchmarks/posteriors.py                  # the suite
    python benchmarks/posteriors.py --variations     # rotated funnels, several scales, unequal modes, aliases

Exits 0 when every target holds.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

import harness
from harness import Json
from targets import geometric_mean, verdict

SUITE = Path(__file__).with_name("suite")
HALF_WIDTH = 2.1  # standard errors


def measure(service: harness.Service, problems: list[Json], seeds: range, budget: int) -> np.ndarray:
    """Return the error, whether it is covered, whether it is warned of and whether it is far out, for every run."""
    print(f"| At {budget:,} | RMSE | Covered | Warned | Seconds |\n|---|--:|--:|--:|--:|")
    table = []
    for problem in problems:
        jobs = [service.run(problem["job"] | {"evaluations": budget, "seed": seed}) for seed in seeds]
        if failures := [job["error"] for job in jobs if job["error"]]:
            raise RuntimeError(f"{problem['name']} failed: {failures[0]}")
        results = [job["result"] for job in jobs]
        errors = np.array([abs(result["log_estimate"] - problem["log_exact"]) for result in results])
        widths = np.array([HALF_WIDTH * result["relative_error"] for result in results])
        warned = np.array([bool(result["warnings"]) for result in results])
        covered = errors <= widths + problem["exact_to"]
        table.append([errors, covered, warned, errors > 3 * widths + problem["exact_to"]])
        seconds = np.mean([result["seconds"] for result in results])
        rmse = np.sqrt(np.mean(errors**2))
        print(
            f"| {problem['name']} | {rmse:.1e} | {covered.mean():.0%} | {warned.mean():.0%} | {seconds:.0f} |",
            flush=True,
        )
    return np.array(table).transpose(1, 0, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--url")
    parser.add_argument("--variations", action="store_true")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=100)
    arguments = parser.parse_args()
    name = "posterior_variations.json" if arguments.variations else "posteriors.json"
    problems = json.loads((SUITE / name).read_text())
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    with harness.service(arguments.url) as service:
        errors, covered, warned, far = measure(service, problems, seeds, 2**20)
        _, _, warned_when_small, far_when_small = measure(service, problems, seeds, 2**16)
    rmses = np.maximum(np.sqrt(np.mean(errors**2, axis=1)), 1e-14)
    silent = np.mean(far > warned)
    silent_when_small = np.mean(far_when_small > warned_when_small)
    checks = [
        (f"error {geometric_mean(rmses):.1e} in geometric mean (2e-4 at most)", geometric_mean(rmses) <= 2e-4),
        (f"worst error {rmses.max():.1e} (0.01 at most)", rmses.max() <= 0.01),
        (f"95% intervals cover {covered.mean():.1%} (92)", covered.mean() >= 0.92),
        (f"runs warned {warned.mean():.1%} (10 at most)", warned.mean() <= 0.1),
        (f"unwarned misses by 3 half-widths {silent:.1%} (0.5 at most)", silent <= 0.005),
        (f"the same at 2^16 {silent_when_small:.1%} (0.5 at most)", silent_when_small <= 0.005),
    ]
    sys.exit(not verdict(checks))


if __name__ == "__main__":
    main()
