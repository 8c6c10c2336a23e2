"""What can be done with a result."""

import math
import sys
import warnings
import zipfile
from pathlib import Path

import numba
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import integray
from integray.service.python_api import compiling
from support.answers import assert_right

PEAK = {"integrand": "exp(-sum((x - 0.3)**2)/0.001)", "variables": {"x": {"bounds": [0, 1], "size": 2}}}
FORMAT_1 = Path(__file__).with_name("saved_format_1.integray")


@pytest.fixture(scope="module")
def fitted():
    """Its posterior is normal, with means 0.8 and -1.6 and variance 0.8; `k` keeps its prior."""
    priors = {"mu": stats.norm([0, 0], 2), "k": stats.poisson(3)}
    return integray.evidence("-sum((mu - [1, -2])**2)/2", priors, evaluations=2**15, rng=1)


@pytest.fixture(autouse=True)
def close_figures():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_it_is_a_number_with_an_error_bar(fitted):
    assert float(fitted) == fitted.estimate
    assert f"{fitted:+.3e}" == f"{fitted.estimate:+.3e} ± {fitted.standard_error:.3e}"
    assert f"{fitted}" == str(fitted)
    assert fitted.seed == 1
    assert float(integray.integrate(log_integrand="x + 3000", variables={"x": (0, 1)}, evaluations=100)) == math.inf


def test_a_warning_reaches_the_script_at_its_own_line(server):
    job = {"integrand": "1/x", "variables": {"x": [0, 1]}, "method": "plain", "evaluations": 20_000, "seed": 1}
    for run in (lambda: integray.integrate(**job), lambda: integray.Client(server.url).submit(job).result()):
        with pytest.warns(integray.IntegrationWarning) as caught:
            result = run()
        issued = [each for each in caught if each.category is integray.IntegrationWarning]
        assert [each.message.code for each in issued] == [warning.code for warning in result.warnings]
        assert {each.filename for each in issued} == {__file__}


def test_a_saved_result_comes_back_whole_and_warm_starts_a_job(server, tmp_path):
    job = PEAK | {"evaluations": 2**15, "samples": 50, "seed": 1}
    warm = []
    for result in (integray.integrate(**job), integray.Client(server.url).submit(job).result()):
        result.save(tmp_path / "peak")
        loaded = integray.load(tmp_path / "peak")
        assert (loaded.model_dump(), loaded.request) == (result.model_dump(), result.request)
        assert loaded.stages() == result.stages()
        np.testing.assert_equal(loaded.samples(), result.samples())
        for earlier in (result, loaded, tmp_path / "peak"):
            warm.append(integray.integrate(**PEAK, warm_start=earlier, evaluations=4096, seed=2).estimate)
    assert len(set(warm)) == 1
    assert warm[0] != integray.integrate(**PEAK, evaluations=4096, seed=2).estimate


def test_format_1_opens_for_ever():
    result = integray.load(FORMAT_1)
    assert (result.seed, result.request["integrand"]) == (1, PEAK["integrand"])
    assert result.estimate == pytest.approx(0.001 * math.pi, rel=1e-3)
    assert result.samples()["points"].shape == (20, 2)
    assert sum(stage.weight for stage in result.stages()) == pytest.approx(1)
    assert_right(integray.integrate(**PEAK, warm_start=result, evaluations=4096, seed=2), 0.001 * math.pi)


def test_a_file_that_cannot_be_read_says_why(tmp_path):
    (tmp_path / "cut").write_bytes(FORMAT_1.read_bytes()[:500])
    with zipfile.ZipFile(tmp_path / "later", "w") as archive:
        archive.writestr("result.json", '{"format": 2}')
    for name, cause in [("cut", "damaged"), ("later", "later release")]:
        with pytest.raises(ValueError, match=cause):
            integray.load(tmp_path / name)


def test_the_convergence_plot_ends_on_the_result(fitted):
    _, errors = fitted.plot().axes
    counted = next(line for line in errors.lines if line.get_label() == "counted so far")
    assert counted.get_xdata()[-1] == fitted.evaluations
    assert counted.get_ydata()[-1] == pytest.approx(fitted.standard_error, rel=0.5)


