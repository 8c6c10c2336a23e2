"""Importance sampling from any proposal on any point set.

    estimate = mean over R independent sets of  (1/n) Σᵢ [ f(xᵢ)/q(xᵢ) − Σⱼ βⱼ (qⱼ(xᵢ)/q(xᵢ) − 1) ]

The qⱼ are the parts of the proposal q. The coefficients β come from earlier points, so the estimate is unbiased,
and its variance is read from the scatter of the R sets (Owen and Zhou 2000).
"""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.methods.diagnostics.marginals import POINTS_NEEDED, marginals
from integray.methods.estimation import regression
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.tallies import GroupSums, merge, merge_all
from integray.methods.method import Batch, Stage
from integray.methods.numerics import codec
from integray.methods.numerics.arrays import Floats, Ints, log_sum_exp, power_of_two_below
from integray.methods.numerics.points import Points
from integray.methods.numerics.scaled import NO_SCALE, Values
from integray.methods.point_sets.dither import bend, bends_of
from integray.methods.point_sets.lattice import LatticePoints
from integray.methods.point_sets.point_set import PointSet, is_folded, is_periodised, periodised, stretches_of
from integray.methods.point_sets.sobol import SobolPoints
from integray.methods.problem import Problem
from integray.methods.proposals.control import Control
from integray.methods.proposals.control_fit import ControlFit
from integray.methods.proposals.drawn_source import BELOW_ONE, DrawnSource
from integray.methods.proposals.draws import Draws, steering_rows
from integray.methods.proposals.pool import Pool
from integray.methods.proposals.proposal import Drawn, Proposal

_GRAINS_A_SET = 128
_MOST_DITHERED_DIMENSIONS = 4


@dataclass(frozen=True)
class SamplerTally:
    sums: GroupSums
    control_sums: Floats | None = None
    """The sums of each control less its known mean, as (controls, sets)."""
    pool: Pool | None = None
    blocks: list[Draws] | None = None
    gram: Floats | None = None
    cross: GroupSums | None = None
    """With `gram`, the normal equations of the values on a constant and the controls."""

    def merge(self, other: "SamplerTally") -> "SamplerTally":
        return SamplerTally(*merge(tuple(vars(self).values()), tuple(vars(other).values())))

    def draws(self) -> Draws:
        if self.pool:
            return self.pool.draws()
        assert self.blocks
        return Draws.joined(self.blocks)

    def control_fit(self, shares: Floats) -> ControlFit | None:
        """Return the regression on the controls, given the shares that the run had."""
        if self.gram is None or self.cross is None:
            return None
        return ControlFit(GroupSums(regression.slopes(self.gram, self.cross.sums), self.cross.exponent), shares)


