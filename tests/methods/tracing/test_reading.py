"""Python functions as they are written become graphs with the same values. Any other stays a black box, untouched."""

import cmath
import functools
import math
import random
import subprocess
import threading
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy import exp
from scipy import linalg, special, stats
from scipy.spatial.distance import cdist

import integray
from integray.api_schemas.errors import JobFailed, validated
from integray.api_schemas.job import Job
from integray.methods.graph import walk
from integray.methods.numerics.points import random_points
from integray.methods.problem.python import UserCode
from integray.workers.assignment import method_with
from support.devices import compiling

RNG = np.random.default_rng(0)
W, M, ROWS = RNG.normal(size=4), RNG.normal(size=(4, 4)), RNG.normal(size=(30, 4))
TABLE = pd.DataFrame({"t": np.arange(5.0), "y": RNG.normal(size=5)})
FROZEN = stats.gamma(2.5, scale=2)
NORMAL = stats.multivariate_normal(W, M @ M.T)


def problem_of(function, size=4, field="integrand", **more):
    job = {field: {"function": "f"}, "variables": {"x": {"bounds": [0.1, 0.9], "size": size}}, "method": "plain"}
    return method_with(validated(Job, job | more), UserCode(lambda: function)).problem


def path(x):
    prices = np.zeros((len(x), 5))
    prices[:, 0] = 100
    later = prices[:, 1:]
    for k in range(4):
        later[:, k] = prices[:, k] * np.exp(x[:, k] - 0.5)
    prices[:, -1] *= 2
    return prices.mean(axis=1)


def one_point(x):
    a, b, *rest = x
    total = kept = float(a)
    total += math.hypot(a, b, rest[0]) + max(a, b, 0.5) + math.fsum(c**2 for c in rest)
    return total * kept + min(x) + math.log(b, 2) + abs(round(3 * a)) + int(4 * b) + math.prod(rest)


def masked(x):
    with np.errstate(all="ignore"):
        y = np.array(x, dtype=float)
        y[y < 0.5] = 0
    return y.sum(-1) + ((x[..., 0] > 0.3) & ~(x[..., 1] > 0.6)).astype(int)


def importing(x):
    from scipy.special import erf

    return erf(x[:, 0]) if isinstance(x, np.ndarray) and np.ndim(x) == 2 else erf(x[0])


def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


@dataclass
class Model:
    rate: float

    def decay(self, t):
        return exp(-self.rate * t)

    def __call__(self, x):
        return self.decay(x[..., 0])


@dataclass(frozen=True)
class Vector:
    energy: float
    momentum: float = 0.5

    def __add__(self, other):
        return Vector(self.energy + other.energy, self.momentum + other.momentum) if isinstance(other, Vector) else self

    @property
    def mass(self):
        return self.energy**2 - self.momentum**2


class Slower(Model):
    def __init__(self, rate):
        super().__init__(rate / 2)


class Span(NamedTuple):
    low: float
    high: float = 2.0

    def width(self):
        return self.high - self.low


class Parabolic(stats.rv_continuous):
    def _pdf(self, x, power):
        return (power + 1) * x**power


class Tally:
    made = 0

    def value(self, x):
        Tally.made += 1
        return x


class Launcher:
    def __init__(self, folder):
        self.scale = subprocess.run(["touch", "0.5"], cwd=folder, check=True).returncode + 1


