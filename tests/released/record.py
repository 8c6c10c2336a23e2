"""Record what a release stores and answers, for later releases to be held to. Never change a recording.

PYTHONPATH=tests .venv/bin/python tests/released/record.py COMMIT
"""

import contextlib
import hashlib
import json
import lzma
import sqlite3
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

from integray.methods.numerics import codec
from support import released
from support.faults import CODE_ALLOWED
from support.server import Server, eventually
from support.service import ENDLESS, SMALL


def vector(size, **variable):
    return {"x": {"size": size} | variable}


BUMP = {"integrand": "exp(-4*sum((x - 0.4)**2))", "variables": vector(2, bounds=[0, 1]), "evaluations": 20_000}
TAIL = {"event": "sum(x) > 5", "variables": vector(2, distribution="norm"), "evaluations": 20_000}
GAUSSIAN = {"log_integrand": "-(x - 1)**2/2", "variables": {"x": ["-inf", "inf"]}, "evaluations": 20_000}
WAVE = BUMP | {"integrand": "sin(7*x[0]) + x[1]"}
CHAIN = {"chain": {"transitions": [[0.5, 0.3], [0.2, 0.4]], "scores": 1, "absorption_scores": [0, 2]}}
STRENGTH = {
    "limit_state": "R - S",
    "variables": {
        "R": {"distribution": "lognorm", "mean": 300, "std": 30},
        "S": {"distribution": "norm", "mean": 250, "std": 30, "truncate": [0, "inf"]},
    },
    "correlation": {"variables": ["R", "S"], "matrix": [[1, 0.3], [0.3, 1]], "kind": "pearson"},
    "evaluations": 20_000,
}
DRAWS = np.random.default_rng(1).normal(1, 1, (2, 200)).round(4).tolist()
BETAS = [{"share": 0.3}, {"variables": vector(2, distribution="beta", a=2, b=3)}]
STAGES = {"stages": 4, "weights": "sqrt"}
ELLIPSE = {"proposal": "t", "degrees_of_freedom": 6, "defensive": 0.2}
GRID = {"increments": 20, "damping": 0.8, "stratification": 0.5}

