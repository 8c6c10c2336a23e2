"""A quadtree tiles its rectangle and stays balanced, and its proposal draws with the density that it states."""

import numpy as np
import pytest

from integray.methods.proposals.quadtree import Cells, Quadtree
from integray.methods.proposals.transforms.coordinates import SCORE, SEGMENT, Coordinates


def zoomed_on(point, levels):
    tree = Quadtree.whole(Coordinates(np.array([SEGMENT, SCORE])), np.array([0.0, -4.0]), np.array([1.0, 4.0]))
    for _ in range(levels):
        holder = tree.locate(np.array(point)[:, None])[0]
        tree = tree.split(tree.balanced(np.arange(len(tree.sides)) == holder))[0]
    return tree


def test_every_point_of_a_cell_is_found_in_it():
    tree = zoomed_on([0.4999, 0.001], 28)
    cells = np.arange(len(tree.sides))
    fractions = np.random.default_rng(0).uniform(0.01, 0.99, (2, len(cells)))
    found, across, is_inside = tree.locate(tree.place(cells, fractions))
    assert (found == cells).all() and is_inside.all()
    assert across == pytest.approx(fractions, abs=1e-6)
    assert tree.areas.sum() == pytest.approx(8)


def test_cells_that_touch_differ_by_a_factor_of_two_at_most():
    tree = zoomed_on([0.4999, 0.001], 12)
    lows, highs = tree.corners, tree.corners + tree.sides
    touch = ((lows[:, :, None] <= highs[:, None]) & (highs[:, :, None] >= lows[:, None])).all(axis=0)
    assert (tree.sides[:, None] / tree.sides)[touch].max() == 2


def test_draws_have_the_stated_density_and_none_lies_outside():
    rng = np.random.default_rng(1)
    tree = zoomed_on([0.3, 1.0], 6)
    proposal, one = Cells(tree, rng.dirichlet(np.full(len(tree.sides), 20))), np.ones(1)
    drawn = proposal.draw(rng.random((2, 20_000)), np.array([20_000]), one)
    assert -drawn.log_weight == pytest.approx(proposal.log_density(drawn.points.scores(), one))
    weights = np.exp(drawn.log_weight)
    assert abs(weights.mean() - 1) < 4 * weights.std() / np.sqrt(len(weights))
    assert proposal.log_density(np.array([[0.0], [4.5]]), one) == -np.inf
