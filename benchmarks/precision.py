"""Errors of `auto` near rounding, and whether its error bars hold there, on random cases from `families.py`.

    python benchmarks/precision.py [--cases 20] [--first-seed 0] [--evaluations 1048576] [--only FAMILY ...]

Exits 0 when every target holds.
"""

import argparse
import collections
import sys

import numpy as np

from families import FAMILIES
from integray.api_schemas.job import Job
from integray.methods.algorithms import build_method
from integray.methods.problem import Problem
from integray.workers.local import run_locally
from targets import verdict

EPSILON = np.finfo(float).eps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--evaluations", type=int, default=2**20)
    parser.add_argument("--only", nargs="+", choices=[family.__name__ for family in FAMILIES])
    arguments = parser.parse_args()
    print(f"{'family':20}{'median error':>13}{'worst':>9}{'half-width':>11}{'covered':>8}{'evaluations':>12}  chosen")
    misses = []
    for family in FAMILIES:
        if arguments.only and family.__name__ not in arguments.only:
            continue
        rows = []
        chosen: collections.Counter[str] = collections.Counter()
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.cases):
            job, exact = family(np.random.default_rng([13, seed]))
            job = job | {"evaluations": arguments.evaluations, "seed": seed}
            result = run_locally(build_method(Problem(Job.model_validate(job)))).result
            error = abs(result.estimate / exact - 1)
            half_width = (result.interval[1] - result.estimate) / abs(exact)
            rows.append((max(error, EPSILON), half_width, error <= half_width, result.evaluations))
            chosen[result.diagnostics["chosen"].partition(" on a")[0]] += 1
            if not result.warnings:
                misses.append(error / half_width)
            if error > 2 * half_width or result.warnings:
                codes = [warning.code for warning in result.warnings]
                print(f"  seed {seed}: error {error:.1e}, half-width {half_width:.1e}, warnings {codes}")
        errors, half_widths, covered, evaluations = np.array(rows).T
        figures = f"{np.median(errors):13.0e}{errors.max():9.0e}{np.median(half_widths):11.0e}{covered.mean():8.0%}"
        print(f"{family.__name__:20}{figures}{np.median(evaluations):12,.0f}  {dict(chosen)}", flush=True)
    coverage = np.mean(np.array(misses) <= 1)
    silent = np.mean(np.array(misses) > 3)
    holds = verdict([
        (f"unwarned 95% intervals cover {coverage:.1%} (92)", coverage >= 0.92),
        (f"unwarned misses by 3 half-widths {silent:.1%} (0.5 at most)", silent <= 0.005),
    ])  # fmt: skip
    sys.exit(not holds)


if __name__ == "__main__":
    main()
