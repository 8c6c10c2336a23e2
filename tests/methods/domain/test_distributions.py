"""Quantiles of SciPy's laws, held against the integral or sum of the density, since SciPy's tails are often blunt.

Set SWEEP_ALL_LAWS=1 to try every law, as is wise after upgrading SciPy.
"""

import os

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.stats._distr_params import distcont, distdiscrete

from integray.api_schemas.errors import InvalidJob, JobFailed
from integray.methods.numerics.points import ScorePoints, UniformPoints
from support import problem_of

SCORES = np.array([-11, -7.7, -5, -0.6, 0.4, 5, 7.7, 11])
TAILS = stats.norm.sf(abs(SCORES))
CONTINUOUS = [
    ("norm", ()), ("expon", ()), ("lognorm", (0.7,)), ("weibull_min", (1.5,)), ("gamma", (0.4,)), ("beta", (2, 30)),
    ("t", (3,)), ("gumbel_r", ()), ("truncnorm", (1, np.inf)), ("halfnorm", ()), ("skewnorm", (4,)), ("f", (5, 9)),
    ("rice", (2,)), ("triang", (0.3,)), ("powerlaw", (11.6,)), ("norminvgauss", (1.25, 0.5)), ("vonmises", (4,)),
    ("invgauss", (0.15,)), ("fisk", (3,)), ("skewcauchy", (0.5,)),
]  # fmt: skip
DISCRETE = [
    ("poisson", (0.6,)), ("poisson", (2000,)), ("binom", (400, 0.3)), ("bernoulli", (1e-20,)), ("geom", (0.1,)),
    ("nbinom", (5, 0.4)), ("betabinom", (5000, 2, 3)), ("hypergeom", (500, 120, 60)), ("skellam", (15, 8)),
]  # fmt: skip
if os.environ.get("SWEEP_ALL_LAWS"):
    CONTINUOUS = [law for law in distcont if law != ["pearson3", (-2,)]]  # SciPy misstates its support
    DISCRETE = [law for law in distdiscrete if isinstance(law[0], str)]


def domain_of(name, shapes, dependent=False, **more):
    names = (getattr(stats, name).shapes or "").replace(",", " ").split()
    arguments = {key: f"{value} + 0*u" if dependent else value for key, value in zip(names, shapes, strict=True)}
    try:
        variables = {"u": [0, 1], "x": {"distribution": name, **arguments, **more}}
        return problem_of({"integrand": "1", "variables": variables}).domain
    except InvalidJob as refusal:
        if "SWEEP_ALL_LAWS" in os.environ and "fast enough" in str(refusal):
            pytest.skip("refused by name")
        raise


def place(domain, scores):
    return domain.place(ScorePoints(np.tile(scores, (domain.dimension, 1)))).values


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "shapes"), CONTINUOUS)
def test_continuous_laws_in_both_tails(name, shapes):
    domain = domain_of(name, shapes)
    values, law = place(domain, SCORES), domain.variables["x"].family(*shapes)
    x, (low, high), central = values["x"], law.support(), abs(SCORES) < 1
    np.testing.assert_allclose(law.cdf(x[central]), stats.norm.cdf(SCORES[central]), atol=1e-8)
    ends = np.where(SCORES < 0, low, high)
    checked = ~central & (abs(x - ends) > 1e-7 * abs(x))  # else the end is nearer than doubles can resolve
    x, ends, tails = x[checked], ends[checked], TAILS[checked]
    widths = tails / law.pdf(x) * np.sign(SCORES[checked])

    def beyond(t, start, width):
        return np.nan_to_num(law.pdf(start + width * t), posinf=0) * abs(width)

    masses = integrate.tanhsinh(beyond, 0, (ends - x) / widths, args=(x, widths), rtol=1e-8, atol=0).integral
    np.testing.assert_allclose(masses, tails, rtol=1e-5)
    located = np.minimum(*domain.locate(values).tails(slice(1, 2)))[0]
    np.testing.assert_allclose(located[checked], tails, rtol=1e-5)


