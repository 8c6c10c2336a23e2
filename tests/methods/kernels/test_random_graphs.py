"""Random formulas: both kernels and the derivatives agree with the reference."""

import random
import shutil
import subprocess

import numpy as np
import pytest

from integray.methods.formula import compile_value
from integray.methods.graph.derivatives import gradient
from integray.methods.graph.reductions import reduce
from integray.methods.kernels.device import Kernel
from support.devices import DEVICES, by_kernel, by_reference
from support.formulas import LOOPS, VARIABLES, names

# Each form keeps numbers moderate, so that rounding stays small. S is a number, V a vector of 3, and W a 3×3 matrix.
FORMS = {
    "S": """
        (S + S); (S - S); tanh(S*S); S/(1 + S**2); sin(S); cos(S); exp(-abs(S)); log1p(S**2); arctan(S); expit(S);
        max(S, S); where(S > S, S, S); logaddexp(S, S); norm_cdf(S); (1 + tanh(S)**2)**tanh(S); sqrt(1 + S**2);
        sum(V); mean(V); prod(tanh(V)); max(V); logsumexp(V); tanh(V @ V); V[1]; W[2, 0]; mean(W); norm(V + 9)/9
    """,
    "V": """
        (V + V); tanh(V*S); sin(V); cumsum(V)/2; cumprod(cos(V)); V[::-1]; roll(V, 1); [S, S, S]; tanh(W @ V);
        tanh(V @ W); W[1]; W[:, 2]; mean(W, axis=0); max(W, axis=1); append(S, V[1:]); exp(V - max(V)); min(V, S)
    """,
    "W": "(W + V); tanh(W*S); W.T; tanh(outer(V, V)); tanh(W @ W); cos(W)",
}
LEAVES = {"S": ["x", "y", "a", "v[0]"], "V": ["v", "v*y", "w"], "W": ["M", "(M*x)"]}


def expression(kind, depth, rng, leaves):
    if not depth:
        return f"({rng.choice(leaves[kind])})"
    form = rng.choice(FORMS[kind].split(";")).strip()
    parts = (expression(own, rng.randrange(depth), rng, leaves) if own in FORMS else own for own in form)
    text = "".join(parts)
    return f"array({text})" if form.startswith("[") else f"({text})"


def formula_of(seed):
    rng = random.Random(seed)
    within = LEAVES | {"S": [*LEAVES["S"], "t", "t", "v[k]", "k/3"], "V": [*LEAVES["V"], "u", "u"]}
    after = LEAVES | {"S": ["t"], "V": ["u"]}
    return "\n".join(
        [
            f"t = {expression('S', 3, rng, LEAVES)}",
            f"u = {expression('V', 3, rng, LEAVES)}",
            "for k in range(3):",
            f"  t = sin(t) + {expression('S', 4, rng, within)}/2",
            f"  u = cos(u) + {expression('V', 4, rng, within)}/2",
            f"{expression('S', 3, rng, after)} + {expression('S', 3, rng, LEAVES)} + sin(t)*u[0]",
        ]
    )


def with_gradient(text):
    formula = compile_value(text, names())
    (value,) = formula.results
    with value.graph.unlimited():
        value = reduce("sum", value) if value.shape else value
        inputs = [value.graph.input(name, own.shape[:-1]) for name, own in VARIABLES.items()]
        return [value, *gradient(value, inputs)]


@pytest.mark.parametrize("text", [*LOOPS, *map(formula_of, range(40))])
def test_the_gradient_agrees_with_differences(text):
    nodes = with_gradient(text)
    rng = np.random.default_rng(3)
    move = {name: rng.normal(size=values.shape) for name, values in VARIABLES.items()}
    slope = (by_reference(nodes, VARIABLES)[1:] * np.vstack(list(move.values()))).sum(axis=0)
    ahead, behind = (
        by_reference(nodes[:1], {name: values + step * move[name] for name, values in VARIABLES.items()})[0]
        for step in (1e-7, -1e-7)
    )
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-7, rtol=1e-4, atol=1e-5 * (1 + abs(ahead).max()))


@pytest.mark.slow
@pytest.mark.parametrize(("device", "seeds"), [("cpu", range(20)), ("gpu", range(20, 30))])
def test_kernels_agree_with_the_reference(device, seeds):
    for text in [*LOOPS, *map(formula_of, seeds)]:
        nodes = with_gradient(text)
        actual, expected = by_kernel(nodes, VARIABLES, device), by_reference(nodes, VARIABLES)
        np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-10, err_msg=text)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("nvcc"), reason="needs NVIDIA's compiler")
def test_nvidias_compiler_takes_the_code(tmp_path):
    every_function = (
        "sum([erfcx(x), erfinv(x), erfcinv(x), i0(x), i1(x), j0(x), y1(x), norm_ppf(x), gammaln(x), x % y])"
    )
    texts = [*(with_gradient(formula_of(seed)) for seed in range(3)), compile_value(every_function, names()).results]
    kernels = (
        Kernel(nodes, DEVICES["gpu"]).text.replace(" kernel(", f" kernel{at}(") for at, nodes in enumerate(texts)
    )
    (tmp_path / "kernels.cu").write_text("\n".join(kernels))
    subprocess.run(["nvcc", "--ptx", "kernels.cu"], cwd=tmp_path, check=True)