# Each method runs with its defaults where it can, and then with every option that it has.
METHODS = [
    (BUMP, "antithetic", [{}, {"variables": ["x[0]"], "rotations": 4}]),
    (BUMP, "auto", [{}]),
    (BUMP, "beta_mixture", [{}, STAGES | {"components": 3, "defensive": 0.2, "concentration": [10, 1e3]}]),
    (WAVE, "beta_mixture", [{"signed": "absolute", "weights": [0.25, 0, 0.75]}]),
    (
        GAUSSIAN,
        "bridge",
        [
            {"draws": {"x": DRAWS[0]}},
            {"draws": {"x": DRAWS[0]}, "warp": 2, "reference": {"mean": 1.1, "covariance": 1.2}},
            {"draws": {"x": DRAWS[0]}, "denominator": {"log_integrand": "1 - (x - 1)**2/2", "draws": {"x": DRAWS[1]}}},
        ],
    ),
    (BUMP, "conditional", [{}, {"variable": "x[0]", "nodes": 8}]),
    (BUMP | {"integrand": "x*y", "variables": {"x": [0, 1], "y": [0, 1]}}, "conditional", [{"mean": "x/2"}]),
    (TAIL, "cross_entropy", [{}, STAGES | {"family": "tilt", "elite": 0.2}]),
    (BUMP, "cubature", [{}]),
    (BUMP, "divonne", [{}, {"exploration": 0.2}]),
    (
        BUMP,
        "importance",
        [{}, {"proposals": BETAS}]
        + [
            {"proposals": BETAS, "allocation": "random", "weighting": weighting, "points": "random"}
            for weighting in ("balance", "power", "cutoff", "maximum", "self_normalized")
        ],
    ),
    (TAIL, "importance", [{"proposals": [{"tilt": {"x": 2.5}}]}]),
    (
        CHAIN | {"evaluations": 4000},
        "kollman",
        [{}, {"stages": 2, "weights": "equal", "smoothing": 0, "max_steps": 999}],
    ),
    (BUMP, "laplace", [{}, ELLIPSE | {"starts": 2}, {"proposal": "normal"}]),
    (BUMP, "lattice", [{}, {"shifts": 20, "transform": "korobov", "order": 2}, {"transform": "baker"}]),
    (BUMP, "latin_hypercube", [{}, {"centered": True, "hypercubes": 20}]),
    (BUMP, "miser", [{}, {"dither": 0, "exploration": 0.2}]),
    (BUMP, "moment_matching", [{}] + [ELLIPSE | STAGES | {"update": u} for u in ("recent", "cumulative", "variance")]),
    (BUMP, "orthogonal_array", [{}, {"centered": True, "levels": 13}, {"strength": 2, "latin": True}]),
    (GAUSSIAN, "path", [{}, {"rule": "thermodynamic"}]),
    (BUMP, "plain", [{}]),
    (
        WAVE,
        "positivisation",
        [
            {},
            {"about": 0.5, "positive": BETAS, "negative": BETAS, "smoothing": 0.1, "points": "random"},
            {"about": {"expression": "x[1]", "integral": 0.5}},
        ],
    ),
    (BUMP, "rejection", [{"bound": 1}, {"bound": 2, "rao_blackwell": True}]),
    (BUMP, "sobol", [{}, {"scrambles": 32}]),
    (BUMP, "split_vegas", [{}, STAGES | GRID | {"regions": 2}]),
    (BUMP, "stratified", [{}, {"variables": ["x[1]"], "cells": [9], "antithetic": True, "allocation": "optimal"}]),
    (TAIL | {"evaluations": 64}, "surrogate", [{"training_calls": 40, "batch": 20, "surrogate_evaluations": 2**14}]),
    (BUMP, "tensor_train", [{}, {"max_rank": 4}]),
    (BUMP | {"evaluations": 2**16}, "transport", [{}]),
    (BUMP, "umbrella", [{}, {"denominator": {"integrand": "x[0]"}, "proposals": BETAS, "points": "random"}]),
    (BUMP, "vegas", [{}, STAGES | GRID, {"stages": 3, "weights": "last"}]),
]
FIELDS = {
    "named": BUMP | {"name": "∫ of a bump", "labels": {"a": "b"}, "exact": 0.53, "confidence": 0.9},
    "samples": BUMP | {"samples": 40, "replicates": 2},
    "tolerance": BUMP | {"tolerance": {"relative": 0.01, "absolute": 1e-9}, "max_seconds": 1e6, "evaluations": 2**20},
    "outputs": BUMP | {"integrand": "[x[0], a*x[1]]", "parameters": {"a": 2}, "covariance": False},
    "expectations": GAUSSIAN | {"expectations": {"mean": "x"}, "hints": [{"x": 1}]},
    "distribution": BUMP | {"distribution": {"quantiles": [0.5], "cdf": [0.3], "histogram": [0, 0.5, 1]}},
    "controls": BUMP | {"controls": [{"expression": "x[0]", "integral": 0.5}], "control_fit": "cross_fitted"},
    "nonfinite": SMALL | {"integrand": "sqrt(x - 0.5)", "nonfinite": "zero"},
    "dependent": BUMP | {"integrand": "x*y", "variables": {"y": {"distribution": "gamma", "a": 2}, "x": [0, "y"]}},
    "ranges": BUMP | {"variables": {"x": {"ranges": [[0, 1], [0.2, 0.9]]}}},
    "posterior": GAUSSIAN | {"posterior": {"quantiles": [0.1, 0.9]}},
    "huge": GAUSSIAN | {"log_integrand": "2000 - (x - 1)**2/2"},
    "limit state": STRENGTH,
    "kept calls": STRENGTH | {"method": "sobol", "evaluations": 512, "keep_calls": True},
    "python": SMALL | {"integrand": {"source": "def f(x): return x**3", "function": "f", "vectorized": False}},
}


def needle(**variable):
    """Return a peak that no job finds without this hint, or without the proposal that was learned from it."""
    integrand = "exp(-sum((x - 0.7)**2)/1e-8)"
    return {"integrand": integrand, "variables": vector(3, **variable), "hints": [{"x": 0.7}]}


# The recording of 1e5e263 has every kind of format 1. These are those that auto still chooses often.
TEACHERS = {
    "uniform": {"integrand": "min(sum(x), 4)", "variables": vector(5, bounds=[0, 1])},
    "product map": needle(bounds=[0, 1]) | {"integrand": "exp(-sum((x - 0.7)**2)/1e-8)*(2 + sin(2e4*x[0]))"},
    "mixture in chart 0": {
        "integrand": "exp(-(norm(x - 1) - 0.5)**2/0.001)",
        "variables": vector(3, distribution="norm"),
    },
    "radial mixture in chart 0": needle(distribution="norm"),
    "radial mixture in chart 2": needle(bounds=[0, "inf"]),
}
PUPIL = {"evaluations": 4000, "hints": []}
PUPIL_SEEDS = range(5)


def kind_of(proposal):
    """Describe a stored proposal. Its charts are scores, a segment, a half-line and the line."""
    kind, fields = proposal["proposal"]["kind"], proposal["proposal"]["fields"]
    if kind == "gaussian mixture":
        *_, direction, radial = fields[1][0]["fields"]
        shape = "radial " * (radial is not None) + "directed " * (direction is not None)
        return f"{shape}mixture in chart {fields[0]['fields'][0][0]}"
    if kind == "product map":
        return "stretched " * (fields[2] > 1) + "turned " * (fields[1] is not None) + kind
    return kind


