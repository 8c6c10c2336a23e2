"""The shape of the methods that add up integrals sampled from mixtures: probe for missed mass, then sample."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from integray.methods.diagnostics.audit import LOST_SHARE, audit_values
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Bias, Estimate, combine
from integray.methods.estimation.tallies import merge_all
from integray.methods.method import Batch, Method, Options, Stage
from integray.methods.numerics.arrays import log_sum_exp
from integray.methods.numerics.scaled import NO_SCALE
from integray.methods.proposals.given.sampler import Layout, MixtureSampler, Sampled
from integray.methods.search.missed_mass import Probes, draw_probes, probe_count

_CLOUD_POINTS = 128
Tally = tuple[Probes | Sampled | None, ...]


@dataclass(frozen=True)
class Progress:
    budget: int
    """For the stage that counts."""
    probes: int
    """Still to be drawn."""
    probed: Tally = ()
    report: Report | None = None


@dataclass(frozen=True)
class Term:
    """One sampler's part of the sum."""

    estimate: Estimate
    sampled: Sampled
    layout: Layout
    report: Report = field(default_factory=Report)


class MixtureMethod(Method[Options, Progress, Tally]):
    """The samplers share the budget equally. Each entry of a tally belongs to one of them."""

    samplers: Sequence[MixtureSampler]

    @abstractmethod
    def conclude(self, total: Estimate, terms: Sequence[Term]) -> tuple[Estimate, Report]:
        """Return the answer, given the sum of the samplers' estimates."""

    def smallest_budget(self) -> int:
        return 2 * len(self.samplers) * max(sampler.smallest_budget for sampler in self.samplers)

    @property
    def trains(self) -> bool:
        """The first stage only looks for mass that the proposals miss."""
        return False

    def start(self, budget: int) -> Progress:
        if all(sampler.components.defensive for sampler in self.samplers):
            return Progress(budget, 0)
        return Progress(budget - probe_count(budget), probe_count(budget))

    def plan(self, state: Progress) -> Stage | None:
        if state.report:
            return None
        return Stage.of(self.problem, sum(self._sizes(state)), weight=float(not state.probes))

    def sample(self, state: Progress, batch: Batch) -> Tally:
        tallies: list[Probes | Sampled | None] = [None] * len(self.samplers)
        for index, part in enumerate(batch.parts(self._sizes(state))):
            if part is None:
                continue
            sampler = self.samplers[index]
            seed = batch.stage_seed ^ (index << 60)
            blocks = (Batch(start, stop, batch.rng, seed) for start, stop in part.blocks(self.problem.block_size))
            if state.probes:
                tallies[index] = merge_all(self._probe(sampler, block) for block in blocks)
            else:
                layout = self._layout(state, sampler)
                tallies[index] = merge_all(sampler.tally(layout, block) for block in blocks)
        return tuple(tallies)

    def update(self, state: Progress, tally: Tally, rng: np.random.Generator) -> tuple[Progress, Estimate | None]:
        if state.probes:
            return Progress(state.budget, 0, tally), None
        terms = []
        for sampler, sampled, probed in zip(self.samplers, tally, state.probed or [None] * len(tally), strict=True):
            assert isinstance(sampled, Sampled)
            layout = self._layout(state, sampler)
            estimate, report = self._allow_for_missed(sampler.estimate(layout, sampled), probed)
            terms.append(Term(sampler.finish(estimate), sampled, layout, report))
        estimate, report = self.conclude(combine([term.estimate for term in terms], [1.0] * len(terms)), terms)
        watched = merge_all(term.sampled.magnitudes for term in terms)
        audits = [audit_values(magnitudes, self.problem.job.is_event) for magnitudes in reversed(watched)]
        return Progress(state.budget, 0, report=joined([*(term.report for term in terms), report, *audits])), estimate

    def report(self, state: Progress) -> Report:
        return state.report or Report()

    def _layout(self, state: Progress, sampler: MixtureSampler) -> Layout:
        return sampler.layout(state.budget // len(self.samplers))

    def _sizes(self, state: Progress) -> list[int]:
        if state.probes:
            each = state.probes // len(self.samplers)
            return [each * (not sampler.components.defensive) for sampler in self.samplers]
        return [self._layout(state, sampler).count for sampler in self.samplers]

    @np.errstate(all="ignore")
    def _probe(self, sampler: MixtureSampler, block: Batch) -> Probes:
        components = sampler.components
        domain = self.problem.domain
        uniforms = np.random.default_rng(block.stage_seed).random((domain.dimension, _CLOUD_POINTS))
        draws = (components.draw(uniforms, np.full(_CLOUD_POINTS, index)) for index in range(len(components.shares)))
        clouds = [domain.locate(draw.placement.values).scores() for draw in draws]
        points, log_weight = draw_probes(block.rng, clouds, block.stop - block.start)
        draw = components.weigh(points)
        log_mixture = log_sum_exp(draw.log_components + np.log(components.shares)[:, None])
        values = sampler.with_normaliser(sampler.evaluate(draw.placement, log_weight), log_weight)
        return Probes.of(values, log_weight, draw.log_nominal - log_mixture)

    def _allow_for_missed(self, estimate: Estimate, probes: Probes | Sampled | None) -> tuple[Estimate, Report]:
        if not isinstance(probes, Probes):
            return estimate, Report()
        missed = probes.missed(estimate.exponent)
        serious = missed > np.maximum(np.sqrt(estimate.variances), LOST_SHARE * abs(estimate.mean))
        # A control that is out of reach does no harm once its bias is allowed for: the regression then ignores it.
        own_rows = len(missed) - (self.samplers[0].weighting == "self_normalized")
        serious[own_rows - len(self.problem.job.controls) : own_rows] = False
        message = (
            "The integrand has mass where the proposals draw next to no points, or none, and the estimate leaves it "
            'out. Widen them, or add the job\'s own distribution as a defence: {"share": 0.1}.'
        )
        estimate = estimate.allowing(np.where(estimate.exponent > NO_SCALE, missed, 0.0), Bias.NOT_COVERED)
        return estimate, Report().warn_if(serious.any(), "heavy_tail", message)
