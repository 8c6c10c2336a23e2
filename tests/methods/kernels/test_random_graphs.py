"""Random formulas: both kernels and the derivatives agree with the reference."""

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
from support.graphs import formula_of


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
