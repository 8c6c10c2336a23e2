"""The figures of docs/simulation.md, through the service, in Python and on the command line."""

import csv
import io
import json
import math
import re

import matplotlib
import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import integray
from integray.service.cli import app

matplotlib.use("agg")
NORMALS = {"a": {"distribution": "norm"}, "b": {"distribution": "norm"}}


def on_the_service_as_here(server, job, part):
    here = integray.integrate(**job)
    assert server.run(job)["result"][part] == here.model_dump(mode="json")[part]
    return here


def test_sobol_indices(server, tmp_path):
    job = {"integrand": "a + a*b", "variables": NORMALS, "sensitivity": {}, "evaluations": 2**15, "seed": 1}
    on_the_service_as_here(server, job, "sensitivity").save(tmp_path / "saved")
    result = integray.load(tmp_path / "saved")
    assert result.to_pandas().loc["b", ["first_order", "total"]].tolist() == pytest.approx([0, 0.5], abs=1e-9)
    bars = result.plot("sensitivity").axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx([0.5, 0, 1, 0.5], abs=1e-9)
    shown = CliRunner().invoke(
        app, ["run", "a + a*b", "--var", "a=norm", "--var", "b=norm", "--sensitivity", "--evaluations", "1000"]
    )
    assert ["b", "0.000000", "0.500000"] in map(str.split, shown.output.splitlines())


def test_a_figure_that_was_not_asked_for_says_how_to_ask():
    with pytest.raises(LookupError, match=r"integray\.sensitivity"):
        integray.integrate("a", NORMALS, method="plain", evaluations=100).plot("sensitivity")


def test_histograms_and_unweighted_points(server):
    asked = {"$<b>": {"of": "a + b", "edges": [-20, 0, 20]}}
    job = {
        "integrand": "exp(a)",
        "variables": NORMALS,
        "histograms": asked,
        "samples": 500,
        "evaluations": 2**15,
        "seed": 1,
    }
    result = on_the_service_as_here(server, job, "histograms")
    upper = math.exp(0.5) * stats.norm.cdf(0.5**0.5)
    assert result.to_pandas().loc[("$<b>", 0, 20), "estimate"] == pytest.approx(upper, rel=0.02)
    assert result.plot("histograms").axes[0].get_xlabel() == "$<b>"
    assert "0 to 20" in str(result) and "&lt;b&gt;" in result._repr_html_()

    path = f"/v1/jobs/{server.run(job)['id']}/samples"
    points = np.load(io.BytesIO(server.http.get(path, params={"unweighted": 300, "format": "npz"}).content))["points"]
    assert points.tolist() == result.unweighted(300).tolist()
    refusal = server.http.get(path, params={"unweighted": 501})
    assert refusal.status_code == 422
    assert "from 1 to 500 points" in refusal.text


def test_tail_measures(server):
    asked = {"quantiles": [0.9999999], "shortfalls": [0.9999999]}
    job = {"integrand": "a + b", "variables": NORMALS, "distribution": asked, "evaluations": 2**16, "seed": 1}
    shown = str(on_the_service_as_here(server, job, "distribution"))
    assert re.search(r"99.99999% quantile +7\.35", shown)
    assert re.search(r"99.99999% shortfall +7\.6", shown)


def test_brownian_paths(server):
    variables = {"dW": {"process": "brownian", "time": 2, "steps": 4, "size": 2}}
    job = {"integrand": "sum(dW[:, 1])**2", "variables": variables, "method": "sobol", "evaluations": 4096, "seed": 1}
    result = on_the_service_as_here(server, job, "estimate")
    flags = [
        "--var",
        "dW=brownian(time=2, steps=4, size=2)",
        "--method",
        "sobol",
        "--evaluations",
        "4096",
        "--seed",
        "1",
    ]
    shown = json.loads(CliRunner().invoke(app, ["run", job["integrand"], *flags, "--json"]).stdout)
    assert shown["result"]["estimate"] == result.estimate == pytest.approx(2, abs=0.05)


def test_derivatives_in_the_limit(server):
    job = {"integrand": "prod(1 + r/n + 0.1*dW)", "variables": {"dW": {"process": "brownian", "steps": "n"}}}
    job |= {"parameters": {"n": 4, "r": 0.1}, "derivatives": ["r"], "refine": "n", "evaluations": 8192, "seed": 1}
    result = on_the_service_as_here(server, job, "derivatives")
    flags = "--var dW=brownian(steps=n) --param n=4 --param r=0.1 --derivative r --refine n --evaluations 8192 --seed 1"
    shown = json.loads(CliRunner().invoke(app, ["run", job["integrand"], *flags.split(), "--json"]).stdout)
    assert shown["result"]["derivatives"]["r"]["estimate"] == result.derivatives["r"].estimate
    assert abs(result.derivatives["r"].estimate - math.exp(0.1)) < 5 * result.derivatives["r"].standard_error < 0.03


def test_an_experiment_keeps_every_figure(server):
    job = {"integrand": "[exp(a*x), x]", "variables": {"x": [0, 1]}, "parameters": {"a": 1}, "derivatives": ["a"]}
    job |= {"expectations": {"=x": "x"}, "method": "sobol", "evaluations": 4096, "seed": 1}
    path = server.http.post("/v1/experiments?wait=100", json={"job": job, "grid": {"a": [1, 2]}}).headers["location"]
    assert list(server.http.get(path).json()["rows"][0]["figures"]) == ["output 1", "mean of =x", "d/da"]
    rows = list(csv.DictReader(io.StringIO(server.http.get(path, params={"format": "csv"}).text)))
    for row, exact in zip(rows, [1, (math.e**2 + 1) / 4], strict=True):
        assert abs(float(row["d/da"]) - exact) < 5.3 * float(row["d/da standard_error"])
    comparison = integray.compare(
        job["integrand"], job["variables"], grid={"a": [1, 2]}, derivatives=["a"], evaluations=4096, rng=1
    )
    assert "d/da" in repr(comparison) and "output 1 standard_error" in comparison.to_pandas()
