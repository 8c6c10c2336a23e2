"""The sparse flow: its Jacobian, its inverse, its gradients, and its fit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

from integray.methods.proposals.fits.flow_step import Sample, improved
from integray.methods.search.hamiltonian.factor import Factor
from integray.methods.search.hamiltonian.fitting import Fit

SIZE = 5


def normal_flow(rng):
    precision = np.eye(SIZE) + 0.2
    factor = Factor.of(sparse.csr_array(precision), rng.permutation(SIZE))
    return Fit(rng.normal(size=SIZE), factor, precision).as_flow(rng)


def bent(flow, rng, size):
    tables = ("means", "log_scales", "log_slopes")
    return replace(flow, **{name: rng.normal(0, size, getattr(flow, name).shape) for name in tables})


def jacobian(function, at, step=1e-6):
    moves = step * np.eye(len(at))
    return (function(at[:, None] + moves) - function(at[:, None] - moves)) / (2 * step)


def test_a_normal_fit_keeps_its_covariance():
    flow = normal_flow(np.random.default_rng(1))
    root = jacobian(lambda scores: flow.forward(scores).points, np.zeros(SIZE))
    np.testing.assert_allclose(np.linalg.inv(root @ root.T), np.eye(SIZE) + 0.2, atol=1e-7)


def test_the_inverse_the_jacobian_and_the_pull_agree_with_the_map():
    rng = np.random.default_rng(2)
    flow, scores = bent(normal_flow(rng), rng, 0.03), 2 * rng.normal(size=(SIZE, 40))
    passed = flow.forward(scores)
    back, pulls = flow.inverse(passed.points), flow.pull(passed, np.cos(passed.points))
    np.testing.assert_allclose(back.scores, scores, atol=1e-9)
    np.testing.assert_allclose(back.log_density, passed.log_density, atol=1e-8)

    def log_ratio(at):
        return np.sin((there := flow.forward(at)).points).sum(axis=0) - there.log_density

    for column in (0, 1, 39):
        root = jacobian(lambda at: flow.forward(at).points, scores[:, column])
        np.testing.assert_allclose(np.linalg.slogdet(root)[1], passed.log_jacobian[column], atol=1e-6)
        np.testing.assert_allclose(pulls[:, column], jacobian(log_ratio, scores[:, column]), atol=1e-5, rtol=1e-5)


def test_the_leading_rows_have_a_density_and_a_gradient_of_their_own():
    rng = np.random.default_rng(4)
    flow, scores = bent(normal_flow(rng), rng, 0.03), rng.normal(size=(SIZE, 1))
    surprise, push = flow.leading(flow.forward(scores), 2)
    root = jacobian(lambda at: flow.forward(at).points[flow.order], scores[:, 0])[:2, :2]
    assert surprise[0] == pytest.approx(np.linalg.slogdet(root)[1] - stats.norm.logpdf(scores[:2]).sum(), abs=1e-6)
    np.testing.assert_allclose(
        push[:, 0], jacobian(lambda at: flow.leading(flow.forward(at), 2)[0], scores[:, 0])[:2], atol=1e-5
    )


def test_natural_gradients_recover_another_flow():
    rng = np.random.default_rng(3)
    flow = normal_flow(rng)
    target, gaps, moves = bent(flow, rng, 0.05), [], 1e-6 * np.eye(SIZE)[..., None]
    for _ in range(25):
        passed = flow.forward(rng.normal(size=(SIZE, 256)))
        rises = [target.log_density(passed.points + own) - target.log_density(passed.points - own) for own in moves]
        gaps.append(np.mean(passed.log_density - target.log_density(passed.points)))
        flow = improved(flow, Sample(passed.points, passed.scores, flow.pull(passed, np.array(rises) / 2e-6)), 0.7)
    # A fit to as many draws of the target would stay near 165 coefficients / (2 × 256) in divergence.
    assert gaps[0] > 0.15 and abs(np.mean(gaps[-5:])) < 0.02
