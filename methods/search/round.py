"""A training stage that draws from several samplers, and keeps every point."""

from dataclasses import dataclass
from typing import Any

from integray.methods.method import Batch, Stage
from integray.methods.problem import Problem
from integray.methods.proposals.importance_sampler import ImportanceSampler, joint_stage, joint_tally


@dataclass(frozen=True)
class Round:
    samplers: list[ImportanceSampler]

    @property
    def size(self) -> int:
        return sum(sampler.size for sampler in self.samplers)

    def stage(self, problem: Problem) -> Stage:
        return joint_stage(problem, self.samplers)

    def sample(self, problem: Problem, batch: Batch) -> Any:
        return joint_tally(problem, self.samplers, batch)
