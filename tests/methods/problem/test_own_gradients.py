"""Black boxes in PyTorch and JAX bring their own gradients, and see few shapes of batch."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import integray

pytestmark = [pytest.mark.slow, pytest.mark.long]

Y = np.random.default_rng(5).normal(0, math.hypot(2, 1), 130)
PRIORS = {"tau": stats.expon(), "z": {"distribution": "norm", "size": len(Y)}}
X = np.random.default_rng(1).normal(size=(30, 3))


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def assert_annealed(log_likelihood, **options):
    def marginal(tau):
        return np.exp(stats.norm.logpdf(Y, 0, math.hypot(tau, 1)).sum() + 280) * stats.expon.pdf(tau)

    result = integray.evidence(log_likelihood, PRIORS, evaluations=2**17, rng=1, **options)
    assert (result.diagnostics["chosen"], result.warnings) == ("annealed", [])
    assert "opaque_because" in result.diagnostics
    error = result.log_estimate - math.log(integrate.quad(marginal, 0.5, 6)[0]) + 280
    assert abs(error) < 4.5 * result.relative_error < 0.05


def test_pytorch_is_given_tensors_and_its_gradient_is_used(torch):
    def log_likelihood(tau, z, y):
        return torch.distributions.Normal(tau[:, None] * z, 1.0).log_prob(y).sum(1)

    assert_annealed(log_likelihood, parameters={"y": Y})


def test_jax_that_cannot_be_read_still_brings_its_gradient():
    import jax.numpy as jnp

    assert_annealed(lambda tau, z: -jnp.sort((Y - tau[:, None] * z) ** 2 + math.log(2 * math.pi)).sum(axis=1) / 2)


@pytest.mark.parametrize("form", ["one point", "module", "single precision", "converting"])
def test_ways_of_writing_pytorch(torch, form):
    data = torch.tensor(X, dtype=torch.float32 if form == "single precision" else torch.float64)
    layer = torch.nn.Linear(3, 30, bias=False).double()
    layer.weight.data = data.double()
    function = {
        "one point": lambda b: -torch.sum(torch.mv(data, b) ** 2) / 2,
        "module": lambda b: -layer(b).square().sum(-1) / 2,
        "single precision": lambda b: -torch.matmul(b, data.T).square().sum(-1) / 2,
        "converting": lambda b: -(torch.as_tensor(b) @ data.T).square().sum(-1) / 2,
    }[form]
    result = integray.evidence(
        function, {"b": {"distribution": "norm", "size": 3}}, method="annealed", evaluations=8000, rng=1
    )
    assert abs(result.log_estimate + np.linalg.slogdet(np.eye(3) + X.T @ X)[1] / 2) < 4.5 * result.relative_error < 0.1


def test_a_gradient_that_misses_a_part_is_not_used(torch):
    with pytest.raises(integray.InvalidJob, match="needs gradients"):
        integray.evidence(lambda b: -torch.square(b.detach() - 1) - b**2, {"b": stats.norm()}, method="annealed")


@pytest.mark.parametrize("library", ["jax.numpy", "torch"])
def test_batches_have_few_lengths(library):
    module, lengths = pytest.importorskip(library), set()

    def log_likelihood(b):
        lengths.add(len(b))
        return -module.square(module.asarray(b) * 30 - 1).sum(1)

    integray.evidence(log_likelihood, {"b": {"distribution": "norm", "size": 3}}, evaluations=2**16, trace=False, rng=1)
    assert len(lengths) <= 6
