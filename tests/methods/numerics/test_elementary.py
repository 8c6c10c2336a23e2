"""The kernels' own exponentials agree with NumPy's to rounding."""

import numpy as np

from integray.methods.numerics import elementary

ARGUMENTS = np.r_[0, np.geomspace(1e-12, 700, 500)]


def test_decay_is_the_exponential_of_minus_its_argument():
    np.testing.assert_allclose([elementary.decay(x) for x in ARGUMENTS], np.exp(-ARGUMENTS), rtol=1e-15)


def test_decay_levels_off_above_zero():
    assert elementary.decay(1e300) == elementary.decay(700.0) > 0


def test_exp_serves_both_signs_and_both_extremes():
    arguments = np.r_[-ARGUMENTS, ARGUMENTS]
    np.testing.assert_allclose(elementary.exp_of_array(arguments), np.exp(arguments), rtol=1e-15)
    assert elementary.exp_of_array(np.array([-800.0, 800.0])).tolist() == [0, np.inf]
