"""How often `auto` is wrong by three half-widths with no warning, on random jobs from `compositions.py`.

    python benchmarks/silent_misses.py [--jobs 5000] [--first-seed 100000] [--tolerance 1e-3]
        [--factors | --conditions | --poles | --curved | --series | --masked | --spellings | --opaque]

Exits 0 when every target holds.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from compositions import Composition, composition, curved_union, misses, mixed, pole_beside_broad_terms, series_system
from factors import factored, factored_event
from integray.api_schemas.errors import JobFailed
from integray.api_schemas.job import Job
from integray.workers.assignment import Assignment, method_for
from integray.workers.local import run_locally
from spellings import masked, opaque, respelled
from targets import verdict


def run(drawn: Composition) -> tuple[list[float], bool]:
    """Return each output's miss, and whether the job warned. One that failed counts as warned."""
    job, exact, exact_to = drawn
    seed = job["seed"]
    try:
        result = run_locally(method_for(Assignment.of(Job.model_validate(job)))).result
    except JobFailed as failure:
        print(f"seed {seed} failed: {failure.message}", flush=True)
        return [], True
    errors = misses(result, exact, exact_to)
    if max(errors) > 3 and not result.warnings:
        print(f"seed {seed} missed by {max(errors):.3g} half-widths", flush=True)
    return errors, bool(result.warnings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=5000)
    parser.add_argument("--first-seed", type=int, default=100_000)
    parser.add_argument("--cpus", type=int, help="how many processes; all the cores by default")
    parser.add_argument("--tolerance", type=float, help="a relative one, in place of each job's own budget")
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--factors", dest="make", action="store_const", const=factored, help="variables of every kind")
    only.add_argument("--conditions", dest="make", action="store_const", const=factored_event, help="events in those")
    only.add_argument("--poles", dest="make", action="store_const", const=pole_beside_broad_terms, help="only poles")
    only.add_argument("--curved", dest="make", action="store_const", const=curved_union, help="only curved events")
    only.add_argument("--series", dest="make", action="store_const", const=series_system, help="only max(...) > 1")
    only.add_argument("--masked", dest="make", action="store_const", const=masked, help="the same as black boxes")
    only.add_argument("--spellings", dest="make", action="store_const", const=respelled, help="also NumPy functions")
    only.add_argument("--opaque", dest="make", action="store_const", const=opaque, help="black boxes that cancel")
    arguments = parser.parse_args()
    jobs = [composition(arguments.first_seed + index, arguments.make or mixed) for index in range(arguments.jobs)]
    if arguments.tolerance:
        asked = {"tolerance": {"relative": arguments.tolerance}, "evaluations": 2**20}
        jobs = [drawn._replace(job=drawn.job | asked) for drawn in jobs]
    with ProcessPoolExecutor(arguments.cpus) as pool:
        runs = list(pool.map(run, jobs, chunksize=20))
    unwarned = [errors for errors, warned in runs if not warned]
    silent = sum(max(errors) > 3 for errors in unwarned)
    warned = 1 - len(unwarned) / len(runs)
    covered = np.mean(np.concatenate(unwarned) <= 1)
    holds = verdict([
        (f"unwarned misses {silent} of {len(runs)}, {silent / len(runs):.2%} (below 0.05)", silent < 5e-4 * len(runs)),
        (f"jobs warned {warned:.1%} (5 at most)", warned <= 0.05),
        (f"unwarned 95% intervals cover {covered:.1%} (92)", covered >= 0.92),
    ])  # fmt: skip
    sys.exit(not holds)


if __name__ == "__main__":
    main()
