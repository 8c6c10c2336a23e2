import numpy as np

from integray.methods.estimation.importance_weights import normalised


def test_weights_are_normalised_however_low_their_logarithms_are():
    assert normalised(np.array([-1e300, -1e300, -np.inf])).tolist() == [0.5, 0.5, 0.0]
