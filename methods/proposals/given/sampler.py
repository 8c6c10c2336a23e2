"""Multiple importance sampling from the user's components, under each of the published weightings.

It differs from `ImportanceSampler` in what those options need: components are drawn in the variables' own values, the
weight may depend on which component a point came from, and the regression is fitted on the points that it corrects.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.options.importance import Allocation, PointKind, Weighting
from integray.methods.diagnostics.magnitudes import Magnitudes
from integray.methods.estimation.estimate import MOST_COVARYING_ROWS, Estimate, combine
from integray.methods.estimation.ratios import divided_by_last
from integray.methods.estimation.regression import inverse_products
from integray.methods.estimation.tallies import GroupSums, Moments, merge, merge_all
from integray.methods.method import Batch
from integray.methods.numerics.arrays import Floats, Ints, log_sum_exp
from integray.methods.numerics.scaled import Values, unscaled
from integray.methods.point_sets.dither import dither, normalised, with_weights
from integray.methods.point_sets.point_set import PointSet, stretches_of
from integray.methods.point_sets.random import RandomPoints
from integray.methods.point_sets.sobol import SobolPoints, fill_budget
from integray.methods.problem.source import Sets
from integray.methods.proposals.given.components import Components, Draw

POWER = 2.0  # Veach and Guibas's choice, as is the cutoff
CUTOFF = 0.1
_SHARE_BITS = 4  # a Sobol' set is then a few large powers of two, each well balanced
_FEWEST_POINTS = 32  # for each component
_CONSTANT = 1e-10  # a control whose relative deviation is below this varies only by rounding
_POINT_SETS: dict[PointKind, PointSet] = {"sobol": SobolPoints(), "random": RandomPoints()}

Evaluate = Callable[..., Values]
"""As `Problem.evaluate_placed`."""


@dataclass(frozen=True)
class Layout:
    """Independent groups of equal size, each holding `sizes[j]` points of component j, or all in one if random."""

    groups: int
    sizes: Ints
    shares: Floats

    @property
    def count(self) -> int:
        return self.groups * int(self.sizes.sum())


@dataclass(frozen=True)
class Sampled:
    strata: tuple[Moments | None, ...]
    """One a component for independent points in fixed numbers; otherwise one in all."""
    sets: GroupSums | None
    magnitudes: tuple[Magnitudes, ...]
    added: int
    """How many of the last rows are the sampler's own: its controls, or the normaliser."""

    def merge(self, other: "Sampled") -> "Sampled":
        return Sampled(
            merge(self.strata, other.strata),
            merge(self.sets, other.sets),
            merge(self.magnitudes, other.magnitudes),
            self.added,
        )

    def pooled(self) -> Moments:
        return merge_all(stratum for stratum in self.strata if stratum)


