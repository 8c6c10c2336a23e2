"""Every proposal's weights agree with its density, and integrate a known function without bias."""

import numpy as np
import pytest

from integray.methods.point_sets.lattice import LatticePoints
from integray.methods.point_sets.random import RandomPoints
from integray.methods.point_sets.sobol import SobolPoints
from integray.methods.proposals.betas.products import BetaProducts
from integray.methods.proposals.channels import Channels, Surface
from integray.methods.proposals.fits.frames import GIVEN, map_in
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.product_map import ProductMap, TurnedAxes
from integray.methods.proposals.proposal import Uniform
from integray.methods.proposals.rotated import Rotated
from integray.methods.proposals.tilt import Tilt
from integray.methods.proposals.tilt_mixture import TiltMixture
from integray.methods.proposals.transforms.coordinates import HALF_LINE, LINE, LOG_HALF_LINE, SEGMENT, Coordinates
from integray.methods.proposals.transforms.transform import Rotation
from integray.methods.proposals.transport import TransportMixture
from integray.methods.search.summands.along_surfaces import channel_through
from integray.methods.search.summands.surfaces import plane
from support import problem_of

SCORES = Coordinates.scores(3)
CUBE = Coordinates(np.full(3, SEGMENT))
DIRECTION = np.array([0.6, 0.0, -0.8])
POINTS = np.random.default_rng(0).normal(0.3, 0.9, (3, 2000))
EVEN = np.full(2000, 1 / 2000)
BENT = POINTS * np.exp(POINTS[0] * [[0], [0.3], [0]]) + POINTS[0] ** 2 * [[0], [0], [-0.3]]
CORRELATED = Gaussian.of(np.array([0.4, 0.3, 0.5]), np.array([[2, 1, 0], [1, 2, 1], [0, 1, 2]]) / 20)
INPUTS = {"k": {"distribution": "poisson", "mu": 2}, "t": {"distribution": "expon"}, "z": {"distribution": "norm"}}
TILT = Tilt.none(problem_of({"integrand": "z", "variables": INPUTS}).domain).fitted(POINTS, EVEN)
CIRCLE = Surface(np.array([0, 1]), np.diag([-0.5, 1.0, 1.0]))


def mixture(coordinates, gaussian=CORRELATED, **changes):
    return GaussianMixture(coordinates, [gaussian, Gaussian.unit(np.ones(3))], np.array([0.7, 0.3]), **changes)


PROPOSALS = {
    "uniform": Uniform(),
    "turned axes": TurnedAxes(DIRECTION),
    "turned product map": ProductMap.fitted(POINTS, EVEN, DIRECTION),
    "mixture in scores": mixture(SCORES, CORRELATED.aligned()),
    "mixture of values": mixture(Coordinates(np.array([SEGMENT, HALF_LINE, LINE]))),
    "t on log half-lines": mixture(Coordinates(np.full(3, LOG_HALF_LINE)), CORRELATED.student(3), inflated_share=0.0),
    "shifted normals": mixture(SCORES, Gaussian.unit(-DIRECTION), inflated_share=0.0),
    "tilt": TILT,
    "transport": TransportMixture(SCORES, [map_in(GIVEN, BENT, EVEN, EVEN, 2000)], np.ones(1)),
    "tilts": TiltMixture.of([TILT], [Gaussian.unit(DIRECTION)]),
    "channels": Channels.of(CUBE, [channel_through([CIRCLE, plane(2, 0.3)], is_narrow=True)], mixture(SCORES)),
    "rotated": Rotated(Rotation.onto(np.array([DIRECTION, [0, 1, 0]]).T), shift=0.5, scale=1.3),
    "betas": BetaProducts.of(np.array([[2.0, 0.7, 3.0, 4.0, 1.0, 2.0]]), np.array([0.8, 0.2])),
}


POINT_SETS = {"random": RandomPoints(), "sobol": SobolPoints(), "lattice": LatticePoints(), "korobov": LatticePoints(2)}


@pytest.mark.parametrize("point_set", POINT_SETS.values(), ids=POINT_SETS)
@pytest.mark.parametrize("name", PROPOSALS)
def test_weighted_draws_integrate_a_polynomial(name, point_set):
    sampler = ImportanceSampler.in_powers_of_two(PROPOSALS[name], 2**15, 32, point_set)
    drawn, sets, lengths = sampler.draw(3, 0, sampler.size, seed=1)
    u = drawn.points.uniforms()
    values = 8 * u[0] * u[1] * (1 - u[2]) * np.exp(drawn.log_weight)
    means = np.bincount(np.repeat(sets, lengths), values) / sampler.set_size
    error = means.std(ddof=1) / np.sqrt(sampler.sets)
    assert abs(means.mean() - 1) < 5.2 * error < 0.3  # t at 31 degrees of freedom, for one false alarm in 10^5


@pytest.mark.parametrize("name", PROPOSALS)
def test_weight_is_the_reciprocal_of_the_density(name):
    sampler = ImportanceSampler.in_proportion(PROPOSALS[name], 2**11, 1)
    drawn = sampler.draw(3, 0, sampler.size, seed=2)[0]
    log_weight = np.broadcast_to(drawn.log_weight, sampler.size)
    gaps = abs(sampler.log_density(drawn.points.scores()) + log_weight)[log_weight > -np.inf]
    # Betas are drawn through a coarse spline that the weight corrects, and scores cannot resolve a pole's last digits.
    assert np.quantile(gaps, 0.8) < (0.01 if name == "betas" else 1e-6)