@dataclass(frozen=True)
class ImportanceSampler:
    """`sets` independent repeats. In each, every part of the proposal has one point set of its own."""

    proposal: Proposal
    part_sizes: Ints
    sets: int
    point_set: PointSet = field(default_factory=SobolPoints)
    dithered_axes: int | None = None
    """How many leading axes are dithered; all are in a few dimensions. None turns dithering off."""
    coefficients: GroupSums | None = None
    """Those on the controls, for the first rows of the values."""
    control: Control | None = None
    """An approximation of the integrand to subtract at every point, in place of the proposal's own controls."""

    @classmethod
    def in_powers_of_two(
        cls, proposal: Proposal, budget: int, fewest_sets: int, point_set: PointSet | None = None
    ) -> "ImportanceSampler":
        """Give each part a power of two, where point sets are at their best, and fill the budget with more sets.

        The budget is kept unless it is too small for two points a part.
        """
        point_set = point_set or SobolPoints()
        wanted = proposal.wanted_shares()
        room = min(budget // fewest_sets, int(point_set.largest_size / wanted.max()))
        sizes = np.array([power_of_two_below(1.5 * share * room) for share in wanted]).clip(max=point_set.largest_size)
        while sizes.sum() > room and sizes.max() > 1:
            sizes[np.argmax(np.where(sizes > 1, sizes / wanted**0.8, 0))] //= 2
        sets = max(budget // int(sizes.sum()), min(fewest_sets, 2))
        return cls(proposal, sizes, sets, point_set, dithered_axes=0)

    @classmethod
    def in_proportion(cls, proposal: Proposal, budget: int, sets: int) -> "ImportanceSampler":
        """Keep closely to the wanted shares. Sizes are multiples of a power of two, so each set is a union of nets."""
        shares = proposal.wanted_shares()
        grain = power_of_two_below(budget // sets / max(_GRAINS_A_SET, 4 * len(shares)))
        spare = budget // sets // grain - len(shares)
        assert spare >= 0
        extra = np.diff(np.rint(np.cumsum(shares) / shares.sum() * spare), prepend=0).astype(np.int64)
        return cls(proposal, (1 + extra) * grain, sets)

    @property
    def set_size(self) -> int:
        return int(self.part_sizes.sum())

    @property
    def size(self) -> int:
        return self.sets * self.set_size

    @property
    def evaluations(self) -> int:
        """More than `size` where a control variate has to call the integrand."""
        if control := self.control:
            return self.size * (1 + control.surrogate.calls)
        return self.size

    @property
    def shares(self) -> Floats:
        return self.part_sizes / self.set_size

    def controlled_by(self, fit: ControlFit | None) -> "ImportanceSampler":
        return replace(self, coefficients=fit.coefficients(self.shares) if fit else None)

    def stage(self, problem: Problem, weight: float) -> Stage:
        return Stage(self.size, problem.batch_size(self.size), weight)

    def log_density(self, scores: Floats) -> Floats:
        """Under a weighted proposal this leaves out Korobov's map, which would need the proposal's inverse."""
        if is_periodised(self.point_set) and not self.proposal.is_weighted:
            assert isinstance(self.point_set, LatticePoints)
            return self.point_set.log_density(scores)
        return self.proposal.log_density(scores, self.shares)

    def log_intensity(self, scores: Floats) -> Floats:
        """Return the logarithm of the number of points that it draws for each unit of the cube's volume."""
        return np.log(self.size) + self.log_density(scores)

    def draw(self, dimension: int, start: int, stop: int, seed: int) -> tuple[Drawn, Ints, Ints]:
        """Return points `start` to `stop`, ordered by part and then by set, and the set and length of each run."""
        sizes = np.repeat(self.part_sizes, self.sets)
        stretches = stretches_of(sizes, start, stop)
        which = stretches[:, 0]
        lengths = stretches[:, 2] - stretches[:, 1]
        uniforms = self.point_set.uniforms(dimension, seed, stretches, sizes[which])
        counts = np.bincount(which // self.sets, lengths, len(self.part_sizes)).astype(np.int64)
        slopes: Floats | float = 1.0
        if axes := self._dithered_count(dimension):
            slopes = bend(uniforms, self._bends(axes, seed, which), lengths)
        if is_periodised(self.point_set):
            images, log_slopes = periodised(self.point_set, uniforms)
            uniforms = np.minimum(images.uniforms(), BELOW_ONE)
            slopes = slopes * np.exp(log_slopes)
        drawn = self.proposal.draw(uniforms, counts, self.shares)
        if isinstance(slopes, np.ndarray):
            drawn = _reweighted(drawn, slopes)
        return drawn, which % self.sets, lengths

    def tally(self, problem: Problem, batch: Batch, learning: bool = False, pool_size: int = 0) -> SamplerTally:
        """Evaluate one batch. `learning` keeps every point and the normal equations, and `pool_size` only a pool."""
        if not (learning or pool_size) and (sources := self._fused_sources(problem, batch)):
            return merge_all(
                self._sums(block.values, block.controls, *block.source.sets)
                for source in sources
                for block in problem.blocks(source)
            )
        blocks = batch.blocks(problem.block_size)
        return merge_all(self._block(problem, replace(batch, start=a, stop=b), learning, pool_size) for a, b in blocks)

    def estimate(self, tally: SamplerTally) -> Estimate:
        if control := self.control:
            return control.added_to(tally.sums.estimate(self.set_size))
        if self.coefficients is None or tally.control_sums is None:
            is_plain = is_folded(self.point_set) and not self.proposal.is_weighted
            return replace(tally.sums.estimate(self.set_size), is_folded=is_plain)
        rows = len(self.coefficients.sums)
        corrections = np.zeros_like(tally.sums.sums)
        corrections[:rows] = -self.coefficients.sums @ tally.control_sums
        exponent = np.full(len(corrections), NO_SCALE)
        exponent[:rows] = self.coefficients.exponent
        return tally.sums.merge(GroupSums(corrections, exponent)).estimate(self.set_size)

    def preview(self, dimension: int, count: int) -> Points:
        """Return about `count` unevaluated points from the proposal, leaving out those outside the cube."""
        small = ImportanceSampler.in_powers_of_two(self.proposal, count, 1)
        drawn = small.draw(dimension, 0, small.size, seed=0)[0]
        inside = np.flatnonzero(np.broadcast_to(drawn.log_weight, small.size) > -np.inf)
        return drawn.points.take(inside) if inside.size else drawn.points

    def marginals(self, problem: Problem) -> list[dict[str, Any]]:
        count = min(POINTS_NEEDED // 2, 2**18 // problem.dimension)
        return marginals(problem.domain, self.preview(problem.dimension, count))

    def _dithered_count(self, dimension: int) -> int:
        if self.dithered_axes is None:
            return 0
        if dimension <= _MOST_DITHERED_DIMENSIONS:
            return dimension
        return min(self.dithered_axes, dimension)

    def _bends(self, axes: int, seed: int, sets: Ints) -> Floats:
        """Return what `bend` takes for these sets, which are numbered part by part."""
        return bends_of(axes, seed, self.part_sizes[sets // self.sets], sets)

    def _fused_sources(self, problem: Problem, batch: Batch) -> list[DrawnSource]:
        """Return the batch's points part by part, if kernels are to make them, and otherwise nothing."""
        if self.control or not (problem.engine and problem.engine.may_fuse(self.size // len(self.part_sizes))):
            return []
        dimension, seed = problem.dimension, batch.stage_seed
        axes = self._dithered_count(dimension)
        fingerprint = hashlib.sha256(codec.encode([self.proposal, self.shares])).digest()
        sources = [
            DrawnSource(
                *(self.point_set, dimension, seed, int(self.part_sizes[part]), 1, own.start, own.stop),
                bent_axes=axes,
                bends=functools.partial(self._bends, axes, seed) if axes else None,
                first_set=part * self.sets,
                proposal=self.proposal,
                shares=self.shares,
                part=part,
                fingerprint=fingerprint,
            )
            for part, own in enumerate(batch.parts((self.part_sizes * self.sets).tolist()))
            if own
        ]
        return sources if any(map(problem.engine.fuses, sources)) else []

    def _sums(self, values: Values, controls: Floats | None, sets: Ints, lengths: Ints) -> SamplerTally:
        sums = GroupSums.of(values, self.sets, sets, lengths)
        if controls is None:
            return SamplerTally(sums)
        centred = Values(controls - 1, np.zeros(len(controls)))
        return SamplerTally(sums, GroupSums.of(centred, self.sets, sets, lengths).sums)

    def _block(self, problem: Problem, block: Batch, learning: bool, pool_size: int) -> SamplerTally:
        drawn, sets, lengths = self.draw(problem.dimension, block.start, block.stop, block.stage_seed)
        values = problem.evaluate(drawn.points, drawn.log_weight, sets=(sets, lengths))
        if self.control:
            values = self.control.residuals(problem, drawn.points, drawn.log_weight, values)
            drawn = drawn._replace(controls=None)
        tally = self._sums(values, drawn.controls, sets, lengths)
        log_weight = np.broadcast_to(drawn.log_weight, values.count)
        if pool_size:
            return replace(tally, pool=Pool.of(drawn.points, values, log_weight, block.rng, pool_size, self.size))
        if not learning:
            return tally
        draws = Draws.of(drawn.points.scores(), values, steering_rows(problem, len(values.rows)), log_weight, self.size)
        if log_weight.min() == -np.inf:
            draws = draws.take(np.flatnonzero(log_weight > -np.inf))
        if drawn.controls is None:
            return replace(tally, blocks=[draws])
        predictors = np.vstack([np.ones(values.count), drawn.controls])
        cross = GroupSums(values.rows @ predictors.T, values.exponent)
        return replace(tally, blocks=[draws], gram=predictors @ predictors.T, cross=cross)


def _reweighted(drawn: Drawn, slopes: Floats) -> Drawn:
    """Allow for a change of variables that the uniform points went through."""
    controls = None if drawn.controls is None else drawn.controls * slopes
    with np.errstate(divide="ignore"):
        return Drawn(drawn.points, drawn.log_weight + np.log(slopes), controls)


def balanced(samplers: Sequence[ImportanceSampler], samples: Sequence[Draws]) -> Draws:
    """Return the samplers' draws as one sample from their mixture: the balance heuristic of Veach and Guibas (1995)."""
    parts = []
    for own_sampler, own in zip(samplers, samples, strict=True):
        others = [sampler.log_intensity(own.scores) for sampler in samplers if sampler is not own_sampler]
        parts.append(replace(own, log_intensity=log_sum_exp(np.array([own.log_intensity, *others]))))
    return Draws.joined(parts)
