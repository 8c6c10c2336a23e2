"""Every row of the table: its code and its derivative agree with `evaluate`."""

import itertools

import numpy as np
import pytest

from integray.methods.graph import OPS
from integray.methods.graph.derivatives import NoDerivative, gradient
from integray.methods.kernels.writer import NotCompilable
from support.devices import DEVICES, by_kernel, by_reference
from support.graphs import named, node_of

AWKWARD = [0.0, -0.0, 1.0, -1.0, 0.5, 2.0, -3.0, 7.25, 1e-310, 1e-200, 1e-9, 40.0, -40.0, 709.5, -745.0, 1e9, 1e300]
AWKWARD += [np.inf, -np.inf, np.nan]
ELEMENTWISE = [name for name, op in OPS.items() if op.kind == "elementwise"]
# What a GPU job is refused for. Its library has none of these.
NOT_ON_A_GPU = {
    "dawsn",
    "loggamma",
    "psi",
    "binom",
    "gammainc",
    "gammaincc",
    "betainc",
    "k0",
    "k1",
    "i0e",
    "i1e",
    "k0e",
}
NOT_ON_A_GPU |= {"k1e", "jv", "yv", "iv", "kv", "exp1", "expi", "spence", "ellipk", "ellipe"}


@pytest.mark.slow
@pytest.mark.parametrize("device", DEVICES)
def test_code_agrees_with_the_reference(device):
    lacking = set()
    for name in (name for name in ELEMENTWISE if OPS[name].code):
        node, inputs = node_of(name)
        rng = np.random.default_rng(1)
        ordinary = np.hstack([rng.uniform(0, 1, (len(inputs), 100)), rng.normal(0, 4, (len(inputs), 200))])
        awkward = np.array(list(itertools.product(AWKWARD, repeat=len(inputs)))).T
        if name == "normal_score":
            ordinary = awkward = np.r_[rng.uniform(0, 1, 100), 10 ** rng.uniform(-300, -1, 100), 0, 1][None]
        variables = named(np.hstack([ordinary, awkward]))
        try:
            # The first row is NaN only where the kernel has doubts.
            marks, actual = by_kernel([node.graph.constant(0), node], variables, device)
        except NotCompilable:
            lacking.add(name)
            continue
        sure = ~np.isnan(marks)
        assert sure[:100].all(), name
        (expected,) = by_reference([node], variables)
        # Beside a zero of an oscillating function, two libraries agree only in absolute terms.
        oscillates = name in ("j0", "j1", "y0", "y1", "sinc", "betaln", "gammaln")
        np.testing.assert_allclose(actual[sure], expected[sure], 2e-12, 1e-11 if oscillates else 1e-305, err_msg=name)
    assert lacking == (NOT_ON_A_GPU if device == "gpu" else set())


@pytest.mark.parametrize("name", [name for name in ELEMENTWISE if OPS[name].derivative])
def test_derivative_agrees_with_differences(name):
    node, inputs = node_of(name)
    points = np.random.default_rng(2).uniform(0.1, 0.9, (len(inputs), 40)) + (name in ("arccosh", "hurwitz_zeta"))
    checked = 0
    for place, variable in enumerate(inputs):
        try:
            (exact,) = by_reference(gradient(node, [variable]), named(points))
        except NoDerivative:
            continue
        step = 1e-6 * (np.arange(len(inputs)) == place)[:, None]
        ahead, behind = (by_reference([node], named(points + side))[0] for side in (step, -step))
        np.testing.assert_allclose(exact, (ahead - behind) / 2e-6, rtol=1e-6, atol=1e-7)
        checked += 1
    assert checked
