"""A function is handed no more points than it has the memory for."""

import numpy as np
import pytest

import integray
from integray.methods.problem.python import portions

DATA = np.random.default_rng(0).normal(size=50_000)


def run(function, **more):
    return integray.integrate(function, -0.01, 0.01, method="plain", evaluations=2**16, seed=1, **more)


def test_a_likelihood_of_many_rows_gets_few_points_and_gives_the_same_bits(monkeypatch):
    counts = []

    def likelihood(mu):
        counts.append(len(mu))
        spare = np.empty((len(mu), len(DATA)))  # as large as the residuals, but quick since it is never filled
        return np.exp(-((DATA[:50] - mu[:, None]) ** 2).mean(axis=1)) + 0 * len(spare)

    def roomy(mu):
        counts.append(len(mu))
        return np.exp(-((DATA[:50] - mu[:, None]) ** 2).mean(axis=1))

    monkeypatch.setattr(portions, "_BYTES_A_CALL", portions._BYTES_A_CALL / 4)
    in_portions = run(likelihood)
    assert max(counts) * DATA.nbytes < portions._BYTES_A_CALL
    whole = run(roomy)
    assert max(counts) == 1024
    assert (in_portions.estimate, in_portions.variance) == (whole.estimate, whole.variance)


def test_an_expectation_is_handed_portions_too():
    counts = []

    def wide(x):
        counts.append(len(x))
        return x + 0 * len(np.empty((len(x), len(DATA))))

    integray.integrate("1", {"x": (0, 1)}, expectations={"x": wide}, method="plain", evaluations=10_000)
    assert max(counts) * DATA.nbytes < 2**27


def test_data_that_another_library_holds_is_judged_by_its_length():
    class Tensor:
        shape = (50_000, 3)

        def __dlpack__(self): ...

    data, counts = Tensor(), []

    def likelihood(mu):
        counts.append(len(mu))
        return mu * 0 + len(data.shape)

    run(likelihood)
    assert max(counts) * DATA.nbytes < 2**27


def test_a_failure_in_a_later_portion_names_its_point():
    def fragile(x):
        if np.any(x > 0.00999):
            raise ValueError("too far")
        return x + 0 * len(np.empty((len(x), len(DATA))))

    with pytest.raises(integray.JobFailed, match=r"at x = 0\.00999"):
        run(fragile)