@pytest.mark.parametrize("dependent", [False, True])
@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("gamma", (2e5,)), ("gamma", (1e8,)), ("erlang", (1e7,)), ("chi2", (1e7,)), ("chi", (1e7,)),
        ("invgamma", (1e7,)), ("nakagami", (1e7,)), ("loggamma", (1e7,)), ("gengamma", (1e7, 3)),
        ("gengamma", (1e7, -2)), ("pearson3", (6e-4,)), ("pearson3", (-6e-4,)),
    ],
)  # fmt: skip
def test_gammas_of_large_shape_in_both_tails(name, shapes, dependent):
    domain = domain_of(name, shapes, dependent)
    scores = np.array([-11, -7, -5, -4.6, -4, 4, 4.6, 5, 7, 11])
    inner, outer = (place(domain, scores * factor) for factor in (1, 1.1))
    law = getattr(stats, name)(*shapes)
    masses = [abs(integrate.fixed_quad(law.pdf, *ends, n=20)[0]) for ends in zip(inner["x"], outer["x"], strict=True)]
    tails = stats.norm.sf(abs(scores))
    np.testing.assert_allclose(masses, tails - stats.norm.sf(1.1 * abs(scores)), rtol=1e-5)
    np.testing.assert_allclose(np.minimum(*domain.locate(inner).tails(slice(1, 2)))[0], tails, rtol=1e-7)


@pytest.mark.parametrize("dependent", [False, True])
@pytest.mark.parametrize("mean", [1e7, 1e9])
def test_the_upper_tail_of_a_large_poisson_count(mean, dependent):
    scores = np.array([4.4, 4.6, 5, 7])
    for count, tail in zip(
        place(domain_of("poisson", (mean,), dependent), scores)["x"], stats.norm.sf(scores), strict=True
    ):
        masses = stats.poisson.pmf(count + np.arange(5 * mean**0.5), mean)
        assert masses[1:].sum() * (1 - 1e-5) < tail < masses.sum() * (1 + 1e-5)


@pytest.mark.parametrize(("name", "shapes"), DISCRETE)
def test_discrete_laws_in_both_tails(name, shapes):
    law, x = getattr(stats, name)(*shapes), place(domain_of(name, shapes), SCORES)["x"]
    atoms = np.arange(max(law.support()[0], -500), min(law.support()[1], 5000) + 1)
    masses = law.pmf(atoms)
    for score, tail, value in zip(SCORES[x < 2000], TAILS[x < 2000], x[x < 2000], strict=True):
        outside = masses[atoms < value if score < 0 else atoms > value].sum()
        assert outside <= tail <= outside + law.pmf(value)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("gamma", (2,)),
        ("exponnorm", (1.5,)),
        ("f", (5, 9)),
        ("truncnorm", (1, 40)),
        ("poisson", (7,)),
        ("geom", (0.1,)),
    ],
)
def test_shapes_that_depend_on_variables_give_the_tables_values(name, shapes):
    varying, fixed = (place(domain_of(name, shapes, dependent), SCORES)["x"] for dependent in (True, False))
    np.testing.assert_allclose(varying, fixed, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [("gamma", ([1, 2, 1],)), ("gamma", (list(range(1, 41)),)), ("rice", ([1, 3],)), ("binom", ([5, 50], 0.3))],
)
def test_vector_arguments_give_each_coordinate_its_mean(name, shapes):
    domain, u = domain_of(name, shapes, loc=0.1), (np.arange(2000) + 0.5) / 2000
    values = domain.place(UniformPoints(np.tile(u, (domain.dimension, 1)))).values
    np.testing.assert_allclose(values["x"].mean(axis=1), getattr(stats, name).mean(*shapes, loc=0.1), rtol=1e-3)
    assert np.isfinite(domain.log_density(values)).all()


def test_a_power_law_reaches_far_beyond_its_table():
    x = place(domain_of("zipf", (1.5,)), SCORES[-3:])["x"]
    np.testing.assert_allclose(stats.zipf.pmf(1, 1.5) * 2 / np.sqrt(x), TAILS[-3:], rtol=1e-6)


def test_a_law_too_wide_for_a_table_fails_by_name():
    with pytest.raises(JobFailed, match=r"betanbinom .* too wide"):
        place(domain_of("betanbinom", (5, 1.5, 1)), SCORES)
