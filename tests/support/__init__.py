"""Helpers shared by the tests."""

from pathlib import Path

from integray.api_schemas.errors import validated
from integray.api_schemas.job import Job
from integray.methods.algorithms import build_method
from integray.methods.algorithms.auto.driver import Auto
from integray.methods.problem import Problem
from integray.workers.local import run_locally

ROOT = Path(__file__).parents[2]


def normals(size, name="z"):
    return {name: {"distribution": "norm", "size": size}}


def problem_of(job):
    return Problem(validated(Job, {"method": "plain", "seed": 1} | job))


def solve(job, **changes):
    """The result of a job, run in this process."""
    return run_locally(build_method(problem_of(job | changes))).result


def solve_by(recipe, job, **changes):
    """The result of `auto` with other parts."""
    problem = problem_of(job | changes)
    return run_locally(Auto(problem, problem.job.method, recipe)).result


def solve_with_stages(job, **changes):
    rows = {}

    def watch(run):
        rows.update({(row.replicate, row.stage): row for row in run.take_rows()})

    result = run_locally(build_method(problem_of(job | changes)), watch=watch).result
    return result, [rows[key] for key in sorted(rows)]


def slow_problem(job, smallest_batch=4):
    """One that is cut into batches as a slow Python function is."""
    problem = problem_of(job)
    problem.integrand.smallest_batch = problem.integrand.smallest_query = smallest_batch
    return problem
