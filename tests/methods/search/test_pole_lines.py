"""What the lines to a formula's surfaces show of its poles."""

import numpy as np
import pytest

from integray.methods.search.queries import run_search
from integray.methods.search.summands.plan import SummandSearch
from support import problem_of

SQUARE = {"x": [0, 1], "y": [0, 1]}


def structure(integrand, seed=0):
    problem = problem_of({"integrand": integrand, "variables": SQUARE})
    with np.errstate(all="ignore"):
        return run_search(problem, SummandSearch(4096).search(problem, np.random.default_rng(seed)))


def excess(poles, volume):
    return sum(np.exp(pole.log_excess(np.log(volume))) for pole in poles)


@pytest.mark.parametrize("power", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("argument", ["x - 0.3", "x - y"])
def test_a_faint_pole_is_measured_beneath_a_broad_term(argument, power):
    poles = structure(f"exp(x) + 1e-3*abs({argument})**-{power}").poles
    distance = 1e-5
    exact = 2e-3 * distance ** (1 - power) * power / (1 - power)
    assert excess(poles, 2 * distance) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(
    ("logarithm", "base"), [("log({})", np.e), ("ln({})", np.e), ("log2({})", 2), ("log10({})", 10), ("log({}, 3)", 3)]
)
def test_every_logarithm_shows_its_pole(logarithm, base):
    poles = structure(logarithm.format("abs(x - y)")).poles
    assert excess(poles, 1e-5) == pytest.approx(1e-5 / np.log(base), rel=0.02)


@pytest.mark.parametrize(
    "integrand", ["1/((x - y)**2 + 1e-6)", "1 + (x < y)", "exp(-abs(x - 0.3))", "sin(x - y)/(x - y)"]
)
def test_a_ridge_a_step_a_kink_and_a_removable_zero_are_no_poles(integrand):
    assert excess(structure(integrand).poles, 1e-3) < 1e-15


@pytest.mark.parametrize("argument", ["x + y - 0.05", "(x - 0.5)**2 + (y - 0.5)**2 - 0.03**2"])
@pytest.mark.parametrize("seed", range(4))
def test_a_divergence_is_found_on_a_surface_that_few_lines_cross(argument, seed):
    assert structure(f"1 + 1e-6/abs({argument})", seed).divergent_row is not None
