"""A surrogate's stated integral is that of its own values, which is all that keeps an estimate unbiased."""

import numpy as np
import pytest
from numpy.polynomial import hermite_e, legendre
from scipy import stats

from integray.methods.surrogates.chebyshev import Panels
from integray.methods.surrogates.hermite import Hermite, recipes
from integray.methods.surrogates.tensor_train import TensorTrain

SEGMENT = Panels(False, np.array([0.0, 0.3, 0.5, 1.0]), np.array([5, 0, 8]))
SCORES = Panels(True, np.array([-9.0, -1.0, 4.0]), np.array([6, 9]))


def gauss_rule(panels):
    nodes, weights = legendre.leggauss(50)
    radii = np.diff(panels.edges)[:, None] / 2
    places = (panels.edges[:-1, None] + radii * (1 + nodes)).ravel()
    return places, (radii * weights).ravel() * (stats.norm.pdf(places) if panels.in_scores else 1)


def test_a_train_interpolates_its_cores_and_knows_its_integral():
    rng = np.random.default_rng(0)
    head, first, second = rng.normal(size=(2, 3)), rng.normal(size=(3, 13, 4)), rng.normal(size=(4, 15, 1))
    train = TensorTrain.through(head, [SEGMENT, SCORES], [first, second])
    at_nodes = train.at_coordinates(np.array(np.meshgrid(SEGMENT.nodes, SCORES.nodes, indexing="ij")).reshape(2, -1))
    assert at_nodes.reshape(2, 13, 15) == pytest.approx(np.einsum("ra,aib,bj->rij", head, first, second[..., 0]))
    assert not train.at_coordinates(np.array([[0.4, 0.1], [0.0, 5.0]])).any()  # an empty panel, and beyond the edges

    (x, x_weights), (z, z_weights) = gauss_rule(SEGMENT), gauss_rule(SCORES)
    values = train.at_coordinates(np.array(np.meshgrid(x, z, indexing="ij")).reshape(2, -1))
    assert train.integral() == pytest.approx(values @ np.outer(x_weights, z_weights).ravel(), abs=1e-12)


def test_hermite_terms_are_orthonormal():
    nodes, weights = hermite_e.hermegauss(5)
    grid = np.array(np.meshgrid(nodes, nodes, nodes)).reshape(3, -1)
    masses = np.einsum("i,j,k->ijk", weights, weights, weights).ravel() / weights.sum() ** 3
    terms = recipes(3, 30)
    table = Hermite(np.eye(3), terms, np.eye(len(terms))).at_scores(grid)
    assert (table * masses) @ table.T == pytest.approx(np.eye(30), abs=1e-12)


def test_a_fitted_polynomial_recovers_the_mean():
    scores = np.random.default_rng(0).normal(size=(2, 300))
    values = 1 + scores[0] ** 4 + scores[0] * scores[1] + 2 * scores[1] ** 2
    assert Hermite.fitted(np.eye(2), scores, values[None], 15).integral() == pytest.approx([6], abs=1e-10)
