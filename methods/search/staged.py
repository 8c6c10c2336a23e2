"""A search run as stages, so that the workers share its evaluations.

A running generator cannot be stored or sent to another worker. But a search is a function of its plan, its seed and
the answers so far, and those can be: any worker can replay it to where it stands. A worker keeps the generator
that it last ran, so it replays each step at most once.
"""

import zlib
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from integray.methods.method import Batch, Stage
from integray.methods.numerics import codec
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.problem import Problem
from integray.methods.search.queries import Query, Search, answers

_MOST_SENT_NUMBERS = 2**22  # larger queries cost more to send than to evaluate
_MOST_KEPT_SEARCHES = 4


class Plan(Protocol):
    """A frozen dataclass that says what to search for."""

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Any]:
        """Start the search, whose result must be something that the codec can store."""


@dataclass(frozen=True)
class Answers:
    """Arrays laid end to end, since hundreds of separate ones would be slow to store."""

    numbers: Floats = field(default_factory=lambda: np.empty(0))
    shapes: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))

    def plus(self, arrays: list[Floats]) -> "Answers":
        numbers = np.concatenate([self.numbers, *(array.ravel() for array in arrays)])
        return Answers(numbers, np.vstack([self.shapes, *(array.shape for array in arrays)]))

    def since(self, first: int) -> list[Floats]:
        ends = np.cumsum(self.shapes.prod(axis=1))
        pairs = zip(self.shapes[first:].tolist(), ends[first:].tolist(), strict=True)
        return [self.numbers[end - rows * count : end].reshape(rows, count) for (rows, count), end in pairs]

    def digest(self, count: int) -> int:
        return zlib.crc32(self.numbers[: self.shapes[:count].prod(axis=1).sum()].tobytes())


@dataclass(frozen=True)
class Step:
    """Queries that the workers share, laid end to end."""

    queries: list[Query]

    def sample(self, problem: Problem, batch: Batch) -> tuple[list[Floats], ...]:
        parts = zip(self.queries, batch.parts(query.count for query in self.queries), strict=True)
        return tuple(
            answers(problem, [replace(query, points=query.points[:, part.start : part.stop])]) if part else []
            for query, part in parts
        )


@dataclass(frozen=True)
class StagedSearch:
    plan: Plan
    seed: int
    answers: Answers = field(default_factory=Answers)
    queries: list[Query] = field(default_factory=list)
    """What it waits for; nothing once it has ended."""
    result: Any = None
    evaluations: int = 0

    @classmethod
    def begun(cls, problem: Problem, plan: Plan, rng: np.random.Generator) -> "StagedSearch":
        """Run it as far as its first queries."""
        return cls.unbegun(codec.copied(plan), rng)._advanced(problem, evaluating=False)

    @classmethod
    def unbegun(cls, plan: Plan, rng: np.random.Generator) -> "StagedSearch":
        """Leave all the work to its stages, as a method's `start` must."""
        return cls(plan, int(rng.integers(2**63)))

    def stage(self, problem: Problem) -> Stage:
        if not _worth_sharing(problem, self.queries):
            return Stage(1, 1, weight=0.0)
        size = sum(query.count for query in self.queries)
        return Stage(size, problem.batch_size(size, problem.integrand.smallest_query), weight=0.0)

    def sample(self, problem: Problem, batch: Batch) -> Any:
        """Answer a batch of the queries. If they are too few to share, run on until they are not."""
        if not _worth_sharing(problem, self.queries):
            return self._advanced(problem, evaluating=True)
        return Step(self.queries).sample(problem, batch)

    def for_sampling(self, problem: Problem) -> "Step | StagedSearch":
        """Return what samples the next stage as this does, without the plan and the answers if it can."""
        return Step(self.queries) if _worth_sharing(problem, self.queries) else self

    def updated(self, problem: Problem, tally: Any) -> "StagedSearch":
        if isinstance(tally, StagedSearch):
            return tally
        given = self.answers.plus([np.hstack(pieces) for pieces in tally])
        return replace(self, answers=given)._advanced(problem, evaluating=False)

    def _advanced(self, problem: Problem, evaluating: bool) -> "StagedSearch":
        key = id(problem.domain), self.seed
        replay = _replays.pop(key, None)
        if replay is None or replay.digest != self.answers.digest(replay.answered):
            replay = _Replay(problem, self.plan.search(problem, np.random.default_rng(self.seed)))
        replay.feed(self.answers.since(replay.answered))
        fresh: list[Floats] = []
        while evaluating and replay.queries and not _worth_sharing(problem, replay.queries):
            step = answers(problem, replay.queries)
            replay.feed(step)
            fresh += step
        given = self.answers.plus(fresh)
        if replay.queries:
            replay.digest = given.digest(replay.answered)
            _replays[key] = replay
            for stale in list(_replays)[:-_MOST_KEPT_SEARCHES]:
                _replays.pop(stale, None)
        return replace(
            self, answers=given, queries=replay.queries, result=replay.result, evaluations=replay.evaluations
        )


class _Replay:
    """A running search, and how many answers it has had."""

    def __init__(self, problem: Problem, search: Search[Any]) -> None:
        self._domain = problem.domain  # held, so that no other domain can take its id
        self._search = search
        self.answered = 0
        self.evaluations = 0
        self.digest = 0
        self.queries: list[Query] = []
        self.result: Any = None
        self._send(None)

    def feed(self, answers: list[Floats]) -> None:
        while answers and self.queries:
            step = answers[: len(self.queries)]
            answers = answers[len(step) :]
            self.answered += len(step)
            self.evaluations += sum(query.evaluations for query in self.queries)
            self._send([_fitted(step[min(i, len(step) - 1)], query) for i, query in enumerate(self.queries)])

    def _send(self, step: Any) -> None:
        try:
            self.queries = self._search.send(step)
        except StopIteration as end:
            self.queries = []
            self.result = end.value


_replays: dict[tuple[int, int], _Replay] = {}


def _fitted(answer: Floats, query: Query) -> Floats:
    """Copy an answer, cut or repeated to the query's length.

    On another kind of processor a replay may stray from the search that it repeats. That can only make it a
    worse search, which biases nothing, so it must not fail the job.
    """
    return answer.take(np.arange(query.count), axis=1, mode="wrap")


def _worth_sharing(problem: Problem, queries: list[Query]) -> bool:
    count = sum(query.count for query in queries)
    return problem.integrand.smallest_query < count <= _MOST_SENT_NUMBERS / problem.dimension
