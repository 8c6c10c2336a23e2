"""Mass beyond a pilot's weights is charged to the row that has it."""

import numpy as np
import pytest

from integray.methods.algorithms.auto.unseen import Unseen
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.proposal import Uniform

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
