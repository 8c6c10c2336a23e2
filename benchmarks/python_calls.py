"""What a Python user waits for: the first answer after `import`, and a slow function on two workers.

Run it with nothing else running. Exits 0 when every target holds.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

import integray
from targets import verdict

FIRST_ANSWERS = {
    "SciPy": "from scipy.integrate import quad; quad(lambda x: 1/(1 + x*x), -float('inf'), float('inf'))",
    "a formula": "import integray; integray.integrate('exp(-x**2)', '-inf', 'inf', seed=1)",
    "a function": "import integray; integray.integrate(lambda x: 1/(1 + x*x), '-inf', 'inf', seed=1)",
}
POINT_SECONDS, POINTS, WORKERS = 0.05, 2000, 2


def process_seconds(program: str, **environment: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], env=os.environ | environment, check=True, capture_output=True)
    return time.perf_counter() - began


def first_answers() -> dict[str, float]:
    """The median of five rounds of new processes. The last kind must also compile its kernels."""
    rounds = [[process_seconds(program) for program in FIRST_ANSWERS.values()] for _ in range(5)]
    seconds = dict(zip(FIRST_ANSWERS, map(statistics.median, zip(*rounds, strict=True)), strict=True))
    with tempfile.TemporaryDirectory() as cache:
        return seconds | {
            "a formula, just installed": process_seconds(FIRST_ANSWERS["a formula"], NUMBA_CACHE_DIR=cache)
        }


def busy_share() -> float:
    def simulator(x: float, y: float) -> float:
        time.sleep(POINT_SECONDS)
        return 1 / (1 + x * x + y)

    variables = {"x": [0, 1], "y": [0, 1]}
    result = integray.integrate(simulator, variables=variables, vectorized=False, evaluations=POINTS, cpus=WORKERS)
    return result.evaluations * POINT_SECONDS / (WORKERS * result.seconds)


def main() -> None:
    seconds = first_answers()
    for kind, taken in seconds.items():
        print(f"first answer, import included, for {kind}: {taken:.1f} s, {taken / seconds['SciPy']:.1f} times SciPy's")
    formula, function = seconds["a formula"], seconds["a function"]
    busy = busy_share()
    checks = [
        (f"first answer, import included: {formula:.1f} s for a formula (target 1)", formula <= 1),
        (f"first answer, import included: {function:.1f} s for a function (1)", function <= 1),
        (f"a function of 50 ms a point keeps the workers {busy:.0%} busy (85)", busy >= 0.85),
    ]
    sys.exit(not verdict(checks))


if __name__ == "__main__":
    main()
