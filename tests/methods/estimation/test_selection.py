import numpy as np
import pytest

from integray.methods.estimation.selection import select

POINTS = 2000


def chosen(predictors, response, weights, group=0):
    return select(predictors, response, weights, POINTS, 20, np.zeros(len(predictors), bool), group)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def predictors(rng):
    return np.vstack([np.ones(POINTS), rng.normal(size=(40, POINTS)) + rng.normal(size=POINTS)])


def test_the_true_terms_get_their_least_squares_coefficients(rng, predictors):
    response = 1 + 2 * predictors[3] - predictors[17] + 0.5 * predictors[40] + rng.normal(size=POINTS)
    weights = rng.uniform(0.9, 1.1, POINTS)
    rows, coefficients = chosen(predictors, response, weights)
    assert sorted(rows) == [0, 3, 17, 40]
    roots = np.sqrt(weights)
    assert coefficients == pytest.approx(np.linalg.lstsq((predictors[rows] * roots).T, response * roots)[0], rel=1e-9)


def test_faint_terms_enter_only_as_a_group(rng):
    predictors = np.vstack([np.ones(POINTS), rng.normal(size=(40, POINTS))])
    response = 0.05 * predictors[1:].sum(axis=0) + rng.normal(size=POINTS)  # each has a χ² near 5, and its price is 16
    assert len(chosen(predictors, response, np.ones(POINTS))[0]) < 10
    assert sorted(chosen(predictors, response, np.ones(POINTS), group=40)[0]) == list(range(41))


@pytest.mark.parametrize("group", [0, 40])
def test_an_exact_fit_survives_collinear_predictors(predictors, group):
    predictors[2] = predictors[1]
    predictors[5] = predictors[3] + predictors[4]
    response = predictors[1 : max(group, 6)].sum(axis=0)
    rows, coefficients = chosen(predictors, response, np.ones(POINTS), group)
    assert coefficients @ predictors[rows] == pytest.approx(response, abs=1e-8)
