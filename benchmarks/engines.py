"""Nanoseconds a point on one core, beside the NumPy that a user would write. A point is the whole of its work.

    python benchmarks/engines.py          # exits 0 when every target holds
    python benchmarks/engines.py --gpu    # the same jobs on an NVIDIA GPU, beside this CPU

The two sides run in turn, and each keeps its quickest round.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import integray
from targets import verdict

ROUNDS = 5
STEPS = 252
RNG = np.random.default_rng(0)
SIGNED_ROWS = RNG.normal(size=(20_000, 20))  # each row times its label
HESTON = f"""
log_s = 0
v = 0.04
for k in range({STEPS}):
    root = sqrt(max(v, 0)/{STEPS})
    log_s = log_s - root**2/2 + root*z[2*k]
    v = v + 2*(0.04/{STEPS} - root**2) + 0.3*root*(-0.7*z[2*k] + sqrt(0.51)*z[2*k + 1])
max(100*exp(log_s) - 100, 0)
"""


def asian(count: int) -> np.ndarray:
    steps = -0.02 / 64 + 0.025 * RNG.standard_normal((count, 64))
    return np.maximum(100 * np.exp(np.cumsum(steps, 1)).mean(1) - 100, 0)


def heston_payoff(z: np.ndarray) -> np.ndarray:
    log_s, v = np.zeros(len(z)), np.full(len(z), 0.04)
    for k in range(STEPS):
        root = np.sqrt(np.maximum(v, 0) / STEPS)
        log_s = log_s - root**2 / 2 + root * z[:, 2 * k]
        v = v + 2 * (0.04 / STEPS - root**2) + 0.3 * root * (-0.7 * z[:, 2 * k] + 0.51**0.5 * z[:, 2 * k + 1])
    return np.maximum(100 * np.exp(log_s) - 100, 0)


def heston(count: int) -> np.ndarray:
    return heston_payoff(RNG.standard_normal((2 * STEPS, count)).T)


def logistic(count: int) -> np.ndarray:
    return -np.logaddexp(0, -(SIGNED_ROWS @ (0.1 * RNG.standard_normal((20, count))))).sum(0)


class Workload(NamedTuple):
    name: str
    job: dict[str, Any]
    points: int
    by_numpy: Callable[[int], np.ndarray]
    block: int
    """The points of one NumPy call, which fit the cache."""
    target: float


def normals(size: int, scale: float = 1) -> dict[str, Any]:
    return {"variables": {"z": {"distribution": "norm", "size": size, "scale": scale}}}


ASIAN = {"integrand": "max(mean(100*exp(cumsum(-0.02/64 + 0.025*z))) - 100, 0)"} | normals(64)
LOGISTIC = {"integrand": "-sum(logaddexp(0, -(X @ z)))", "parameters": {"X": SIGNED_ROWS}} | normals(20, 0.1)
WORKLOADS = [
    Workload("Asian option, 64 dates", ASIAN, 2**22, asian, 2**9, 3.5),
    Workload("Heston, 252 steps", {"integrand": HESTON} | normals(2 * STEPS), 2**19, heston, 2**12, 4.5),
    Workload(
        "Heston, as a NumPy function", {"integrand": heston_payoff} | normals(2 * STEPS), 2**19, heston, 2**12, 4.5
    ),
    Workload("Logistic likelihood, 20,000 rows", LOGISTIC, 2**14, logistic, 2**4, 4.5),
]


def ours(workload: Workload, points: int, device: str = "cpu") -> tuple[float, integray.Result]:
    began = time.perf_counter()
    result = integray.integrate(**workload.job, method="plain", evaluations=points, rng=1, device=device)
    return (time.perf_counter() - began) / points * 1e9, result


def theirs(workload: Workload) -> tuple[float, np.ndarray]:
    began = time.perf_counter()
    values = np.concatenate([workload.by_numpy(workload.block) for _ in range(workload.points // 8 // workload.block)])
    return (time.perf_counter() - began) / len(values) * 1e9, values


def compared(workload: Workload) -> tuple[str, bool]:
    rounds = [(*ours(workload, workload.points), *theirs(workload)) for _ in range(ROUNDS)]
    own, results, other, values = zip(*rounds, strict=True)
    assert abs(results[0].estimate - values[0].mean()) < 6 * values[0].std() / np.sqrt(len(values[0]))
    ratio = min(other) / min(own)
    figure = f"{workload.name}: {min(own):,.0f} ns against {min(other):,.0f}, {ratio:.1f}x ({workload.target})"
    return figure, ratio >= workload.target


def peak_megabytes(points: int) -> float:
    tracemalloc.start()
    ours(WORKLOADS[0], points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def on_a_gpu(workload: Workload) -> None:
    host, expected = ours(workload, workload.points)
    found = ours(workload, workload.points, "gpu")[1]
    assert abs(found.estimate / expected.estimate - 1) < 1e-9
    device = min(ours(workload, 128 * workload.points, "gpu")[0] for _ in range(ROUNDS))
    print(f"{workload.name}: {device:,.3g} ns against {host:,.0f} on one core, {host / device:.0f}x")


def main() -> None:
    if "--gpu" in sys.argv:
        for workload in WORKLOADS:
            on_a_gpu(workload)
        return
    with threadpool_limits(1):
        checks = [compared(workload) for workload in WORKLOADS]
    small, large = peak_megabytes(2**22), peak_megabytes(2**25)
    checks.append((f"Peak memory: {small:.1f} MB at 2^22 points, {large:.1f} MB at 2^25", large < 1.5 * small))
    sys.exit(not verdict(checks))


if __name__ == "__main__":
    main()