ORTHOGONAL = [getattr(special, f"eval_{own}") for own in ("legendre", "laguerre", "chebyt", "hermite", "hermitenorm")]
BEAM, PARABOLIC, CACHED = Vector(3.0), Parabolic(a=0, b=1), functools.cache(factorial)
READ = [
    lambda x: (Vector(x[0], x[1]) + Vector(x[2]) + BEAM).mass * Slower(x[3])(x) + Span(x[0]).width() / CACHED(4),
    lambda x: x @ np.linalg.solve(M, x) + linalg.cho_solve(linalg.cho_factor(M @ M.T), x)[1] + linalg.norm(x),
    lambda x: np.convolve(x, W)[3] + abs(np.fft.fft(x)[1]) + np.inner(x, W) + np.vecdot(x, x) + math.dist(x, W),
    lambda x: np.average(x, axis=1, weights=abs(W)) + np.tensordot(x, ROWS, (1, 1))[:, 3] + cdist(x, ROWS).min(axis=1),
    lambda x: np.apply_along_axis(one_point, 1, x) + np.nansum(np.nan_to_num(np.log(x - 0.5), nan=2), axis=1),
    lambda x: np.interp(x, [0.2, 0.3, 0.8], W[:3], left=5) + np.piecewise(x, [x < 0.6, x < 0.4], [np.sin, 2, np.exp]),
    lambda x: stats.triang.pdf(x, 0.3, 0.2, 0.5) + stats.truncnorm(-1, 2, 0.5, 0.1).pdf(x) + stats.gumbel_r.logsf(x),
    lambda x: stats.skewnorm.logpdf(x[0], x[1]) + PARABOLIC.pdf(x[2], 2, scale=0.7) + stats.geom.pmf(3, x[3]),
    lambda x: stats.multivariate_t(W, M @ M.T, df=4).pdf(x) + stats.Normal(mu=1, sigma=2).pdf(x).sum(-1),
    lambda x: (
        [own(3, x[0]) for own in ORTHOGONAL] + [special.hermite(2)(x[1]), special.entr(x[2]), special.exp10(x[3])]
    ),
    lambda x: np.r_[1, x] @ np.linspace(x[0], 2, 5) + np.ptp(np.c_[x, W]) + np.count_nonzero(x > 0.5),
    lambda x: (
        special.logsumexp(x, b=abs(W)) + np.copysign(x, x - 0.5).sum(dtype=float) + np.linalg.multi_dot([x, M, x])
    ),
    lambda x: np.polynomial.Polynomial(W)(x[:, 0]) + np.polynomial.legendre.legval(x[:, 1], W),
    path,
    one_point,
    masked,
    importing,
    Model(2.0),
    functools.partial(lambda x, model: model.decay(x[:, 1]), model=Model(3.0)),
    lambda x: np.sum([np.exp(-np.sum((np.asarray(x) - c) ** 2, axis=-1)) for c in (0.2, 0.7)], axis=0),
    lambda x: np.einsum("ni,ij,nj->n", x, M, x) + np.einsum("...i,i", x, W) + (x @ M @ W),
    lambda x: np.linalg.norm(x[:, None, :] - ROWS, axis=2).min(axis=1),
    lambda x: (x[:, :, None, None] * x[:, None, :, None] * W).sum(axis=(1, 3)).std(axis=1, ddof=1),
    lambda x: special.logsumexp(x @ ROWS.T, axis=1) + special.softmax(x, axis=-1)[:, 0] + special.jv(2, x[:, 0]),
    lambda x: np.cumsum(np.diff(x, prepend=0.0), axis=1)[:, ::-1][:, 1] + np.maximum.accumulate(x, axis=1)[:, 2],
    lambda x: np.column_stack([x[:, 0], np.clip(x[:, 1], 0.3, None), np.roll(x, 1, axis=1)[:, 0]]),
    lambda x: np.where(x[:, 0] > 0.5, np.sort(x, axis=1)[:, 1], np.polyval([1, 2, 3], x[:, 2])),
    lambda x: np.linalg.det(np.outer(x, W) + np.diag(x)) + np.dot(np.cross(x[:3], W[:3]), x[1:]),
    lambda x: sum(x[0] ** k / factorial(k) for k in range(6)),
    lambda x: stats.norm.logpdf(TABLE.y, loc=x[0] + x[1] * TABLE["t"], scale=x[2]).sum(),
    lambda x: stats.t(3, x[:, 0]).pdf(0.3) + FROZEN.sf(x[:, 1]) + stats.poisson.pmf(2, x[:, 2]) + NORMAL.pdf(x),
    lambda x: stats.pareto.cdf(1 + x[0], 1.2) + stats.cauchy.cdf(x[1]) + stats.uniform(0, 2).logpdf(x[2]),
    lambda x: cmath.exp(x[0] * 1j) / (x[1] - 1e-3j),
    lambda x: np.abs(np.exp(1j * x).sum(-1)) ** 2,
]


@pytest.mark.parametrize("function", READ)
def test_the_graph_gives_the_functions_values(function):
    traced, plain = problem_of(function), problem_of(function, trace=False)
    assert traced.formula, traced.integrand.opaque_because
    values = plain.domain.place(random_points(np.random.default_rng(1), 4, 50)).values
    np.testing.assert_allclose(traced.formula.rows(values, 50), plain.integrand.rows(values, 50), rtol=1e-11)


def heston(x):
    log_s, v, prices = np.zeros(len(x)), np.full(len(x), 0.04), []
    for k in range(100):
        root = np.sqrt(np.maximum(v, 0) / 100)
        log_s = log_s - root**2 / 2 + root * x[:, 2 * k]
        v += 2 * (0.04 / (100 + k) - root**2) + 0.3 * root * x[:, 2 * k + 1]
        prices.append(np.exp(log_s))
    return np.mean(prices, axis=0) + v


def by_rows(x):
    return sum(
        -((np.tanh(x[:4] * row) @ W - row[0]) ** 2) for row in np.tile(ROWS, (4, 1)) + np.arange(120)[:, None] / 99
    )


def second_order(x):
    values = [x[0], x[1]]
    for k in range(2, 200):
        values.append(0.5 * values[-1] - 0.2 * np.sin(values[-2]) + x[k])
    return values[-1]


