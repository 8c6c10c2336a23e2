"""A new part is one file and one entry. The walk-throughs in docs/architecture.md work as they are printed."""

import importlib
import re
from dataclasses import replace

import pytest
from scipy import stats

from integray.methods.algorithms.auto import candidates, searches
from integray.methods.algorithms.auto.recipe import AUTO
from support import ROOT, solve, solve_by


def printed(heading, package, tmp_path, monkeypatch):
    """Import the file that a section of the manual gives."""
    section = (ROOT / "docs" / "architecture.md").read_text().partition(heading)[2]
    name = re.search(r"auto/\w+/(\w+)\.py", section)[1]
    (tmp_path / f"{name}.py").write_text(re.search(r"^```python\n(.*?)^```", section, re.S | re.M)[1])
    monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
    importlib.invalidate_caches()
    return importlib.import_module(f"{package.__name__}.{name}")


def test_a_candidate_is_one_file_and_one_entry(tmp_path, monkeypatch):
    shift = printed("## Adding a candidate", candidates, tmp_path, monkeypatch)
    recipe = replace(AUTO, tiers=((*AUTO.tiers[-1], shift.Shift()),))
    job = {"integrand": "exp(2*sum(z) - 2*len(z))", "variables": {"z": {"distribution": "norm", "size": 3}}}
    result = solve_by(recipe, job, method="auto", evaluations=2**16, confidence=1 - 1e-4)
    assert result.diagnostics["forecast_relative_errors"]["shift"] < 0.01
    assert result.interval[0] <= 1 <= result.interval[1]


def test_a_search_is_one_file_and_one_entry(tmp_path, monkeypatch):
    centre = printed("## Adding a search", searches, tmp_path, monkeypatch)
    job = {"integrand": "1 + prod(norm_pdf(x, 0.5, 1e-3))", "variables": {"x": {"bounds": [0, 1], "size": 6}}}
    job |= {"method": "auto", "evaluations": 2**16}
    blind = AUTO.without("summands", "bounds", "climbs")
    assert solve_by(blind, job).estimate == pytest.approx(1, abs=0.01)
    result = solve_by(replace(blind, searches=(*blind.searches, centre.FromTheCentre())), job)
    assert result.estimate == pytest.approx(2, abs=0.01)


def test_a_race_with_no_room_for_a_pilot_counts_its_first_entry():
    variables = {"z": {"distribution": "bernoulli", "p": 0.1, "size": 50}}
    result = solve({"event": "sum(z) > 19.5", "variables": variables}, method="auto", evaluations=2**12, seed=3)
    assert result.diagnostics["forecast_relative_errors"] == {}
    assert result.warnings or result.interval[0] <= stats.binom.sf(19, 50, 0.1) <= result.interval[1]