def test_the_corner_plot_draws_the_weighted_samples(fitted):
    grid = np.reshape(fitted.plot("corner").axes, (3, 3))
    assert [axes.get_xlabel() for axes in grid[-1]] == ["mu[0]", "mu[1]", "k"]
    bars = grid[1, 1].patches
    mean = np.average([bar.get_center()[0] for bar in bars], weights=[bar.get_height() for bar in bars])
    assert mean == pytest.approx(-1.6, abs=5 * math.sqrt(0.8 / 5000))
    assert len(fitted.plot("corner", variables=["mu"]).axes) == 4
    with pytest.raises(LookupError, match="samples=1000"):
        integray.integrate("x", 0, 1, evaluations=100).plot("corner")


def test_the_posterior_is_summarised_in_text_and_for_pandas(fitted):
    summary = fitted.to_pandas()
    assert list(summary.index) == ["mu[0]", "mu[1]", "k"]
    for column, exact in {"mean": -1.6, "std": math.sqrt(0.8), "95%": stats.norm.ppf(0.95, -1.6, 0.8**0.5)}.items():
        assert abs(summary.loc["mu[1]", column] - exact) < 5 * summary.loc["mu[1]", f"{column} error"] < 0.1
    assert str(fitted).splitlines()[-4].split() == ["posterior", "mean", "std", "5%", "50%", "95%"]
    assert "mu[1]" in fitted._repr_html_()


def test_tables():
    result = integray.integrate("[x, x^2]", 0, 1, expectations={"x": "x"}, samples=10, evaluations=1024)
    assert result.to_pandas().loc["x", "estimate"] == result.expectations["x"].estimate
    assert result.to_pandas("outputs").loc[1].tolist()[2:] == list(result.outputs[1].interval)
    assert list(result.to_pandas("samples")) == ["x", "value", "weight"]
    assert result.to_pandas("stages").evaluations.sum() == result.evaluations


def test_arviz_gets_equally_weighted_draws(fitted):
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        posterior = fitted.to_arviz().posterior
    _, draws, _ = posterior["mu"].shape
    assert 5000 < draws <= 10_000
    np.testing.assert_allclose(
        posterior["mu"].mean(("chain", "draw")), [0.8, -1.6], atol=5 * math.sqrt(2 * 0.8 / draws)
    )
    assert posterior["k"].shape == (1, draws)
    assert posterior.attrs["log_evidence"] == fitted.log_estimate


def test_a_missing_extra_is_named(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        fitted.to_pandas()


def test_compiling_our_kernels_is_announced_once_and_a_users_never(capsys, monkeypatch):
    def said_while_compiling(module):
        def double(x):
            return 2 * x

        double.__module__ = module
        integray.integrate(numba.njit(double), 0, 1, method="plain", evaluations=64, vectorized=False)
        return capsys.readouterr().err

    said_while_compiling("model")  # any kernel that the job itself needs is ready after this
    monkeypatch.setattr(compiling._Listener, "has_spoken", False)
    assert said_while_compiling("model") == ""
    assert "Compiling" in said_while_compiling("integray.methods")
    assert said_while_compiling("integray.methods") == ""


@pytest.mark.parametrize("offset", [-3000, -400, 3000])
def test_stages_beyond_double_precision_are_plotted_in_other_units(offset):
    job = {"log_integrand": f"x + {offset}", "variables": {"x": [0, 1]}, "method": "vegas", "evaluations": 2**12}
    result = integray.integrate(**job, seed=1)
    estimates, errors = result.plot().axes
    power = math.floor(result.log_estimate / math.log(10))
    assert estimates.get_ylabel().endswith(f" / 1e{power}")
    counted = next(line for line in errors.lines if line.get_label() == "counted so far")
    in_units = math.exp(result.log_estimate - power * math.log(10))
    assert counted.get_ydata()[-1] == pytest.approx(in_units * result.relative_error, rel=0.05)
