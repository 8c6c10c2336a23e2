"""The parts of annealing, each on a case with a known answer."""

import numpy as np
import pytest
from scipy import sparse, special, stats

from integray.methods.search.hamiltonian.chains import Chains
from integray.methods.search.hamiltonian.curvature import Pattern
from integray.methods.search.hamiltonian.fitting import Fit, fitted
from integray.methods.search.hamiltonian.reference import Factor, Reference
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
    reference = fitted(problem, Pattern.at(problem, np.zeros(SIZE)), rng.normal(size=SIZE), 10**5, rng).reference
    root = reference.place(np.eye(SIZE)) - reference.mean[:, None]
    np.testing.assert_allclose(reference.mean, 3, atol=0.05)
    np.testing.assert_allclose(np.linalg.eigvalsh(root.T @ precision @ root), 1, atol=0.05)


@pytest.mark.parametrize("is_dense", [False, True])
def test_a_widened_reference_has_the_density_of_its_draws(is_dense):
    rng = np.random.default_rng(1)
    precision = np.diag(np.arange(2.0, SIZE + 2)) + 0.5 * np.eye(SIZE, k=7) + 0.5 * np.eye(SIZE, k=-7) + 0.1 * is_dense
    plain = Reference(rng.normal(size=SIZE), Factor.of(sparse.csr_array(precision), rng.permutation(SIZE)))
    draws = plain.place(rng.normal(size=(SIZE, 20_000)))
    draws[3] *= 2
    wide = plain.widened_to(draws)
    root = wide.place(np.eye(SIZE)) - wide.mean[:, None]
    assert (root @ root.T)[3, 3] == pytest.approx(draws[3].var(), rel=0.01)
    expected = stats.multivariate_normal(wide.mean, root @ root.T).logpdf(draws[:, :5].T)
    np.testing.assert_allclose(wide.log_density(draws[:, :5]), expected, rtol=1e-9)
    np.testing.assert_allclose(wide.pull(draws[:, :5]), root.T @ draws[:, :5], atol=1e-12)
    assert Factor.of(sparse.csr_array(precision - 3 * np.eye(SIZE)), np.arange(SIZE)) is None


def log_gamma_and_a_poor_reference():
    problem = on_the_line("sum(5*x - exp(x))", 2)
    return problem, Fit.around(np.full(2, 1.3), Pattern.at(problem, np.zeros(2))).reference


def test_a_move_leaves_its_density_as_it_is():
    problem, reference = log_gamma_and_a_poor_reference()
    rng = np.random.default_rng(1)
    start = reference.whiten(np.log(rng.gamma(5, size=(2, 20_000))))
    chains = Chains(problem, reference, start)
    chances = [chains.move(1.0, 1.3, 3, rng) for _ in range(3)]
    assert 0.1 < min(chances) < 0.95
    assert stats.kstest(np.exp(reference.place(chains.scores)[0]), stats.gamma(5).cdf).pvalue > 1e-4


def test_annealing_weights_average_to_the_integral():
    problem, reference = log_gamma_and_a_poor_reference()
    rng = np.random.default_rng(1)
    chains = Chains(problem, reference, rng.normal(size=(2, 16_000)))
    weights = np.exp(chains.anneal(np.linspace(0, 1, 41)[1:], 0.8, rng))
    assert abs(weights.mean() - special.gamma(5) ** 2) < 5 * stats.sem(weights) < 0.1 * weights.mean()
