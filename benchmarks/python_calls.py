"""What a Python user waits for: the first answer after `import`, and a slow function on two workers.

Run it with nothing else running. Exits 0 when every target holds.
"""

import statistics
import subprocess
import sys
import time

import integray
from targets import verdict

FIRST_ANSWER = """
import time
began = time.perf_counter()
import integray
integray.integrate({integrand}, variables={{"x": ["-inf", "inf"]}}, seed=1)
print(time.perf_counter() - began)
"""
POINT_SECONDS, POINTS, WORKERS = 0.05, 2000, 2


def first_answer_seconds(integrand: str) -> float:
    """The median of five new processes."""
    command = [sys.executable, "-c", FIRST_ANSWER.format(integrand=integrand)]
    return statistics.median(float(subprocess.check_output(command)) for _ in range(5))


def busy_share() -> float:
    def simulator(x: float, y: float) -> float:
        time.sleep(POINT_SECONDS)
        return 1 / (1 + x * x + y)

    variables = {"x": [0, 1], "y": [0, 1]}
    result = integray.integrate(simulator, variables=variables, vectorized=False, evaluations=POINTS, cpus=WORKERS)
    return result.evaluations * POINT_SECONDS / (WORKERS * result.seconds)


def main() -> None:
    formula, function = map(first_answer_seconds, ('"exp(-x**2)"', "lambda x: 1/(1 + x*x)"))
    busy = busy_share()
    checks = [
        (f"first answer, import included: {formula:.1f} s for a formula (target 1)", formula <= 1),
        (f"first answer, import included: {function:.1f} s for a function (1)", function <= 1),
        (f"a function of 50 ms a point keeps the workers {busy:.0%} busy (85)", busy >= 0.85),
    ]
    sys.exit(not verdict(checks))


if __name__ == "__main__":
    main()
