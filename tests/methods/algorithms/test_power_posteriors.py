"""The moves and the resampling of `path`'s particles, apart from any estimate."""

import numpy as np
import pytest
from scipy import stats

from integray.methods.algorithms.shared.power_posteriors.particles import Kernel, Particles, walk
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.solvers.resampling import resample
from support import normals, problem_of

POOR_FITS = [Gaussian.of(np.array([centre]), np.array([0.6])) for centre in (-0.5, 2.0)]


@pytest.mark.parametrize("modes", [None, GaussianMixture(Coordinates.scores(1), POOR_FITS, np.array([0.3, 0.7]))])
def test_a_walk_leaves_the_tempered_density_as_it_is(modes):
    problem = problem_of({"log_integrand": "2*z[0]", "variables": normals(1), "method": "path"})
    rng = np.random.default_rng(0)
    start = Particles.at(problem, rng.normal(1.0, 1.0, (1, 20_000)))
    last = walk(problem, start, 0.5, Kernel(POOR_FITS[0], 0.5, modes), 5, rng, tune=False).particles.scores[0, 4::5]
    assert np.mean(last != start.scores[0]) > 0.8
    assert stats.kstest(last, stats.norm(1.0).cdf).pvalue > 1e-4


def test_systematic_resampling_gives_each_its_share_to_within_one():
    weights = np.array([0.05, 0.6, 0.35])
    counts = np.bincount(resample(np.log(weights)[None], 50, np.random.default_rng(0)))
    assert np.all(abs(counts - 50 * weights) < 1)
