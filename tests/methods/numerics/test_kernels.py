"""The numerical building blocks, against SciPy and against their own definitions."""

import runpy

import numpy as np
import pytest
from scipy import special, stats

from integray.methods.numerics import normal
from integray.methods.point_sets import lattice, sobol
from integray.methods.point_sets.point_set import stretches_of
from integray.methods.proposals.transforms.spline import Spline
from support import ROOT


def sobol_points(dimension, seed, stretches):
    return sobol.SobolPoints().uniforms(dimension, seed, stretches, stretches[:, 2])


def test_normal_quantile_and_tails_agree_with_scipy():
    scores = np.linspace(-36, 36, 20_001)
    lower, upper = normal.tails(scores)
    assert np.all(abs(lower / special.ndtr(scores) - 1) < 1e-13 * (1 + scores**2 / 100))  # exp(x) is only as good as x
    np.testing.assert_allclose(upper, lower[::-1], rtol=1e-12)
    np.testing.assert_allclose(normal.quantile(special.ndtr(scores), special.ndtr(-scores)), scores, rtol=0, atol=3e-13)


def test_direction_numbers_are_scipys():
    directions = sobol.reversed_directions(500)
    expected = stats.qmc.Sobol(500, scramble=False).random(2**12)
    for digit in range(12):
        # SciPy counts in Gray code, in which the point before each power of two is one direction number.
        ours = [int(f"{value:064b}"[::-1], 2) / 2**64 for value in directions[:, digit].tolist()]
        assert ours == expected[2 ** (digit + 1) - 1].tolist()


def test_scrambled_sets_stay_nets_and_can_be_made_in_pieces():
    whole = sobol_points(5, 7, np.array([[3, 0, 1024]]))
    assert all(sorted((row * 1024).astype(int)) == list(range(1024)) for row in whole)
    assert np.all(np.histogram2d(*whole[:2], bins=32, range=[[0, 1], [0, 1]])[0] == 1)
    pieces = sobol_points(5, 7, np.array([[3, 0, 300], [3, 300, 1024]]))
    assert np.array_equal(pieces, whole)


def test_scramble_has_the_variance_of_a_nested_one():
    sets, size = 4000, 64
    means = sobol_points(1, 1, stretches_of(np.array([size]), 0, sets * size)).reshape(sets, size).mean(axis=1)
    statistic = np.sum((means - 0.5) ** 2) * 12 * size**3  # one uniform point a cell
    assert stats.chi2.ppf(1e-4, sets) < statistic < stats.chi2.isf(1e-4, sets)


def test_lattice_integrates_a_cosine_exactly():
    points = lattice.LatticePoints().uniforms(3, 5, np.array([[0, 0, 100], [0, 100, 256]]), np.array([256, 256]))
    assert abs(np.cos(np.pi * points).prod(axis=0).mean()) < 1e-14


def test_lattice_generator_is_the_one_its_script_builds():
    script = runpy.run_path(str(ROOT / "benchmarks" / "build_lattice.py"))
    ours, built = int(lattice.GENERATOR[1]), script["generating_vector"](script["FALLING_WEIGHTS"][:1])[1]
    assert built == ours or built * ours % lattice.LARGEST_SET in (
        1,
        lattice.LARGEST_SET - 1,
    )  # the inverse ties with it


@pytest.mark.parametrize("level", [6, 10, 14])
def test_each_sizes_lattice_is_about_as_good_as_the_one_its_script_builds(level):
    """Ties for the second coordinate lead to other vectors, so compare their worst-case errors."""
    script = runpy.run_path(str(ROOT / "benchmarks" / "build_lattice.py"))
    built = script["generating_vector"](script["FULL_WEIGHTS"], level, level)
    ours, theirs = (
        (1 + script["kernel"](np.outer(vector, np.arange(2**level)) / 2**level % 1)).prod(axis=0).mean() - 1
        for vector in (lattice.OF_EACH_SIZE[level - 6], built)
    )
    assert ours < 1.2 * theirs


def test_korobovs_density_is_the_reciprocal_of_its_weight():
    points = lattice.LatticePoints(3, korobov_axes=2)
    images, log_weights = points.periodised(np.random.default_rng(0).random((3, 100)))
    assert points.log_density(images.scores()) == pytest.approx(-log_weights)


@pytest.mark.parametrize("knots", [np.linspace(-4, 4, 33), np.sinh(np.linspace(-2, 2, 12))])
def test_spline_inverts_and_its_slope_is_its_derivative(knots):
    rng = np.random.default_rng(0)
    spline = Spline.through(knots, np.cumsum(rng.lognormal(size=(3, len(knots))), axis=1))
    values = rng.uniform(-6, 6, (3, 1000))
    images, slopes = spline.at(values)
    back, back_slopes = spline.solved(images)
    np.testing.assert_allclose(back, values, atol=1e-11)
    np.testing.assert_allclose(back_slopes, slopes, rtol=1e-9)
    np.testing.assert_allclose((spline.at(values + 1e-7)[0] - spline.at(values - 1e-7)[0]) / 2e-7, slopes, rtol=1e-4)