def halving(x):
    values = [x[0]]
    for k in range(1, 200):
        values.append(0.5 * values[-1] - 0.2 * np.sin(values[k // 2]) + x[k])
    return values[-1]


@pytest.mark.parametrize(
    ("function", "is_rolled"), [(heston, True), (by_rows, True), (second_order, True), (halving, False)]
)
def test_a_long_loop_becomes_one_node_unless_it_looks_far_back(function, is_rolled):
    traced, plain = problem_of(function, 200), problem_of(function, 200, trace=False)
    steps = [node for node in walk(traced.formula.results) if node.op.kind == "elementwise"]
    assert (len(steps) < 100) == is_rolled
    values = plain.domain.place(random_points(np.random.default_rng(1), 200, 20)).values
    with compiling(is_rolled):
        np.testing.assert_allclose(traced.integrand.rows(values, 20), plain.integrand.rows(values, 20), rtol=1e-11)


def opaque_functions(seen, folder):
    calls, counter = 0, np.zeros(1)

    def counts(x):
        nonlocal calls
        calls += 1
        return x[0]

    def swallows(x):
        try:
            return math.sqrt(x[0] - 0.5)
        except ValueError:
            return 0.0

    def simulates(x):
        subprocess.run(["touch", folder / f"{x[0]}"], check=True)
        return x[0]

    return [
        (counts, "keeps state"),
        (lambda x: (seen.append(x), x[0])[1], "keeps state"),
        (lambda x: x[0] if x[1] > 0.5 else 0.0, "branches on a value"),
        (lambda x: W[int(3 * x[0])], "index|plain"),
        (lambda x: x[0] + 0 * random.random(), "random"),
        (lambda x: x[0] + 0 * RNG.normal(), "random"),
        (lambda x: x[0] + 0 * np.random.default_rng(1).normal(), "seeds a generator"),
        (lambda x: x[0] + 0 * FROZEN.rvs(), "rvs"),
        (lambda x: (time.sleep(0), x[0])[1], "time.sleep"),
        (lambda x: float(f"{x[0]}"), "text"),
        (lambda x: np.argsort(x)[0] + x[0], "argsort"),
        (lambda x: np.linalg.solve(M + np.diag(x), W)[0], "not linear"),
        (lambda x: Tally().value(x[0]), "keeps state"),
        (lambda x: Launcher(folder).scale * x[0], "subprocess"),
        (lambda x: np.frombuffer(np.asarray(x).tobytes())[0], "tobytes"),
        (lambda x: x[0].astype(np.float32), "single precision"),
        (lambda x: np.add.at(counter, 0, 1) or x[0], "in place"),
        (swallows, "catches exceptions"),
        (simulates, "text|subprocess"),
    ]


def test_any_other_function_stays_a_black_box_and_meets_no_stand_in(tmp_path):
    seen = []
    for function, reason in opaque_functions(seen, tmp_path):
        problem = problem_of(function)
        assert problem.formula is None, reason
        assert any(own in problem.integrand.opaque_because for own in reason.split("|")), (
            problem.integrand.opaque_because
        )
    assert seen and {type(x) for x in seen} == {np.ndarray}
    assert all(0 < float(file.name.strip("[]").split()[0]) < 1 for file in tmp_path.iterdir())


def test_a_graph_that_differs_from_its_function_is_dropped():
    problem = problem_of(lambda x: x[0] * (2 if x.__class__ is np.ndarray else 3))
    assert problem.formula is None
    assert "other values" in problem.integrand.opaque_because


def test_a_function_that_changes_during_the_run_fails_the_job():
    model = Model(1.0)
    problem = problem_of(model)
    model.rate = 2.0
    with pytest.raises(JobFailed, match='Set "trace": false'):
        problem.evaluate(random_points(np.random.default_rng(1), 4, 100))


def test_an_error_of_the_function_keeps_its_traceback():
    with pytest.raises(integray.JobFailed, match=r"math domain error|expected a nonnegative"):
        integray.integrate(lambda x: math.sqrt(x - 0.01), 0, 1, method="plain", evaluations=5000)


def test_a_condition_keeps_its_margins():
    problem = problem_of(lambda x: (x[:, 0] > 0.8) | (x[:, 1] < 0.2), field="event")
    assert problem.event.operator == "or"


def test_reading_disturbs_no_other_thread():
    seen, stop = set(), threading.Event()

    def watch():
        while not stop.is_set():
            seen.add((np.asarray, math.exp, path.__globals__["np"]))

    watcher = threading.Thread(target=watch)
    watcher.start()
    problem_of(one_point)
    stop.set()
    watcher.join()
    assert seen == {(np.asarray, math.exp, np)}


def test_the_result_says_whether_it_was_read():
    read, unread = (integray.integrate(np.exp, 0, 1, evaluations=4000, trace=own).diagnostics for own in (True, False))
    assert (read["integrand"], unread["integrand"]) == ("graph", "black box")
    assert '"trace": false' in unread["opaque_because"]
    assert "resolution" not in read
    assert -math.log(0.05) / 4000 < unread["resolution"] < 0.02
