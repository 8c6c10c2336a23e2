"""The interface of everything that `auto` does before it counts: searches, and the fitting of candidates."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from integray.methods.estimation.estimate import Estimate
from integray.methods.method import Batch, Stage
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.estimator import Estimator
from integray.methods.search.staged import Plan, StagedSearch
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target


class Work(Protocol):
    def sample(self, problem: Problem, batch: Batch) -> Any: ...


@dataclass(frozen=True)
class Progress:
    """What a learner is given, and gives back."""

    survey: Survey
    spent: int = 0
    """The job's evaluations so far."""
    task: Any = None
    """The learner's own state, which plans its next `stage`. None once it has ended."""
    estimators: dict[str, Estimator] = field(default_factory=dict)
    """Those that it offers to the race, by name."""
    latest: Draws | None = None
    """The whole sample of a round that has just ended, of which the survey keeps only a part."""
    estimate: Estimate | None = None
    """That round's, to be shown."""


class Learner(ABC):
    """A pure state machine, like a method. Its state is in `Progress.task`, so one learner serves every job."""

    name: ClassVar[str]

    @abstractmethod
    def start(self, target: Target, progress: Progress, rng: np.random.Generator) -> Progress | None:
        """Return None if it is not due."""

    def plan(self, problem: Problem, task: Any) -> Stage:
        return task.stage(problem)

    def work(self, problem: Problem, task: Any) -> Work:
        """Return what samples that stage. It travels with each batch, so less is quicker."""
        return task

    @abstractmethod
    def update(self, target: Target, progress: Progress, tally: Any, rng: np.random.Generator) -> Progress: ...

    def has_run(self, survey: Survey) -> bool:
        return self.name in survey.searches


class Querying(Learner):
    """A learner that is written as one generator of queries."""

    @abstractmethod
    def due(self, target: Target, progress: Progress) -> Plan | None:
        """Return the search to run now, if any."""

    @abstractmethod
    def outcome(self, target: Target, progress: Progress, result: Any) -> Progress:
        """Take in what the search returned."""

    def start(self, target: Target, progress: Progress, rng: np.random.Generator) -> Progress | None:
        plan = self.due(target, progress)
        return self.begun(target, progress, plan, rng) if plan else None

    def begun(self, target: Target, progress: Progress, plan: Plan, rng: np.random.Generator) -> Progress:
        return self._with(target, progress, StagedSearch.begun(target.problem, plan, rng))

    def work(self, problem: Problem, task: Any) -> Work:
        return task.for_sampling(problem)

    def update(self, target: Target, progress: Progress, tally: Any, rng: np.random.Generator) -> Progress:
        return self._with(target, progress, progress.task.updated(target.problem, tally))

    def _with(self, target: Target, progress: Progress, search: StagedSearch) -> Progress:
        if search.queries:
            return Progress(progress.survey, progress.spent, search)
        return self.outcome(target, Progress(progress.survey, progress.spent + search.evaluations), search.result)


class Opening(Querying):
    """A search that opens the job. Its first stage begins it, so that starting the method runs none of it."""

    def begun(self, target: Target, progress: Progress, plan: Plan, rng: np.random.Generator) -> Progress:
        return replace(progress, task=StagedSearch.unbegun(plan, rng))


def first_due(
    learners: Sequence[Learner], target: Target, progress: Progress, rng: np.random.Generator
) -> Progress | None:
    """Start the first learner that is due, and note its name in the survey."""
    for learner in learners:
        if begun := learner.start(target, progress, rng):
            return replace(begun, survey=replace(begun.survey, searches=[*begun.survey.searches, learner.name]))
    return None


def running(learners: Sequence[Learner], survey: Survey) -> Learner:
    return next(learner for learner in learners if learner.name == survey.searches[-1])