def connect(server):
    return contextlib.closing(sqlite3.connect(Path(server.data_dir, "integray.db")))


def succeeded(server, job):
    ended = server.run({"seed": 1} | job)
    assert ended["status"] == "succeeded", (job, ended["error"])
    return ended


def discard(server, job):
    server.http.delete(f"/v1/jobs/{job['id']}").raise_for_status()


def teach(server, kind):
    """Try seeds until `auto` learns a proposal of this kind, and note how much it helps the next job."""
    for seed in range(40):
        teacher = succeeded(server, TEACHERS[kind] | {"evaluations": 2**17, "seed": seed})
        with connect(server) as database:
            (stored,) = database.execute("SELECT data FROM artifacts WHERE job_id = ?", [teacher["id"]]).fetchone()
        if kind_of(codec.decode(stored)) == kind:
            break
        discard(server, teacher)
    else:
        raise LookupError(f"No seed gave a {kind}. Change its job.")
    pupil = TEACHERS[kind] | PUPIL | {"warm_start": teacher["id"]}
    pupils = [succeeded(server, pupil | {"seed": seed}) for seed in PUPIL_SEEDS]
    for ended in pupils[1:]:
        discard(server, ended)
    error = statistics.median(ended["result"]["relative_error"] for ended in pupils)
    return {"pupil": pupil, "relative_error": error}


def run_jobs(server):
    jobs = dict(FIELDS)
    for job, name, choices in METHODS:
        for options in choices:
            jobs[f"{name} {len(jobs)}"] = job | {"method": {"name": name} | options}
    for method in server.http.get("/v1/methods").json()["methods"]:
        used = {
            option for _, name, choices in METHODS if name == method["name"] for given in choices for option in given
        }
        assert set(method["options"]["properties"]) - {"name"} == used, method["name"]
    return {name: {"posted": job, "id": succeeded(server, job)["id"]} for name, job in jobs.items()}


def fill(server):
    notes = {"jobs": run_jobs(server), "teachers": {kind: teach(server, kind) for kind in TEACHERS}}
    server.run(SMALL | {"integrand": "sqrt(x - 0.5)"})
    server.cancel(server.submit(ENDLESS))
    keyed = {"json": SMALL, "headers": {"Idempotency-Key": "once"}}
    notes["keyed"] = {"request": keyed, "id": server.wait(server.http.post("/v1/jobs", **keyed).json()["id"])["id"]}
    scan = {"job": FIELDS["outputs"], "methods": ["plain", "sobol"], "grid": {"a": [1, 2]}}
    experiment = server.http.post("/v1/experiments?wait=100", json=scan).headers["location"]

    ids = [job["id"] for job in server.http.get("/v1/jobs?page_size=1000").json()["jobs"]]
    routes = [f"/v1/jobs/{job_id}{part}" for job_id in ids for part in ("", "/stages")]
    routes += ["/v1/jobs?label=a=b", "/v1/jobs?status=failed&status=cancelled", "/v1/experiments", experiment]
    notes["answers"] = {route: server.http.get(route).raise_for_status().json() for route in routes}
    samples = f"/v1/jobs/{notes['jobs']['samples']['id']}/samples"
    files = [f"{samples}?format=csv", f"{samples}?format=npz", f"/v1/jobs/{notes['jobs']['kept calls']['id']}/calls"]
    downloads = {route: server.http.get(route).raise_for_status() for route in files}
    notes["downloads"] = {route: hashlib.sha256(answer.content).hexdigest() for route, answer in downloads.items()}

    openapi = server.http.get("/openapi.json").json()
    notes["routes"] = released.routes(openapi)
    notes["flags"] = released.flags()
    notes["signatures"] = released.signatures()

    notes["unfinished"] = server.submit(SMALL | {"evaluations": 2 * 10**8})
    eventually(lambda: server.get(notes["unfinished"])["progress"]["evaluations"])
    return notes


def main(name):
    folder = released.RECORDINGS / name
    with tempfile.TemporaryDirectory() as data_dir:
        with Server(data_dir, env=CODE_ALLOWED) as server:
            notes = fill(server)
            server.process.kill()
        with connect(server) as database:
            assert database.execute("SELECT count(*) FROM jobs WHERE status = 'running'").fetchone() == (1,)
            database.execute("VACUUM")
        folder.mkdir(parents=True)
        recording = released.Recording(folder)
        recording.database_file.write_bytes(lzma.compress(Path(data_dir, "integray.db").read_bytes()))
    recording.notes_file.write_bytes(lzma.compress(json.dumps(notes).encode()))


if __name__ == "__main__":
    main(sys.argv[1])
