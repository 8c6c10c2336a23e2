"""`auto` on posteriors of hundreds of parameters with a known evidence, to a tolerance of 2% within 90 seconds.

    python benchmarks/large_posteriors.py [NAME ...]             # suite/large.json
    python benchmarks/large_posteriors.py --latent [NAME ...]    # latent_models.py, on data drawn from the seed

Exits 0 when every run is within 0.02 and unwarned.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

import harness
from latent_models import MODELS
from targets import verdict

PROBLEMS = Path(__file__).with_name("suite") / "large.json"
ASKED = {"evaluations": 2**30, "tolerance": {"relative": 0.02}, "max_seconds": 90}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--url")
    parser.add_argument("--latent", action="store_true")
    parser.add_argument("--seed", type=int, default=100)
    arguments = parser.parse_args()
    suite = {own["name"]: own for own in json.loads(PROBLEMS.read_text())}
    holds = []
    print("| Problem | Error | Standard error | Seconds | Warnings |\n|---|--:|--:|--:|---|")
    with harness.service(arguments.url) as service:
        for name in arguments.names or (MODELS if arguments.latent else suite):
            problem = MODELS[name](np.random.default_rng(arguments.seed)) if arguments.latent else suite[name]
            result = service.run(problem["job"] | ASKED | {"seed": arguments.seed})["result"]
            error, codes = result["log_estimate"] - problem["log_exact"], {own["code"] for own in result["warnings"]}
            figures = f"{error:+.4f} | {result['relative_error']:.4f} | {result['seconds']:.0f}"
            print(f"| {name} | {figures} | {', '.join(sorted(codes))} |", flush=True)
            holds.append(abs(error) <= 0.02 and not codes)
    sys.exit(not verdict([(f"{sum(holds)} of {len(holds)} within 0.02 and unwarned", all(holds))]))


if __name__ == "__main__":
    main()
