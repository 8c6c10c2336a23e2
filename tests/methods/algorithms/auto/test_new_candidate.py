"""The walk-through in docs/architecture.md works as it is printed."""

import importlib
import re

from integray.methods.algorithms.auto import candidates
from support import ROOT, solve


def test_a_candidate_is_one_file_and_one_line(tmp_path, monkeypatch):
    section = (ROOT / "docs" / "architecture.md").read_text().partition("## Adding a candidate")[2]
    name = re.search(r"candidates/(\w+)\.py", section)[1]
    (tmp_path / f"{name}.py").write_text(re.search(r"^```python\n(.*?)^```", section, re.S | re.M)[1])
    assert f'`"{name}",`' in section
    monkeypatch.setattr(candidates, "__path__", [*candidates.__path__, str(tmp_path)])
    monkeypatch.setattr(candidates, "MODULES", [*candidates.MODULES, name])
    importlib.invalidate_caches()

    job = {"integrand": "exp(2*sum(z) - 2*len(z))", "variables": {"z": {"distribution": "norm", "size": 3}}}
    result = solve(job, method="auto", evaluations=2**16, confidence=1 - 1e-4, posterior={})  # so no tensor train
    assert result.diagnostics["forecast_relative_errors"]["shift"] < 0.01
    assert result.interval[0] <= 1 <= result.interval[1]
