"""Each kind of mass that sampling alone would miss, in forms other than those of the benchmark cases."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import integray
from integray.methods.algorithms.auto.candidates.tilted import Tilted
from integray.methods.algorithms.auto.recipe import AUTO
from support import normals, problem_of, solve, solve_by
from support.intervals import assert_near, covers
from support.results import assert_right, codes

CONFIDENCE = 1 - 1e-4
CANCELLED = sum(1 / ((k - 1) * math.factorial(k)) for k in range(2, 20))


def cube(size):
    return {"x": {"bounds": [0, 1], "size": size}}


def inputs(distribution, size, **arguments):
    return {"z": {"distribution": distribution, "size": size, **arguments}}


def auto(job, evaluations=2**17, **more):
    result = solve(job, method="auto", evaluations=evaluations, confidence=CONFIDENCE, **more)
    assert result.evaluations <= evaluations
    return result


@pytest.mark.parametrize(
    ("formula", "size", "exact"),
    [
        ("1 + exp(-sum((x - 0.7)**2)/1e-6)/(1e-3*sqrt(pi))**6", 6, 2),
        ("max(1, 1e15*exp(-1e3*sum(abs(x - 0.4)))/32)", 5, 2),
        ("where(x[0] < 0.5, 1, prod(norm_pdf(x, 0.8, 1e-3)))", 7, 1.5),
        ("1 + sum(norm_pdf(x[0], [0.2, 0.5, 0.9], 1e-6)*norm_pdf(x[1], [0.3, 0.1, 0.6], 1e-6))", 3, 4),
        ("1 - 0.5*prod(norm_pdf(x, 0.3, 0.002))", 4, 0.5),
        ("1 + 1e12*(sum(abs(x - 0.5)) < 0.001)", 4, 1 + 2**4 / 24),
        ("1 + 1e6*(abs(norm(x - 0.5) - 0.3) < 1e-6)", 2, 1 + 4 * math.pi * 0.3),
        ("x[0] > x[1] > x[2] > x[3] > x[4] > x[5] > x[6] > x[7]", 8, 1 / math.factorial(8)),
        ("1 + (x[0] + x[1] > 2.5)", 2, 1),
    ],
)
def test_narrow_term_beside_a_broad_one(formula, size, exact):
    assert_right(auto({"integrand": formula, "variables": cube(size)}), exact, within=0.01)


def test_narrow_box_beside_a_broad_term():
    """Its error is about 0.5%, and twice that on one seed in ten."""
    job = {"integrand": "x[0] + 1e12*all(abs(x - 0.6) < 0.005)", "variables": cube(6)}
    results = [auto(job, seed=seed) for seed in range(5)]
    for result in results:
        assert_right(result, 1.5)
    assert sorted(result.relative_error for result in results)[2] < 0.01


def test_narrow_term_in_a_log_integrand():
    formula = "logaddexp(sum(norm_logpdf(z, 0, 1)), sum(norm_logpdf(z, 3, 1e-4)))"
    job = {"log_integrand": formula, "variables": {"z": {"bounds": ["-inf", "inf"], "size": 12}}}
    assert_right(auto(job), 2, within=1e-4)


def test_term_too_small_to_be_sampled_is_in_the_error_bar():
    result = auto({"integrand": "1 + 1e-9*prod(norm_pdf(x, 0.6, 1e-3))", "variables": cube(5)})
    assert_right(result, 1 + 1e-9, within=1e-6)


def test_support_that_the_budget_cannot_reach_is_flagged():
    job = {"integrand": "1 + 1e40*(sum(abs(x - 0.5)) < 1e-5)", "variables": cube(8)}
    assert "not_converged" in codes(auto(job, evaluations=4000))


@pytest.mark.parametrize(
    ("formula", "variables", "exact"),
    [
        ("abs(x)**-0.7", {"x": [-1, 2]}, (1 + 2**0.3) / 0.3),
        ("abs(sin(x))**-0.5", {"x": [1, 1 + math.pi]}, special.beta(0.25, 0.5)),
        ("abs(x - 0.3)**-0.6*abs(y - 0.5)**-0.6", {"x": [0, 1], "y": [0, 1]},
         (0.3**0.4 + 0.7**0.4) * 2 * 0.5**0.4 / 0.16),
        ("exp(-sum(x**2))/abs(sum(x**2) - 1)**0.5", {"x": {"bounds": ["-inf", "inf"], "size": 2}},
         math.pi / math.e * (math.sqrt(math.pi) * (1 + special.erfi(1)))),
        ("1/((s - 8315)**2 + 1e-4)", {"s": [0, "inf"]}, 100 * (math.pi / 2 + math.atan(831_500))),
    ],
)  # fmt: skip
def test_pole_or_resonance_inside_the_range(formula, variables, exact):
    assert_right(auto({"integrand": formula, "variables": variables}), exact, within=2e-3)


def test_a_point_pole_is_always_covered_and_most_often_sharply():
    """No candidate bounds its weights, so about one run in five is rough."""
    job = {"integrand": "(norm(x - 0.5) < 0.5)/norm(x - 0.5)**1.5", "variables": cube(2)}
    results = [auto(job, seed=seed) for seed in range(5)]
    assert all(covers(result, 4 * math.pi * math.sqrt(0.5)) for result in results)
    assert sum(result.relative_error < 2e-3 and not result.warnings for result in results) >= 3


def test_each_output_has_its_own_edge():
    formula = "[(exp(x) - 1 - x)/x**2, x**-0.9, 1 + 1e12*exp(-1e12*x), x**2/(1 - cos(x)) - x**2/(1 - cos(x))]"
    result = auto({"integrand": formula, "variables": {"x": [0, 1]}})
    for output, exact in zip(result.outputs, [CANCELLED, 10, 2, 0], strict=True):
        assert output.interval[0] <= exact <= output.interval[1]
        assert output.standard_error <= 1e-3 * exact
    assert not result.warnings


def test_noise_at_an_edge_is_found_inside_a_thin_band():
    job = {"integrand": "1 + (exp(x[0]) - 1 - x[0])/x[0]**2*norm_pdf(x[1], 0.3, 1e-4)", "variables": cube(2)}
    assert_right(auto(job), 1 + CANCELLED, within=1e-3)


def test_overflow_far_beyond_the_mass_is_no_alarm():
    result = auto({"integrand": "x**2", "variables": {"x": {"distribution": "lognorm", "s": 9}}})
    assert_right(result, math.exp(162), within=1e-5)


DIRECTIONS = np.linalg.qr(np.random.default_rng(0).standard_normal((40, 40)))[0]
SCALES = 10.0 ** np.linspace(-3, 3, 40)


@pytest.mark.parametrize(
    ("job", "exact"),
    [
        ({"event": "max(abs(z)) > 5.5", "variables": inputs("norm", 60)}, 120 * special.ndtr(-5.5)),
        (
            {
                "event": "any(s*(A @ z - 6) > 0)",
                "variables": inputs("norm", 40),
                "parameters": {"A": DIRECTIONS.tolist(), "s": SCALES.tolist()},
            },
            -math.expm1(40 * special.log_ndtr(6.0)),
        ),
        ({"event": "sum(z) > 1e7", "variables": inputs("cauchy", 20)}, 20 / math.pi / 1e7),
        ({"event": "sum(z) >= 45", "variables": inputs("binom", 30, n=5, p=0.05)}, stats.binom.sf(44, 150, 0.05)),
        (
            {
                "event": "min(z) > 4 or sum(k) > 40",
                "variables": inputs("norm", 2) | {"k": inputs("poisson", 8, mu=1.5)["z"]},
            },
            special.ndtr(-4.0) ** 2 + stats.poisson.sf(40, 12),
        ),
    ],
    ids=["120 modes", "unlike scales", "one large jump", "discrete sum", "corner or count"],
)
def test_every_way_to_fail_is_counted(job, exact):
    assert_right(auto(job, evaluations=2**18), exact, within=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3])
def test_a_steep_way_to_fail_is_not_lost_beside_shallow_ones(seed):
    """The tiny curvature keeps the event from being read as a set of linear bounds."""
    job = {
        "event": "any(s*(A @ z + 1e-9*z**2 - 6) > 0)",
        "variables": inputs("norm", 40),
        "parameters": {"A": DIRECTIONS.tolist(), "s": SCALES.tolist()},
    }
    assert_right(auto(job, evaluations=2**18, seed=seed), 40 * special.ndtr(-6.0), within=0.005)


def test_a_thin_ring_is_sampled_well_where_one_axis_only_grazes_it():
    """With a channel along one axis alone, the error is typically 0.3%, and now and then 10%."""
    job = {"integrand": "1 + 1e6*(abs(norm(x - 0.5) - 0.3) < 1e-6)", "variables": cube(2)}
    assert np.median([auto(job, seed=seed).relative_error for seed in range(11, 16)]) < 0.0015


def chance_with_a_count(size, step, level):
    """Return P(z₀ + step × #{zᵢ > 0.5} > level)."""
    counts = np.arange(size)
    return stats.binom.pmf(counts, size - 1, special.ndtr(-0.5)) @ special.ndtr(step * counts - level)


SPHERE, COUNT = "sum((a + 0.26)**2)", "(b[0] + 0.93*sum(b[1:] > 0.5))"
SPHERE_OR_COUNT = stats.ncx2.sf(55.53, 8, 8 * 0.26**2) + chance_with_a_count(12, 0.93, 13.27)


@pytest.mark.parametrize(
    "event",
    [
        f"{SPHERE} > 55.53 or {COUNT} > 13.27",
        f"max({SPHERE}/55.53, {COUNT}/13.27) > 1",
        f"sqrt({SPHERE}) > sqrt(55.53) or exp({COUNT}/4) > exp(13.27/4)",
    ],
    ids=["or", "max", "bent"],
)
def test_a_branch_that_no_gradient_shows_has_a_tilt_of_its_own(event):
    """It holds 27% of the probability. Under a shifted normal its weights have a relative variance of thousands."""
    result = auto({"event": event, "variables": normals(8, "a") | normals(12, "b")}, 2**16, seed=1500185)
    assert_right(result, SPHERE_OR_COUNT, within=0.05)


def test_a_black_box_is_read_for_a_branch_that_no_gradient_shows():
    def limit_state(a, b):
        count = b[..., 0] + 0.93 * np.sum(b[..., 1:] > 0.5, axis=-1)
        return 1 - np.maximum(np.sum((a + 0.26) ** 2, axis=-1) / 55.53, count / 13.27)

    variables = normals(8, "a") | normals(12, "b")
    result = integray.probability(limit_state=limit_state, variables=variables, trace=False, evaluations=2**16, rng=1)
    assert_right(result, SPHERE_OR_COUNT, within=0.05)


@pytest.mark.parametrize(
    "limit_state", ["1 - max(min(a)/3.874, norm(b)/8.868)", "min([1 - min(a)/3.874, 1 - norm(b)/8.868])/2"]
)
def test_a_way_to_fail_is_not_masked_by_one_that_is_nearer_at_most_points(limit_state):
    exact = special.ndtr(-3.874) ** 2 + stats.chi.sf(8.868, 16)
    assert_right(
        auto({"limit_state": limit_state, "variables": normals(2, "a") | normals(16, "b")}), exact, within=0.05
    )


@pytest.mark.parametrize(
    ("side", "variables", "law"),
    [
        (lambda b: b.sum(axis=-1), {"distribution": "expon", "size": 8}, stats.gamma(8)),
        (lambda b: (b**2).sum(axis=-1), {"distribution": "norm", "loc": 0.3, "size": 8}, stats.ncx2(8, 0.72)),
    ],
    ids=["a skewed sum", "a sphere"],
)
def test_a_black_box_loses_no_way_to_fail_behind_another(side, variables, law):
    """Each has a probability of 1e-8. At typical points the first is at half its level, and the second far lower."""
    first, second = stats.gamma(40).isf(1e-8), law.isf(1e-8)

    def limit_state(a, b):
        return 1 - np.maximum(a.sum(axis=-1) / first, side(b) / second)

    variables = {"a": {"distribution": "gamma", "a": 4, "size": 10}, "b": variables}
    options = {"trace": False, "evaluations": 2**16, "confidence": CONFIDENCE, "rng": 0}
    assert_right(integray.probability(limit_state=limit_state, variables=variables, **options), 2e-8)


def test_a_branch_whose_level_rests_on_a_few_points_does_not_pass_for_negligible():
    event = "a[0] + 0.47*sum(a[1:] > 0.5) > 6.59 or b[0] + 0.95*sum(b[1:] > 0.5) > 14.889"
    variables = normals(2, "a") | normals(12, "b")
    exact = chance_with_a_count(2, 0.47, 6.59) + chance_with_a_count(12, 0.95, 14.889)
    result = auto({"event": event, "variables": variables}, 2**15, seed=1500101)
    assert result.warnings or result.interval[0] <= exact <= result.interval[1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_steep_black_box_is_swept_for_a_second_peak(seed):
    """It is taken for a posterior, but one that a Gaussian fits, so no tempered run would come to look."""
    centres = np.array(
        [
            [0.28, 0.75, 0.20, 0.29, 0.59, 0.22, 0.26, 0.28, 0.24, 0.84],
            [0.69, 0.33, 0.49, 0.30, 0.40, 0.79, 0.19, 0.29, 0.34, 0.82],
        ]
    )
    peaks = [stats.norm(centre, width) for centre, width in zip(centres, (0.078, 0.035), strict=True)]

    def density(x):
        return sum(peak.pdf(x).prod(axis=-1) for peak in peaks)

    result = integray.integrate(density, [(0, 1)] * 10, trace=False, evaluations=2**18, rng=seed, confidence=0.9999)
    assert_right(result, sum((peak.cdf(1) - peak.cdf(0)).prod() for peak in peaks), within=0.01)


def inside_one_term(centres, masses, width=1e-3):
    """Return a formula for 1 and some peaks, under a root that hides its summands. They overlap the 1 by under 1e-7."""
    peaks = (f"{mass}*prod(norm_pdf(x, {centre}, {width}))" for centre, mass in zip(centres, masses, strict=True))
    return f"sqrt(1 + ({' + '.join(peaks)})**2)"


@pytest.mark.parametrize(
    ("formula", "law", "exact"),
    [
        ("(1 + k)*" + inside_one_term([0.7], [1]), {"distribution": "poisson", "mu": 3}, 8),
        (inside_one_term([0.7], ["(k == 4)*32"]), {"distribution": "geom", "p": 0.5}, 3),
        (inside_one_term(["0.3 + 0.4*k"], [1]), {"distribution": "bernoulli", "p": 0.3}, 2),
        (inside_one_term(["0.2*k"], [1]), {"distribution": "poisson", "mu": 2, "truncate": [1, 3]}, 2),
    ],
    ids=["at every atom", "at one atom", "one for each atom", "truncated"],
)
def test_a_peak_inside_a_term_is_found_beside_a_discrete_variable(formula, law, exact):
    assert_right(auto({"integrand": formula, "variables": cube(4) | {"k": law}}), exact, within=0.01)


def test_dozens_of_peaks_inside_a_term_are_found_or_warned_of():
    centres = np.random.default_rng(0).uniform(0.1, 0.9, (36, 4)).tolist()
    job = {"integrand": inside_one_term(centres, [1 / 36] * 36), "variables": cube(4)}
    assert_right(auto(job, 2**19), 2, within=1e-3)
    assert "not_converged" in codes(auto(job, 2**16))


def test_a_tilt_does_not_starve_a_rare_outcome_that_training_never_drew():
    variables = {"z": {"distribution": "norm"}, "k": {"distribution": "bernoulli", "p": 2e-4}}
    recipe = replace(AUTO, tiers=((Tilted(),),))
    for seed in range(4):
        result = solve_by(recipe, {"integrand": "exp(z)", "variables": variables}, evaluations=2**14, seed=seed)
        assert_near(result, math.exp(0.5))


@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
def test_heavy_tails_under_a_peak_that_no_pilot_tried_are_not_lost_in_silence():
    def cauchy(x, u):
        return (1 + u.sum(axis=-1) / 27) / (1 + (x - [2, 18, -5]) ** 2).prod(axis=-1)

    variables = {"x": {"bounds": ["-inf", "inf"], "size": 3}, "u": {"bounds": [0, 1], "size": 27}}
    for seed in range(4):
        result = integray.integrate(cauchy, variables, trace=False, evaluations=4096, seed=seed)
        assert result.warnings or abs(result.estimate - 1.5 * math.pi**3) < 4 * result.standard_error


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize(("p", "change"), [(2e-6, 17), (3e-6, -1), (1 - 2e-6, 0.5)])
def test_an_outcome_too_rare_to_be_drawn_is_in_the_error_bar(p, change, trace):
    variables = {"x": (0, 1), "k": stats.bernoulli(p)}
    result = integray.integrate(
        lambda x, k: np.exp(x) * (1 + change * k), variables, trace=trace, evaluations=2**16, rng=1
    )
    exact = (math.e - 1) * (1 + change * p)
    assert_near(result, exact)
    assert result.standard_error < 10 * min(p, 1 - p) * abs(change) * exact and not result.warnings


@pytest.mark.parametrize("field", ["integrand", "log_integrand"])
@pytest.mark.parametrize(
    ("averaged", "exact"),
    [
        ("1 + 1e12*(z[0] > 5)", 1 + 1e12 * special.ndtr(-5 * 2**0.5)),
        ("1e-6 + exp(-(z[1]/1e-6)**2)", 2e-6),
        ("sqrt(1e-12 + exp(-(z[1]/1e-6)**2))", None),
    ],
)
def test_a_narrow_term_of_an_expectation_is_found(field, averaged, exact):
    """Under this integrand, each coordinate is normal with variance 1/2."""
    if exact is None:
        nodes = np.linspace(-12e-6, 12e-6, 1001)
        exact = 1e-6 + np.trapezoid(np.sqrt(1e-12 + np.exp(-((nodes / 1e-6) ** 2))) - 1e-6, nodes) / math.sqrt(math.pi)
    text = {"integrand": "exp(-sum(z**2)/2)", "log_integrand": "-sum(z**2)/2"}[field]
    count = {"k": {"distribution": "poisson", "mu": 3}}  # which keeps a tensor train from doing it
    mean = auto({field: text, "variables": normals(3) | count, "expectations": {"g": averaged}}).expectations["g"]
    assert covers(mean, exact)
    assert mean.standard_error < 0.01 * exact


def test_ordinary_expectations_leave_a_posterior_its_one_row():
    averaged = {"shift": "z[0] + exp(5*z[1])*z[2]", "chance": "z[0] > 4", "either": "where(z[0] > 0, 1, z[1])"}
    job = {"log_integrand": "-sum(z**2)", "variables": normals(3), "expectations": averaged}
    assert problem_of(job).steering_expectations == 0


@pytest.mark.parametrize("method", ["auto", "plain"])
def test_an_expectation_that_no_point_shows_is_not_given_as_zero_without_a_word(method):
    job = {"log_integrand": "-50*z**2", "variables": normals(None), "method": method, "evaluations": 2**14}
    assert "no_signal" in codes(solve(job, expectations={"mean": "z", "far": "z > 9"}))
    assert not codes(solve(job, expectations={"mean": "z", "near": "z > 0.1"}))


PARENT = {"g": {"distribution": "gamma", "a": 4}}
STUDENT = {"distribution": "multivariate_t", "shape": [[1, 0.5], [0.5, 2]], "df": 4, "size": 2}


@pytest.mark.parametrize(
    ("variables", "coordinate", "marginal"),
    [
        ({"y": STUDENT}, "y[0]", stats.t(4)),
        ({"y": {"distribution": "dirichlet", "alpha": [2, 3, 1]}}, "y[1]", stats.beta(3, 3)),
        (PARENT | {"y": {"distribution": "expon", "scale": "1/g"}}, "y", stats.lomax(4)),
    ],
)
def test_a_thin_ridge_in_a_built_distribution_is_followed(variables, coordinate, marginal):
    job = {"integrand": f"1 + norm_pdf({coordinate}, 0.4, 3e-5)", "variables": variables | cube(2)}
    result = auto(job)
    assert covers(result, 1 + marginal.pdf(0.4)) and result.relative_error < 0.03


def test_a_ridge_that_no_zoom_can_follow_is_not_taken_for_a_peak():
    result = auto({"integrand": "1 + norm_pdf(sin(3*x[0]) + exp(x[1]), 2, 1e-6)", "variables": cube(30)})
    assert "not_converged" in codes(result)


@pytest.mark.parametrize(
    "beside",
    [
        {"w": {"distribution": "dirichlet", "alpha": [1, 2, 3]}},
        PARENT | {"w": {"distribution": "gamma", "a": "g"}},
        PARENT | {"w": {"distribution": "norm", "truncate": ["-g", "g"]}},
        normals(12, "w"),
    ],
)
def test_a_peak_inside_a_term_is_found_beside_any_variables(beside):
    text = "sqrt(1 + 1e16*exp(-((x[0] - 0.3)/1e-4)**2 - ((x[1] - 0.6)/1e-4)**2))"
    root = math.sqrt(1 + 1e16)
    exact = 1 + 1e-8 * math.pi * (2 * (root - 1) - 2 * math.log((1 + root) / 2))
    result = auto({"integrand": text, "variables": cube(2) | beside}, 2**18)
    assert covers(result, exact) or result.estimate == pytest.approx(exact, rel=1e-9)
    assert result.relative_error < 0.03


@pytest.mark.parametrize(("count", "seed"), [(9, 1), (9, 4), (14, 0), (14, 2)])
def test_a_term_that_is_narrow_in_a_latent_count_keeps_its_mass(count, seed):
    variables = PARENT | {"k": {"distribution": "poisson", "mu": "g"}} | cube(1) | normals(10)
    text = f"1 + 1e4*exp(-((k - {count})/0.03)**2 - ((x[0] - 0.3)/1e-4)**2)"
    result = auto({"integrand": text, "variables": variables}, 2**15, seed=seed)
    assert covers(result, 1 + math.sqrt(math.pi) * stats.nbinom.pmf(count, 4, 1 / 2)) and result.relative_error < 0.01


def test_a_peak_within_a_function_of_a_sum_is_a_summand_of_its_own():
    """In 40 dimensions there is no search by bounds. The logarithm's integral is a polylogarithm's series."""
    exact = 1 + 1e5 * 1e-5 * math.sqrt(math.pi) * sum(-((-0.5) ** k) / k**1.5 for k in range(1, 60))
    job = {"integrand": "1 + 1e5*log1p(exp(-((x[7] - 0.3)/1e-5)**2)/2)", "variables": cube(40)}
    assert_right(auto(job, 2**15), exact, within=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_tensor_train_is_tested_at_the_lightest_mode(seed):
    """A surrogate's test points are thinned, and only one of them stands for this peak."""
    job = {"integrand": "(z < 1) + 30*exp(-((z - 1.6)/2e-5)**2)", "variables": normals(None)}
    exact = special.ndtr(1) + 30 * 2e-5 * math.sqrt(math.pi) * stats.norm.pdf(1.6)
    result = solve_by(AUTO.without("summands"), job, method="auto", evaluations=2**14, confidence=CONFIDENCE, seed=seed)
    assert covers(result, exact) or result.estimate == pytest.approx(exact, rel=1e-9)
