"""What each part of `auto` is worth: every search, candidate and error term removed in turn, on fresh problems.

    python benchmarks/ablation.py [--seed 0] [--draws 1] [PART | PART,PART ...] [--only NAME ...]

Each job runs as a formula and as a black box. A part is removed only from the runs in which it played a role: a search
that ran, a candidate that won, or a term that widened the error bar. A run's error is the larger of its standard error
and its true error, so that nothing can gain by losing mass. A miss is by over three half-widths, with no warning.
The first row removes nothing and changes the seeds, so it shows what chance alone does.
"""

import argparse
import functools
import itertools
import json
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from compositions import composition, curved_union, mixed, pole_beside_broad_terms
from families import FAMILIES
from harness import Json
from integray.api_schemas.errors import JobFailed
from integray.api_schemas.job import Job
from integray.methods.algorithms.auto.driver import Auto
from integray.methods.algorithms.auto.error_terms import Counted, ErrorTerm
from integray.methods.algorithms.auto.recipe import AUTO, Recipe
from integray.methods.estimation.estimate import Estimate
from integray.methods.problem import Problem
from integray.methods.problem.integrand import FormulaIntegrand
from integray.workers.local import run_locally
from special_cases import SPECIAL
from targets import geometric_mean
from variations import variations

BUDGETS = (2**14, 2**16, 2**18)
POSTERIOR_BUDGET = 2**17
COMPOSITIONS = {mixed: 30, pole_beside_broad_terms: 10, curved_union: 10}
LEAST_ERROR = 1e-9  # so that rounding, and the few problems that reach it, do not carry the mean
EXACT_TO = 1e-13
WIDENED = 1.1  # in the variance


class Case(NamedTuple):
    name: str
    job: Json
    log_exact: float
    exact_to: float = EXACT_TO
    is_opaque: bool = False


class Run(NamedTuple):
    error: float
    miss: float
    """In half-widths, or 0 if it warned."""
    has_warned: bool
    seconds: float
    roles: set[str]


class Opaque:
    """A formula that `auto` cannot read."""

    def __init__(self, formula: FormulaIntegrand) -> None:
        self._formula = formula

    def __getattr__(self, name: str) -> Any:
        return getattr(self._formula, name)


def cases(seed: int) -> Iterator[Case]:
    rng = np.random.default_rng([17, seed])
    drawn = [(problem["name"], problem["job"], problem["exact"]) for problem in variations(1000 + seed)]
    drawn += [(family.__name__, *family(rng)) for family in FAMILIES]
    for name, job, exact in drawn:
        yield Case(name, job | {"evaluations": int(rng.choice(BUDGETS)), "seed": seed}, np.log(abs(exact)))
    for make, count in COMPOSITIONS.items():
        for index in range(count):
            job, exact, _ = composition(1_000_000 + 100 * seed + index, make)
            yield Case(f"{make.__name__} {index}", job, np.log(abs(exact[0])))
    yield from (
        Case(make.__name__, job | {"seed": seed}, log_exact, 1e-6) for make in SPECIAL for job, log_exact in [make(rng)]
    )
    for posterior in json.loads((Path(__file__).parent / "suite" / "posterior_variations.json").read_text()):
        job = posterior["job"] | {"evaluations": POSTERIOR_BUDGET, "seed": 1000 + seed}
        yield Case(posterior["name"], job, posterior["log_exact"], posterior["exact_to"] + EXACT_TO)


def problem_of(case: Case) -> Problem:
    job = Job.model_validate(case.job)
    if not case.is_opaque:
        return Problem(job)
    hidden = Job.model_validate(case.job | {job.target_field: {"function": "opaque"}, "keep_calls": False})
    return Problem(hidden, python=lambda domain: Opaque(FormulaIntegrand.of_text(job.target, job, domain)))


def watched(term: ErrorTerm, roles: set[str]) -> ErrorTerm:
    @functools.wraps(term)
    def noting(counted: Counted, estimate: Estimate) -> Estimate:
        widened = term(counted, estimate)
        if widened.variances[0] > WIDENED * estimate.variances[0]:
            roles.add(term.__name__)
        return widened

    return noting


def run(case: Case, recipe: Recipe) -> Run:
    roles: set[str] = set()
    recipe = replace(recipe, error_terms=tuple(watched(term, roles) for term in recipe.error_terms))
    problem = problem_of(case)
    start = time.process_time()
    try:
        result = run_locally(Auto(problem, problem.job.method, recipe)).result
    except JobFailed:
        return Run(1.0, 0.0, True, time.process_time() - start, roles)
    roles |= {*result.diagnostics.get("searches", []), result.diagnostics["chosen"].partition(" on a ")[0]}
    error, bar = 1.0, 0.0
    if result.relative_error is not None and (result.estimate or result.log_estimate is not None):
        log_size = np.log(abs(result.estimate)) if result.log_estimate is None else result.log_estimate
        ratio = np.exp(min(log_size - case.log_exact, 50))
        error, bar = max(abs(ratio - 1) - case.exact_to, 0), result.relative_error * ratio
    miss = 0.0 if result.warnings else error / max(2.1 * bar, 1e-300)
    size = float(np.clip(max(error, bar), LEAST_ERROR, 1.0))
    return Run(size, miss, bool(result.warnings), time.process_time() - start, roles)


def row(label: str, affected: list[tuple[Case, Run]], changed: list[Run]) -> str:
    if not affected:
        return f"| {label} | 0 |"
    pairs = [(before, after) for (_, before), after in zip(affected, changed, strict=True)]
    ratios = np.array([after.error / before.error for before, after in pairs])

    def change(figure: Any) -> str:
        return " → ".join(str(sum(map(figure, runs))) for runs in zip(*pairs, strict=True))

    figures = [
        label,
        len(pairs),
        f"{geometric_mean(ratios):.2f}",
        f"{np.sum(ratios > 10)} / {np.sum(ratios < 0.1)}",
        change(lambda own: own.miss > 1),
        change(lambda own: own.miss > 3),
        change(lambda own: own.has_warned),
        f"{geometric_mean(after.seconds / before.seconds for before, after in pairs):.2f}",
        affected[ratios.argmax()][0].name if ratios.max() > 10 else "",
    ]
    return f"| {' | '.join(map(str, figures))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "parts", nargs="*", default=[name for name in dict.fromkeys(AUTO.names) if name != "initial sample"]
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--draws", type=int, default=1, help="how many times to draw all the problems")
    parser.add_argument("--only", nargs="+", help="the names of problems")
    arguments = parser.parse_args()
    drawn: Iterator[Case] = itertools.chain.from_iterable(
        map(cases, range(arguments.seed, arguments.seed + arguments.draws))
    )
    drawn = (case for case in drawn if not arguments.only or case.name in arguments.only)
    both = [case._replace(is_opaque=is_opaque) for case in drawn for is_opaque in (False, True)]
    reseeded = [run(case._replace(job=case.job | {"seed": case.job["seed"] + 1}), AUTO) for case in both]
    usual = [(case, run(case, AUTO)) for case in both]
    print(f"{len(usual)} runs in {sum(own.seconds for _, own in usual):.0f} s\n")
    print("| Without | Runs | Error | Ten times worse / better | Not covered | Missed | Warned | Time | Worst |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|---|")
    print(row("nothing", usual, reseeded))
    for parts in arguments.parts:
        names = parts.split(",")
        affected = [(case, before) for case, before in usual if before.roles & set(names)]
        print(row(", ".join(names), affected, [run(case, AUTO.without(*names)) for case, _ in affected]), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