@dataclass(frozen=True)
class MixtureSampler:
    components: Components
    evaluate: Evaluate
    dimension: int
    weighting: Weighting = "regression"
    allocation: Allocation = "deterministic"
    points: PointKind = "sobol"
    watched: tuple[slice, ...] = ()
    """Rows whose magnitudes are kept, where `evaluate` gives other values than the problem has recorded."""

    @property
    def smallest_budget(self) -> int:
        return _FEWEST_POINTS * len(self.components.shares)

    def layout(self, budget: int) -> Layout:
        shares = self.components.shares
        groups, size = fill_budget(budget) if self.points == "sobol" else (1, budget)
        if self.allocation == "random":
            return Layout(groups, np.array([size]), shares)
        if self.points == "sobol":
            mantissa, exponent = np.frexp(shares * size)
            rounded = np.ldexp(np.rint(mantissa * 2**_SHARE_BITS), exponent - _SHARE_BITS)
            sizes = np.maximum(np.rint(rounded), 1).astype(np.int64)
            return Layout(budget // int(sizes.sum()), sizes, sizes / sizes.sum())
        sizes = np.maximum(shares * budget, 2).astype(np.int64)
        while sizes.sum() > budget:
            sizes[sizes.argmax()] -= 1
        return Layout(1, sizes, sizes / sizes.sum())

    def tally(self, layout: Layout, block: Batch) -> Sampled:
        stretches = stretches_of(layout.sizes, block.start, block.stop)
        groups, kinds = np.divmod(stretches[:, 0], len(layout.sizes))
        lengths = stretches[:, 2] - stretches[:, 1]
        chooses = self.allocation == "random"  # then one more coordinate picks the component
        point_set = _POINT_SETS[self.points]
        uniforms = point_set.uniforms(self.dimension + chooses, block.stage_seed, stretches, layout.sizes[kinds])
        slopes = np.ones(uniforms.shape[1])
        if self.points == "sobol":
            slopes = dither(uniforms, block.stage_seed, stretches, layout.sizes[kinds])
        chosen = np.repeat(kinds, lengths)
        if chooses:
            chosen = np.searchsorted(np.cumsum(layout.shares)[:-1], uniforms[0], "right")
        draw = self.components.draw(uniforms[chooses:], chosen)
        if self.points == "sobol":
            values, sampled = self._weighted(draw, slopes, layout.shares, chosen, (groups, lengths))
            sums = with_weights(GroupSums.of(values, layout.groups, groups, lengths), slopes, groups, lengths)
            return replace(sampled, strata=(Moments.of(Values(values.rows / slopes, values.exponent)),), sets=sums)
        values, sampled = self._weighted(draw, slopes, layout.shares, chosen, None)
        strata: list[Moments | None] = [None] * len(layout.sizes)
        for kind, rows in zip(kinds, np.split(values.rows, np.cumsum(lengths)[:-1], axis=1), strict=True):
            strata[kind] = Moments.of(Values(rows, values.exponent))
        return replace(sampled, strata=tuple(strata))

    def estimate(self, layout: Layout, sampled: Sampled) -> Estimate:
        """Return the estimate of the function's rows, followed by the normaliser if there is one: see `finish`."""
        if sampled.sets:
            estimate = normalised(sampled.sets, layout.count).estimate(int(layout.sizes.sum()))
        else:
            strata = [stratum.estimate() for stratum in sampled.strata if stratum]
            estimate = combine(strata, list(layout.sizes / layout.count))
        if self.weighting == "regression" and sampled.added:
            return _regressed(estimate, sampled.pooled(), sampled.added)
        return estimate

    def finish(self, estimate: Estimate) -> Estimate:
        if self.weighting == "self_normalized":
            return divided_by_last(estimate)
        return estimate

    def with_normaliser(self, values: Values, log_weight: Floats) -> Values:
        """Return the rows that `estimate` gives: the function's, and the weights themselves if they are to divide."""
        if self.weighting != "self_normalized":
            return values
        if len(values.rows) >= MOST_COVARYING_ROWS:
            raise JobFailed("too_many_outputs", "self_normalized takes fewer than 128 outputs. Use balance.")
        return values.stacked_on(Values.of(np.ones((1, values.count)), np.nan_to_num(log_weight, posinf=0.0)))

    @np.errstate(all="ignore")
    def _weighted(
        self, draw: Draw, slopes: Floats, shares: Floats, chosen: Ints, sets: Sets | None
    ) -> tuple[Values, Sampled]:
        """Return the weighted values with the sampler's own rows, and a tally that lacks only their sums."""
        logs = draw.log_components + np.log(shares)[:, None]
        log_mixture = log_sum_exp(logs)
        possible = log_mixture > -np.inf  # rounding can put a draw just outside its own component
        log_weight = draw.log_nominal + self._log_reciprocal(logs, log_mixture, chosen) + np.log(slopes)
        log_weight = np.where(possible & ~np.isnan(log_weight), log_weight, -np.inf)
        own = self.evaluate(draw.placement, log_weight, sets=sets)
        watched = (Values(own.rows[rows], own.exponent[rows]) for rows in self.watched)
        magnitudes = tuple(Magnitudes.of(rows, log_weight) for rows in watched)
        values = self.with_normaliser(own, log_weight)
        # The ratios of the components to the mixture average to 1 at every point, so one is left out.
        controls = np.delete(draw.log_components, shares.argmax(), axis=0)
        if self.weighting == "regression" and 0 < len(controls) <= MOST_COVARYING_ROWS - len(values.rows):
            values = values.stacked_on(Values.of(np.where(possible, np.exp(controls - log_mixture), 1.0) * slopes))
        return values, Sampled((), None, magnitudes, len(values.rows) - len(own.rows))

    def _log_reciprocal(self, logs: Floats, log_mixture: Floats, chosen: Ints) -> Floats:
        """Return log(wⱼ / (αⱼ qⱼ)), for the partition of unity w and the component j that each point came from."""
        match self.weighting:
            case "power":
                claims = POWER * logs
            case "cutoff":
                claims = np.where(logs >= logs.max(axis=0) + np.log(CUTOFF), logs, -np.inf)
            case "maximum":
                claims = np.where(logs >= logs.max(axis=0), logs, -np.inf)
            case _:
                return -log_mixture
        own = chosen, np.arange(len(chosen))
        return claims[own] - log_sum_exp(claims) - logs[own]


def _regressed(estimate: Estimate, pooled: Moments, added: int) -> Estimate:
    """Return the estimate corrected by its last rows, whose means are 1.

    The coefficients are those of single points from the whole mixture, whatever the design. They are the ones that
    theorem 1 of Owen and Zhou vouches for, and a few Sobol' sets could not fit many.
    """
    kept = len(estimate.mean) - added
    products = pooled.products[kept:, kept:]
    varies = np.sqrt(products.diagonal() / pooled.count) > _CONSTANT * abs(pooled.mean[kept:])
    if not varies.any():
        return estimate.part(slice(kept))
    inverse = inverse_products(products * np.outer(varies, varies))
    coefficients = pooled.products[:kept, kept:] @ inverse
    ones = np.array([unscaled(1.0, -max(exponent, -900.0)) for exponent in estimate.exponent[kept:]])
    misses = np.where(varies, estimate.mean[kept:] - ones, 0.0)
    # What the fitted coefficients cost: it is large when the points have not shown how a control varies.
    leverage = misses @ inverse @ misses
    covariance = estimate.covariance + pooled.products * (leverage / (pooled.count - added - 1))
    slopes = np.hstack([np.eye(kept), -coefficients])
    corrected = replace(estimate, covariance=covariance).transformed(slopes, estimate.exponent[:kept])
    return replace(corrected, mean=estimate.mean[:kept] - coefficients @ misses)
