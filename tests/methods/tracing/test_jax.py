"""JAX functions are read as graphs, in double precision."""

import numpy as np
import pytest
from scipy import stats

import integray

pytestmark = [pytest.mark.slow, pytest.mark.long]
MATRIX = np.arange(12.0).reshape(4, 3) / 10
BODIES = [
    "jnp.sum(jnp.logaddexp(0, MATRIX @ x))",
    "jax.nn.logsumexp(x) + jax.nn.sigmoid(x[0])*jax.scipy.special.gammaln(1 + x[1]**2)",
    "jnp.where(x[0] > 0, x[1:].max(), jnp.cumsum(x[::-1])[1]) + (x > 0).sum()",
    "jnp.einsum('ij,kj,k->', jnp.outer(x, x), MATRIX, MATRIX[:, 0])",
    "jnp.concatenate([x, jnp.asarray(x).at[1].set(2.0)])[np.array([4, 0, 5])].prod()",
    "jax.lax.scan(lambda s, e: (jnp.tanh(s + e), s), 0.1, x, reverse=True)[1] @ x",
    "jax.scipy.stats.multivariate_normal.logpdf(MATRIX[1], x, jnp.eye(3) + jnp.outer(x, x))",
    "jax.scipy.linalg.solve_triangular(jnp.eye(3)*3 + jnp.outer(x, x), x, trans=1, lower=True).sum()",
    "jax.scipy.linalg.solve_triangular(jnp.eye(3)*3 + jnp.outer(x, x + 1), x).sum()",
    "jax.scipy.stats.norm.logcdf(x).sum() + jax.jit(lambda y: jnp.clip(y, 0, 1).mean())(x)",
]


def function_of(body):
    import jax

    return eval(f"lambda x: {body}", {"jax": jax, "jnp": jax.numpy, "np": np, "MATRIX": MATRIX})


@pytest.mark.parametrize("body", BODIES)
def test_the_graph_gives_the_functions_values(body):
    options = {"method": "sobol", "evaluations": 64, "vectorized": False, "rng": 1}
    variables = {"x": stats.norm(np.zeros(3))}
    read, called = (integray.expectation(function_of(body), variables, trace=own, **options) for own in (True, False))
    assert read.diagnostics["integrand"] == "graph", read.diagnostics["opaque_because"]
    assert read.estimate == pytest.approx(called.estimate, rel=1e-11)


def test_a_step_with_no_rule_leaves_a_black_box():
    function = function_of("jax.lax.while_loop(lambda y: y < 3, lambda y: y + 1, x[0])")
    result = integray.integrate(function, {"x": {"bounds": [0, 1], "size": 2}}, method="sobol", evaluations=64, rng=1)
    assert "while" in result.diagnostics["opaque_because"]
    assert result.estimate == pytest.approx(3.5, abs=0.05)


def test_it_brings_its_derivative():
    import jax.numpy as jnp

    options = {"parameters": {"a": 1.0}, "derivatives": ["a"], "evaluations": 2**14, "rng": 1}
    result = integray.integrate(lambda x, a: jnp.exp(a * x), {"x": (0, 1)}, **options)
    assert result.diagnostics["derivative_rules"] == {"a": "exact"}
    assert result.derivatives["a"].estimate == pytest.approx(1, abs=1e-9)
