"""Prices on Brownian variables, beside the same increments as a plain normal vector: the relative scatter over seeds.

python benchmarks/paths.py [--calls 65536] [--seeds 12]
"""

import argparse
import warnings

import numpy as np

import integray

STEPS = 64
_PRICES = f"S = 100*exp(cumsum(0.03/{STEPS} + 0.2*{{}}))\nexp(-0.05)*"
_HESTON = """v = 0.04
x = 0
for k in range(n):
    p = max(v, 0)
    x = x + (0.05 - p/2)/n + sqrt(p)*(-0.7*{0} + sqrt(0.51)*{1})
    v = v + 1.5*(0.04 - p)/n + 0.5*sqrt(p)*{0}
exp(-0.05)*max(100*exp(x) - 100, 0)"""
PAYOFFS = {
    "Asian call": (_PRICES + "max(mean(S) - 100, 0)", 1),
    "down-and-out call": (_PRICES + "max(S[-1] - 100, 0)*(min(S) > 90)", 1),
    "Heston call": (_HESTON, 2),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=2**16)
    parser.add_argument("--seeds", type=int, default=12)
    given = parser.parse_args()
    warnings.simplefilter("ignore", integray.IntegrationWarning)
    normal = {"distribution": "norm", "scale": STEPS**-0.5, "size": STEPS}
    print("| Price | `sobol`, normals | `sobol`, path | `auto`, normals | `auto`, path |\n" + "|---" * 5 + "|")
    for name, (formula, size) in PAYOFFS.items():
        path = {"process": "brownian", "steps": STEPS}
        spellings = (
            [(formula.format("a"), {"a": normal}), (formula.format("dW"), {"dW": path})]
            if size == 1
            else [
                (formula.format("a[k]", "b[k]"), {"a": normal, "b": normal}),
                (formula.format("dW[k, 0]", "dW[k, 1]"), {"dW": path | {"size": 2}}),
            ]
        )
        errors = []
        for method in ("sobol", "auto"):
            for text, variables in spellings:
                options = {"parameters": {"n": STEPS}, "method": method, "evaluations": given.calls}
                estimates = [
                    float(integray.integrate(text, variables, seed=seed, **options)) for seed in range(given.seeds)
                ]
                errors.append(np.std(estimates, ddof=1) / np.mean(estimates))
        print(f"| {name} | " + " | ".join(f"{error:.1e}" for error in errors) + " |", flush=True)


if __name__ == "__main__":
    main()
