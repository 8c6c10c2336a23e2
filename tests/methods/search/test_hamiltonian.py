"""The parts of annealing, each on a case with a known answer."""

import numpy as np
import pytest
from scipy import sparse, special, stats

from integray.methods.estimation.tallies import merge_all
from integray.methods.search.hamiltonian.chains import chains_of
from integray.methods.search.hamiltonian.curvature import Pattern
from integray.methods.search.hamiltonian.factor import Factor
from integray.methods.search.hamiltonian.fitting import Fit, Fitter
from integray.methods.search.hamiltonian.paths import Path
from integray.methods.search.smc.chains import Chains
from support import problem_of

SIZE = 40


def on_the_line(text, size):
    return problem_of({"log_integrand": text, "variables": {"x": {"bounds": ["-inf", "inf"], "size": size}}})


def chain_with_a_common_mean():
    problem = on_the_line("-sum(diff(x[1:])**2) - sum((x[1:] - x[0])**2)/2 - (x[0] - 3)**2/2", SIZE)
    steps, offsets = np.diff(np.eye(SIZE)[1:], axis=0), np.eye(SIZE)[1:] - np.eye(SIZE)[0]
    return problem, 2 * steps.T @ steps + offsets.T @ offsets + np.diag(np.eye(SIZE)[0])


def test_a_sparse_hessian_takes_a_few_gradients():
    problem, precision = chain_with_a_common_mean()
    points = np.random.default_rng(1).normal(size=(SIZE, 2))
    pattern = Pattern.at(problem, points[:, 0])
    assert pattern.gradients == 5
    np.testing.assert_allclose(
        pattern.matrix(pattern.measure(problem, points, np.ones(SIZE))).toarray(), precision, atol=1e-9
    )


def test_the_fit_to_a_normal_is_that_normal():
    problem, precision = chain_with_a_common_mean()
    rng = np.random.default_rng(1)
    pattern = Pattern.at(problem, np.zeros(SIZE))
    fit = Fitter(pattern, 8).fitted(problem, Fit.around(rng.normal(size=SIZE), pattern), 10**5, rng)
    root = fit.place(np.eye(SIZE)) - fit.mean[:, None]
    np.testing.assert_allclose(fit.mean, 3, atol=0.05)
    np.testing.assert_allclose(np.linalg.eigvalsh(root.T @ precision @ root), 1, atol=0.05)


@pytest.mark.parametrize("is_dense", [False, True])
def test_a_factor_colours_white_noise_and_refuses_an_indefinite_matrix(is_dense):
    precision = np.diag(np.arange(2.0, SIZE + 2)) + 0.5 * np.eye(SIZE, k=7) + 0.5 * np.eye(SIZE, k=-7) + 0.1 * is_dense
    factor = Factor.of(sparse.csr_array(precision), np.random.default_rng(1).permutation(SIZE))
    root = factor.colour(np.eye(SIZE))
    np.testing.assert_allclose(root.T @ precision @ root, np.eye(SIZE), atol=1e-12)
    np.testing.assert_allclose(factor.pull(np.eye(SIZE)), root.T, atol=1e-12)
    assert Factor.of(sparse.csr_array(precision - 3 * np.eye(SIZE)), np.arange(SIZE)) is None


def log_gamma_and_a_poor_flow(rng):
    problem = on_the_line("sum(5*x - exp(x))", 2)
    return problem, Fit.around(np.full(2, 1.3), Pattern.at(problem, np.zeros(2))).as_flow(rng)


@pytest.mark.parametrize("has_gradients", [True, False])
def test_a_move_leaves_its_density_as_it_is(has_gradients):
    rng = np.random.default_rng(1)
    problem, flow = log_gamma_and_a_poor_flow(rng)

    def measure(scores):
        found = chains_of(problem, flow, scores).now
        return found if has_gradients else found._replace(pulls=None)

    chains = Chains(measure, measure(flow.inverse(np.log(rng.gamma(5, size=(2, 20_000)))).scores))
    shares = [chains.move(1.0, np.full(20_000, 1.3), 3, rng).mean() for _ in range(3)]
    assert 0.1 < min(shares) < 0.95
    assert stats.kstest(np.exp(flow.forward(chains.now.scores).points[0]), stats.gamma(5).cdf).pvalue > 1e-4


def test_annealing_weights_average_to_the_integral():
    rng = np.random.default_rng(1)
    problem, flow = log_gamma_and_a_poor_flow(rng)
    path = Path(np.linspace(0, 1, 41), np.full(41, 0.8))
    weights = np.exp(path.annealed(chains_of(problem, flow, rng.normal(size=(2, 16_000))), rng))
    assert abs(weights.mean() - special.gamma(5) ** 2) < 5 * stats.sem(weights) < 0.1 * weights.mean()


def test_chains_that_come_back_show_that_a_flow_is_too_narrow_and_a_longer_path_mends_it():
    rng = np.random.default_rng(1)
    problem, flow = log_gamma_and_a_poor_flow(rng)
    direct = merge_all(Path.direct().tried(problem, flow, 10**6, rng) for _ in range(4))
    longer = merge_all(Path.after(direct, 60).tried(problem, flow, 10**6, rng) for _ in range(4))
    assert direct.unevenness > 3 * longer.unevenness > 0
