"""`auto`'s error at 2^20 evaluations against the best peer's, and whether its intervals hold.

    python benchmarks/accuracy.py                  # the suite, whose peers' errors are stored with it
    python benchmarks/accuracy.py --variations 7   # fresh problems; the peers are run here
    python benchmarks/accuracy.py --specialists    # physics, finance and normal boxes, against each field's own recipe

Exits 0 when every target holds.
"""

import argparse
import json
import math
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

import harness
from harness import Json
from reference import on_unit_cube
from targets import geometric_mean, verdict
from variations import variations

BUDGET = 2**20
GAIN_CAP = 1000  # so that one lucky problem cannot carry the mean
MOST_PEER_DIMENSIONS = 64
SUITE = Path(__file__).with_name("suite") / "problems.json"
SPECIALISTS = SUITE.with_name("specialists.json")


class Targets(NamedTuple):
    gain: float
    least_gain: float


BESIDE_PEERS = Targets(120, 1)
BESIDE_SPECIALISTS = Targets(3, 0.3)


def peer_errors(problem: Json, seeds: int) -> dict[str, float]:
    """Empty for an event, or in so many dimensions that the peers would take minutes."""
    if "event" in problem["job"] or on_unit_cube(problem["job"])[0] > MOST_PEER_DIMENSIONS:
        return {}
    from peers import PEERS

    errors = {}
    for name, run in PEERS.items():
        estimates = np.array([run(problem["job"], BUDGET, seed).estimate for seed in range(seeds)])
        errors[name] = float(np.sqrt(np.mean(np.nan_to_num(estimates / problem["exact"] - 1, nan=1) ** 2)))
    return errors


def score(service: harness.Service, problems: list[Json], seeds: int, peer_seeds: int, targets: Targets) -> bool:
    gains, widths, covered, warned, far = {}, [], [], [], []
    print("| Problem | Relative RMSE | Best peer | Its RMSE | Gain | Covered | Warned |\n|---|--:|---|--:|--:|--:|--:|")
    for problem in problems:
        jobs = service.run_all(problem["job"] | {"evaluations": BUDGET, "seed": seed} for seed in range(seeds))
        if failures := [job["error"] for job in jobs if job["error"]]:
            raise RuntimeError(f"{problem['name']} failed: {failures[0]}")
        results, exact = [job["result"] for job in jobs], problem["exact"]
        errors = np.array([result["estimate"] - exact for result in results])
        low, high = np.array([result["interval"] for result in results]).T
        rmse = max(math.sqrt(np.mean((errors / exact) ** 2)), 1e-15)
        doubt = problem.get("exact_to", 0) * abs(exact)
        inside = (low - doubt <= exact) & (exact <= high + doubt)
        flagged = np.array([bool(result["warnings"]) for result in results])
        widths.append(np.median(high - low) / 2 / abs(exact) / rmse)
        covered.extend(inside)
        warned.extend(flagged)
        far.extend((abs(errors) > 1.5 * (high - low) + doubt) & ~flagged)
        peers = problem.get("peer_rmse") or peer_errors(problem, peer_seeds)
        against = " | | "
        if peers:
            peer, error = min(peers.items(), key=lambda item: item[1])
            gains[problem["name"]] = min(error / rmse, GAIN_CAP)
            against = f"{peer} | {error:.1e} | {'>1000' if error > GAIN_CAP * rmse else f'{error / rmse:.3g}'}"
        print(
            f"| {problem['name']} | {rmse:.1e} | {against} | {inside.mean():.0%} | {flagged.mean():.0%} |", flush=True
        )
    gain, worst, width = geometric_mean(gains.values()), min(gains, key=gains.__getitem__), geometric_mean(widths)
    return verdict([
        (f"gain over the best peer {gain:.1f}x (target {targets.gain})", gain >= targets.gain),
        (f"worst gain {gains[worst]:.2f}x, on {worst} ({targets.least_gain})", gains[worst] >= targets.least_gain),
        (f"95% intervals cover {np.mean(covered):.1%} (92)", np.mean(covered) >= 0.92),
        (f"half-width {width:.1f} RMSEs (3 at most)", width <= 3),
        (f"unwarned misses by 3 half-widths {np.mean(far):.1%} (0.5 at most)", np.mean(far) <= 0.005),
        (f"runs warned {np.mean(warned):.1%} (10 at most)", np.mean(warned) <= 0.10),
    ])  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--url", help="a running service; by default one is started")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--variations", type=int, metavar="SEED")
    which.add_argument("--specialists", action="store_true")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--peer-seeds", type=int, default=3)
    arguments = parser.parse_args()
    suite, targets = (SPECIALISTS, BESIDE_SPECIALISTS) if arguments.specialists else (SUITE, BESIDE_PEERS)
    problems = json.loads(suite.read_text()) if arguments.variations is None else variations(arguments.variations)
    with harness.service(arguments.url) as service:
        holds = score(service, problems, arguments.seeds, arguments.peer_seeds, targets)
    sys.exit(not holds)


if __name__ == "__main__":
    main()
