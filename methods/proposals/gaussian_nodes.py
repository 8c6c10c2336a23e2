"""Drawing from a Gaussian, and the densities of several, as graphs whose size does not grow with their number."""

from collections.abc import Sequence

import numpy as np

from integray.methods.graph import GraphError, Node
from integray.methods.graph.elementwise import minimum
from integray.methods.graph.layout import gather, reshape
from integray.methods.graph.reductions import reduce
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.gaussian import Gaussian, as_matrix
from integray.methods.proposals.transforms.spline import Spline
from integray.methods.proposals.transforms.transform import Reflection, times_node

_LARGEST_LOG_RADIUS = 300.0


def placed(gaussian: Gaussian, scores: Node, is_inflated: bool) -> Node:
    """Do as `Gaussian.place` does."""
    logs = _log_radii(reshape(scores, 1, scores.size))
    if is_inflated:
        intercept, slope = gaussian.inflated_line
        scores = scores * np.exp(intercept + (slope - 1) * logs)
    elif gaussian.radial:
        scores = scores * np.exp(gaussian.radial.run_nodes(logs, backwards=False)[0] - logs)
    scores = Reflection(gaussian.direction).record(scores)[0]
    return (scores * gaussian.root if gaussian.root.ndim == 1 else times_node(gaussian.root, scores)) + gaussian.mean


def log_densities(gaussians: Sequence[Gaussian], values: Node) -> tuple[Node, Node]:
    """Return the vectors of the inflated components' log densities, and of their own."""
    offsets = reshape(values, 1, values.size) - np.array([own.mean for own in gaussians])
    if all(own.whitener.ndim == 1 for own in gaussians):
        whitened = offsets * np.array([own.whitener for own in gaussians])
    else:
        rows = np.repeat(np.arange(len(gaussians)), values.size)[:, None] * values.size + np.arange(values.size)
        whiteners = np.vstack([as_matrix(own.whitener) for own in gaussians])
        products = gather(offsets, values.graph.constant(rows)) * whiteners
        whitened = reshape(reduce("sum", products, 1), *offsets.shape)
    logs = _log_radii(whitened)
    normalisers = np.array([own.log_normaliser for own in gaussians])

    def remapped(before: Node, slopes: Node | Floats) -> Node:
        half_square = np.exp(2 * minimum(before, _LARGEST_LOG_RADIUS)) / 2
        return values.size * (before - logs) - half_square - np.log(slopes) - normalisers

    intercepts, slopes = np.array([own.inflated_line for own in gaussians]).T
    inflated = remapped((logs - intercepts) / slopes, slopes)
    if not any(own.radial for own in gaussians):
        return inflated, remapped(logs, np.ones(1))
    return inflated, remapped(*_radial_splines(gaussians).run_nodes(logs, backwards=True))


def _log_radii(rows: Node) -> Node:
    return np.log(minimum(reduce("sum", np.square(rows), 1) + 1e-300, 1e300)) / 2


def _radial_splines(gaussians: Sequence[Gaussian]) -> Spline:
    """Return one spline with a row for each. That of a plain normal changes nothing."""
    knots = next(own.radial.knots for own in gaussians if own.radial)
    splines = [own.radial or Spline.through(knots, knots[None]) for own in gaussians]
    if not all(np.array_equal(own.knots, knots) for own in splines):
        raise GraphError("these radial splines have different knots.")
    return Spline(knots, np.vstack([own.images for own in splines]), np.vstack([own.slopes for own in splines]))
