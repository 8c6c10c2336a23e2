"""How a search asks for values of the integrand.

A search is a generator. It yields the points that it wants evaluated and is sent their values, so it is written as
plain sequential code and never calls the integrand itself. Whoever runs it decides where the evaluations are made:
here by `run_search`, or on the workers by `StagedSearch`.
"""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from integray.methods.graph.formula import Formula
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import Points
from integray.methods.problem import Problem
from integray.methods.proposals.draws import steering_logs
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search import derived

LOGS = -1
"""A query for the logarithm of each steering row, as a density in the query's coordinates."""
MARGINS = -2
"""A query for an event's margins."""
ALTERNATIVES = -3
"""A query for the margins of the alternatives in an event's formula."""
ARGUMENTS = -4
"""A query for the arguments of a formula's poles and ridges."""
VALUES = -6
"""A query for every row of the integrand on the cube, with its sign: the mantissas, and then their exponents."""
BOUNDS = -7
"""A query for the margins that bound a formula's support."""
SWITCHES = -8
"""A query for the numbers at whose zeros a formula changes branch."""
RANGES = -9
"""A query about boxes, for `derived.enclose`."""
WAYS = -10
"""A query for the values of which a formula is the greatest or the least."""
SUMMANDS = -5
"""A query for the logarithm and the margin of each summand. A reading of 0 or more asks for one summand."""


@dataclass(frozen=True)
class Query:
    coordinates: Coordinates
    points: Floats
    reading: int
    cost: int = 0
    """If not 0, it asks for `RANGES` or for the rows of `with_gradients`, and a point counts as so many evaluations."""

    @property
    def evaluations(self) -> int:
        return self.count * (self.cost or 1)

    @property
    def count(self) -> int:
        return self.points.shape[1]


def with_gradients(problem: Problem, coordinates: Coordinates, reading: int) -> Formula | None:
    """Return each row of a reading followed by its gradient, for the margins, the first output's log or a summand."""
    if reading == MARGINS:
        return derived.of_margins(problem, coordinates)
    return derived.of_log_density(problem, coordinates, None if reading == LOGS else reading)


def answers(problem: Problem, queries: list[Query]) -> list[Floats]:
    """Evaluate the queries, each to (rows, n). Those for single summands run one program, so they share its calls."""
    first = queries[0]
    if not all(
        q.reading >= 0 and not q.cost and np.array_equal(q.coordinates.kinds, first.coordinates.kinds) for q in queries
    ):
        return [_answer_alone(problem, query) for query in queries]
    counts = [query.count for query in queries]
    readings = np.repeat([query.reading for query in queries], counts)
    joint = _answer(problem, first.coordinates, np.hstack([query.points for query in queries]), readings)
    return np.hsplit(joint, np.cumsum(counts)[:-1])


def _answer_alone(problem: Problem, query: Query) -> Floats:
    if query.reading == RANGES:
        return derived.enclose(problem, query.points)
    if not query.cost:
        return _answer(problem, query.coordinates, query.points, np.full(query.count, query.reading))
    formula = with_gradients(problem, query.coordinates, query.reading)
    assert formula
    blocks = np.array_split(query.points, -(-query.count // problem.block_size), axis=1)
    return np.hstack([derived.evaluate(problem, formula, block) for block in blocks])


def _answer(problem: Problem, coordinates: Coordinates, values: Floats, readings: Ints) -> Floats:
    if len(readings) <= problem.block_size:
        return _read(problem, *coordinates.forward(values), readings)
    blocks = (slice(start, start + problem.block_size) for start in range(0, len(readings), problem.block_size))
    return np.hstack([_read(problem, *coordinates.forward(values[:, block]), readings[block]) for block in blocks])


def _read(problem: Problem, points: Points, log_jacobian: Floats, readings: Ints) -> Floats:
    if readings[0] == LOGS:
        return steering_logs(problem, problem.evaluate(points, probe=True)) + log_jacobian
    if readings[0] == VALUES:
        values = problem.evaluate(points, probe=True)
        return np.concatenate([values.rows, values.exponent[:, None].repeat(values.count, axis=1)])
    if readings[0] == MARGINS:
        return np.asarray(problem.evaluate(points, probe=True).margins)
    if readings[0] == ALTERNATIVES:
        return problem.evaluate_part(problem.parts.alternatives, points)[0]
    if readings[0] == WAYS:
        assert problem.parts.ways
        return problem.evaluate_part(problem.parts.ways[0], points)[0]
    if readings[0] == BOUNDS:
        assert problem.parts.bounds
        return problem.evaluate_part(problem.parts.bounds.margins, points)[0]
    if readings[0] == SWITCHES:
        return problem.evaluate_part(problem.parts.switches, points)[0]
    if readings[0] == ARGUMENTS:
        return problem.evaluate_part(problem.parts.arguments, points)[0]
    rows, log_volume = problem.evaluate_part(problem.parts.logs_and_margins, points)
    if readings[0] != SUMMANDS:
        rows = rows[2 * readings + np.arange(2)[:, None], np.arange(points.count)]
    rows[::2] += log_volume + log_jacobian
    return np.where(rows < np.inf, rows, -np.inf)


Result = TypeVar("Result")
Search = Generator[list[Query], list[Floats], Result]


def run_search(problem: Problem, search: Search[Result]) -> Result:
    """Run a search to its end in this process."""
    try:
        queries = next(search)
        while True:
            queries = search.send(answers(problem, queries))
    except StopIteration as end:
        return end.value


def together(searches: Iterable[Search[Result]]) -> Search[list[Result]]:
    """Run independent searches side by side, so that each step has enough points to share among workers."""
    running = list(searches)
    results: list[Any] = [None] * len(running)
    replies: dict[int, Any] = dict.fromkeys(range(len(running)))
    while True:
        asked = {}
        for index, reply in replies.items():
            try:
                asked[index] = running[index].send(reply)
            except StopIteration as end:
                results[index] = end.value
        if not asked:
            return results
        given = iter((yield [query for queries in asked.values() for query in queries]))
        replies = {index: [next(given) for _ in queries] for index, queries in asked.items()}
