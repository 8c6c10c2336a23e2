"""A training stage that draws from several samplers, and keeps every point."""

from dataclasses import dataclass, replace

from integray.methods.method import Batch, Stage
from integray.methods.problem import Problem
from integray.methods.proposals.importance_sampler import ImportanceSampler, SamplerTally

_SEED_STEP = 0x9E3779B97F4A7C15


@dataclass(frozen=True)
class Round:
    samplers: list[ImportanceSampler]

    @property
    def size(self) -> int:
        return sum(sampler.size for sampler in self.samplers)

    def stage(self, problem: Problem) -> Stage:
        return Stage(self.size, problem.batch_size(self.size), weight=0.0)

    def sample(self, problem: Problem, batch: Batch) -> tuple[SamplerTally | None, ...]:
        """The samplers lie end to end. One with no point in the batch has None."""
        tallies = []
        for index, part in enumerate(batch.parts(sampler.size for sampler in self.samplers)):
            seed = (batch.stage_seed + index * _SEED_STEP) % 2**64
            sampler = self.samplers[index]
            tallies.append(sampler.tally(problem, replace(part, stage_seed=seed), learning=True) if part else None)
        return tuple(tallies)
