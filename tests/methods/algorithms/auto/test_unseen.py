"""Mass beyond a pilot's weights is charged to the row that has it."""

from dataclasses import replace

import numpy as np
import pytest

from integray.methods.algorithms.auto.unseen import Unseen
from integray.methods.point_sets.lattice import LatticePoints
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.proposal import Uniform
from integray.methods.search.summands.poles import Pole

COUNTED = ImportanceSampler.in_powers_of_two(Uniform(), 1024, 8)


def measured(heights, volumes):
    """Points with these heights, as (rows, points), each standing for a share of the cube."""
    logs = np.log(heights)
    count = len(volumes)
    return Draws(
        np.zeros((1, count)), logs, np.ones_like(logs), np.empty((0, count)), -np.log(volumes), np.zeros(count)
    )


def unseen(validation):
    """The pilot saw only weights of 1."""
    zeros = np.zeros(len(validation.logs))
    return Unseen.of(COUNTED, zeros[:, None], zeros, validation, zeros)


def test_a_spike_that_the_run_will_miss_is_an_error_of_its_mass_in_its_own_row():
    spike = unseen(measured([[1, 1], [1, 1e10]], [1, 1e-12]))
    assert np.exp(spike.log_errors(spike.missed)) == pytest.approx([0, 0.01])
    assert not spike.met.any()


def test_a_spike_that_the_run_will_meet_adds_its_variance():
    spike = unseen(measured([[1, 10]], [1, 0.01]))
    assert np.exp(spike.log_errors(spike.met)) == pytest.approx([np.sqrt(0.01 * (10 - 1) ** 2 / 1024)])
    assert not spike.missed.any()


def test_an_overrated_mode_does_not_make_measured_mass_look_slight():
    mode = Draws.stand_ins(np.zeros((1, 1)), np.zeros(1), np.log([1000.0]), np.zeros(1))
    assert unseen(Draws.joined([measured([[1, 1e10]], [1, 1e-12]), mode])).variance == pytest.approx((0.01 / 1.01) ** 2)


def test_a_mode_out_of_reach_counts_by_its_share_of_all_the_mass():
    mode = Draws.stand_ins(np.zeros((1, 1)), np.log([1e10]), np.zeros(1), np.zeros(1))
    assert unseen(Draws.joined([measured([[1]], [1]), mode])).variance == pytest.approx(0.5**2)


def beside_a_pole(counted, axes):
    """The pole is |t|^(-1/2), whose slope against the logarithm of t is half of that."""
    pole = Pole(0, np.array(axes), 0.5, np.log(0.5), np.zeros((3, 2)), extent=2, share=1)
    return unseen(measured([[1]], [1])).with_poles(counted, [pole])


def test_the_run_misses_what_a_pole_has_above_its_nearest_point():
    distance = 1 / (2 * COUNTED.size)
    assert np.sqrt(beside_a_pole(COUNTED, [0]).missed) == pytest.approx([2 * np.sqrt(distance)])


def test_a_lattice_misses_more_of_a_diagonal_pole_since_its_points_are_in_line():
    lattice = LatticePoints(korobov_order=2)
    size = COUNTED.set_size
    points = lattice.uniforms(3, 0, np.array([[0, 0, size]]), np.array([size]))
    distances = np.unique(np.round((points[0] - points[2]) % 1, 9))
    on_a_lattice = replace(COUNTED, point_set=lattice)
    across, diagonal = (beside_a_pole(on_a_lattice, axes).missed for axes in ([0], [0, 2]))
    assert len(distances) < size
    assert diagonal == pytest.approx(across * size / len(distances))
