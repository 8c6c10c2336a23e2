"""Each solver on a case with a known answer."""

import numpy as np
import pytest

from integray.methods.solvers import differences, newton
from integray.methods.solvers.asking import at_hand, result_of
from integray.methods.solvers.bfgs import InverseHessian
from integray.methods.solvers.bisection import bisect, bisecting
from integray.methods.solvers.metropolis import accepts

HESSIAN = -np.array([[2.0, 0.5, -0.3], [0.5, 1.0, 0.2], [-0.3, 0.2, 3.0]])
TOP = np.array([0.3, 0.6, 0.5])
PLACES = np.random.default_rng(0).random((3, 4))
GRADIENTS = HESSIAN @ (PLACES - TOP[:, None])


def quadratic(points):
    offsets = np.moveaxis(points, 0, -1) - TOP
    return np.einsum("...i,ij,...j->...", offsets, HESSIAN, offsets) / 2


@pytest.fixture(params=[2**22, 1], ids=["one query", "an axis a query"])
def most_numbers(request, monkeypatch):
    monkeypatch.setattr(differences, "MOST_NUMBERS_A_QUERY", request.param)
    return request.param


def test_a_forward_difference_is_off_by_half_a_step_of_curvature(most_numbers):
    two_rows = at_hand(lambda points: np.stack([quadratic(points), points[1]]))
    values, slopes = result_of(differences.forward(two_rows, PLACES, 0.01))
    assert values == pytest.approx(np.stack([quadratic(PLACES), PLACES[1]]))
    assert slopes[0] == pytest.approx(GRADIENTS + 0.005 * HESSIAN.diagonal()[:, None])
    assert slopes[1] == pytest.approx(np.outer([0, 1, 0], np.ones(4)))


def test_central_differences_are_exact_for_a_quadratic(most_numbers):
    steps = 0.1 + PLACES[::-1]
    sides = result_of(differences.central_on_axes(at_hand(quadratic), PLACES, steps, quadratic(PLACES)))
    assert sides.first / steps == pytest.approx(GRADIENTS)
    assert sides.second / steps**2 == pytest.approx(np.outer(HESSIAN.diagonal(), np.ones(4)))


def test_the_hessian_along_oblique_moves_is_exact_and_costs_what_it_says(most_numbers):
    counts = []
    function = at_hand(lambda points: counts.append(points.shape[1]) or quadratic(points))
    place, moves = PLACES[:, 0], PLACES[:, 1:]
    along = result_of(differences.central(function, place, moves))
    assert result_of(differences.mixed(function, place, moves, along, most_numbers)) == pytest.approx(
        moves.T @ HESSIAN @ moves
    )
    assert (counts[0], sum(counts[1:])) == (2 * 3 + 1, 3 * 2)


def test_bisection_brackets_each_root_from_either_side():
    squares = np.array([2.0, 3.0])
    low, high = bisect(lambda x: x**2 < squares, np.zeros(2), np.array([2.0, -2.0]), 30)
    assert np.all((low**2 < squares) & (squares <= high**2))
    assert list(high - low) == [2**-29, -(2**-29)]


def test_a_solver_passes_on_what_its_function_asks():
    def is_short(points):
        return (yield points)

    solver = bisecting(is_short, np.zeros(1), np.ones(1), 3)
    assert [next(solver), solver.send(True), solver.send(False)] == [0.5, 0.75, 0.625]


def test_bfgs_learns_a_quadratic_from_conjugate_moves():
    inverse = InverseHessian(np.ones(3))
    for move in np.linalg.inv(np.linalg.cholesky(-HESSIAN)):
        inverse.update(move, -HESSIAN @ move, np.ones(3))
    assert inverse.times(GRADIENTS[:, 0]) == pytest.approx(TOP - PLACES[:, 0])
    inverse.update(np.ones(3), -np.ones(3), np.full(3, 4.0))
    assert inverse.times(np.ones(3)) == pytest.approx(0.25)


@pytest.mark.parametrize("wall", [1.0, 0.05])
def test_newtons_step_reaches_the_top_of_a_quadratic_within_its_walls(wall):
    start, steps = np.full(3, 0.2), np.array([[0.1, -0.1, 0.05]])
    values = quadratic((start + newton.stencil(3) * steps).T)[None]
    (move,) = newton.ascent(values, steps, -np.ones((1, 3)), np.array([[1.0, wall, 1.0]]))
    assert move[1] == pytest.approx(min(wall, 0.4))
    assert (HESSIAN @ (start + move - TOP))[[0, 2]] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("ratio", "chance"), [(0.3, 0.3), (2.0, 1.0), (np.nan, 0.0)])
def test_metropolis_accepts_with_the_ratio_as_its_chance(ratio, chance):
    share = accepts(np.full(10_000, np.log(ratio)), np.random.default_rng(0)).mean()
    assert share == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / 10_000))
