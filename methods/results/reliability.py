"""An event in a reliability engineer's terms: the index β, the design points, and the importance factors."""

import numpy as np
from scipy import special

from integray.api_schemas.results import DesignPoint, FailurePlane, Reliability
from integray.methods.domain import Domain
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.failures import Failures
from integray.methods.estimation.importance_weights import normalised
from integray.methods.estimation.reservoir import Reservoir
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import ScorePoints
from integray.methods.numerics.scaled import LOG_TWO
from integray.methods.problem.posterior import coordinate_names
from integray.methods.results.failure_regions import Region, failure_regions
from integray.methods.results.figures import finite

_SCORE_DIGITS = 8  # so that a variable which plays no part stands at its median
_PLOTTED_POINTS = 300
_PLOTTED_DIGITS = 3
_MOST_PLOTTED_AXES = 100
_NAMED_IN_A_DIRECTION = 3
_MOST_REPORTED_NUMBERS = 20_000


def failures_among(domain: Domain, kept: Reservoir) -> Failures | None:
    """Return the failures among points that hold the variables' values, and then the margin."""
    sample = kept.weighted()
    if not sample.log_sizes.size:
        return None
    values = {}
    start = 0
    for name, shape in domain.names.variables.items():
        rows = sample.columns[start : start + (shape[0] if shape else 1)]
        values[name] = rows if shape else rows[0]
        start += len(rows)
    scores = domain.locate(values).scores()
    located = np.isfinite(scores).all(axis=0)
    if not located.any():
        return None
    return Failures(scores[:, located], sample.columns[-1, located], normalised(sample.log_sizes[located]))


def describe_failures(domain: Domain, failures: Failures | None) -> Reliability:
    """Return all but the index, which `with_index` adds once the replicates have been averaged."""
    if failures is None:
        return Reliability()
    regions, shares = failure_regions(failures)
    axes = _axis_names(domain)
    factors = np.array([_importance(domain, region.direction) for region in regions])
    shown = regions[: max(_MOST_REPORTED_NUMBERS // domain.dimension, 1)]
    places = np.array([region.place for region in shown]).T.round(_SCORE_DIGITS) + 0.0
    points = np.vstack(list(domain.place(ScorePoints(np.ascontiguousarray(places))).values.values()))
    design_points = [
        DesignPoint(
            point=dict(zip(coordinate_names(domain), map(finite, point), strict=True)),
            beta=region.beta,
            share=float(share),
            importance=dict(zip(axes, own.tolist(), strict=True)),
        )
        for region, point, share, own in zip(shown, points.T, shares, factors, strict=False)
    ]
    return Reliability(
        importance=dict(zip(axes, (shares @ factors / shares.sum()).tolist(), strict=True)),
        design_points=design_points,
        plane=_plane(failures, shown, axes),
    )


def with_index(reliability: Reliability, total: Estimate, factor: float) -> Reliability:
    """Add β = −Φ⁻¹(probability), and its interval of `factor` standard errors."""
    half_width = factor * np.sqrt(total.variances[0])
    with np.errstate(all="ignore"):
        logs = np.log(total.mean[0] + np.array([0, half_width, -half_width])) + total.exponent[0] * LOG_TWO
    beta, low, high = map(finite, -special.ndtri_exp(logs))
    return reliability.model_copy(update={"beta": beta, "beta_interval": (low, high)})


def _axis_names(domain: Domain) -> list[str]:
    """Return a name for each normal score. A Dirichlet vector has one score fewer than it has entries."""
    names = []
    for name, variable in domain.variables.items():
        names += [f"{name}[{index}]" for index in range(variable.width)] if variable.size else [name]
    return names


def _importance(domain: Domain, direction: Floats) -> Floats:
    """Return the squared direction cosines.

    Under a copula the independent scores depend on the order of the variables, so the gradient is taken with
    respect to each variable's own score (Der Kiureghian 2005).
    """
    if domain.copula:
        direction = domain.copula.by_own_scores(direction)
    return direction**2 / (direction @ direction)


def _plane(failures: Failures, regions: list[Region], names: list[str]) -> FailurePlane:
    """Project on the two directions in which failing most changes the scores' mean square."""
    scores = failures.scores
    axes = np.argsort(-abs(scores**2 @ failures.weights - 1), kind="stable")[:_MOST_PLOTTED_AXES]
    moments = (scores[axes] * failures.weights) @ scores[axes].T
    values, vectors = np.linalg.eigh(moments)
    leading = np.argsort(np.log(np.maximum(values, 1e-12)) - values, kind="stable")[:2]
    directions = np.zeros((2, len(scores)))
    directions[: len(leading), axes] = vectors[:, leading].T
    directions *= np.where(directions @ regions[0].direction < 0, -1, 1)[:, None]
    steps = (np.arange(_PLOTTED_POINTS) + 0.5) / _PLOTTED_POINTS
    drawn = np.unique(np.searchsorted(np.cumsum(failures.weights), steps).clip(max=scores.shape[1] - 1))
    largest = np.argsort(-abs(directions), axis=1, kind="stable")[:, :_NAMED_IN_A_DIRECTION]
    return FailurePlane(
        directions=[
            {names[axis]: round(float(row[axis]), _PLOTTED_DIGITS) for axis in own if row[axis]}
            for row, own in zip(directions, largest, strict=True)
        ],
        points=(directions @ scores[:, drawn]).T.round(_PLOTTED_DIGITS).tolist(),
        design_points=[(directions @ region.place).round(_PLOTTED_DIGITS).tolist() for region in regions],
    )
