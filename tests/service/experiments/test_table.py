import csv
import io
import math

import pytest
from scipy import stats

from integray.api_schemas.errors import validated
from integray.api_schemas.experiments import Experiment
from integray.api_schemas.results import JobError, JobView
from integray.service.experiments.expansion import expand
from integray.service.experiments.spreadsheet import to_csv
from integray.service.experiments.table import build_rows, overall_status
from support import solve

JOB = {"integrand": "a*x", "variables": {"x": [0, 1]}, "parameters": {"a": 1}, "evaluations": 2**14, "seed": 1}


def finished(job):
    return JobView(id="0", status="succeeded", created_at=0, request=job, result=solve(job))


def table(job=JOB, run=finished, **fields):
    trials = expand(validated(Experiment, {"job": job, "methods": ["plain"], **fields}))
    return build_rows([trial.combination for trial in trials], [run(trial.job) for trial in trials])


def cells(text, **dialect):
    return list(csv.reader(io.StringIO(text, newline=""), **dialect))


@pytest.mark.parametrize("replicates", [1, 4])
def test_variance_per_evaluation_is_the_integrands_variance(replicates):
    # The sample variance of n uniforms has relative deviation √(0.8/n), here under 0.7%.
    for row in table(JOB | {"replicates": replicates}, grid={"a": [1, 10]}):
        assert row.variance_per_evaluation == pytest.approx(row.parameters["a"] ** 2 / 12, rel=0.03)


def test_efficiency_is_against_the_first_method_at_the_same_point():
    rows = table(methods=["plain", "sobol"], grid={"a": [1, 1000]})
    for plain, sobol in (rows[:2], rows[2:]):
        assert plain.efficiency == 1
        assert sobol.efficiency == pytest.approx(plain.variance_per_evaluation / sobol.variance_per_evaluation)
        assert sobol.efficiency > 100


@pytest.mark.parametrize("offset", [-3000, 3000])
def test_efficiency_survives_figures_beyond_double_precision(offset):
    job = JOB | {"integrand": None, "log_integrand": "a - x"}
    rows = table(job, methods=["plain", "sobol"], grid={"a": [0, offset]}, exact=[1, 1], common_random_numbers=True)
    assert rows[3].efficiency == pytest.approx(rows[1].efficiency, rel=1e-3)
    assert (rows[3].variance_per_evaluation, rows[3].rmse, rows[3].coverage) == (None, None, None)
    assert rows[3].log_estimate == pytest.approx(offset + math.log(1 - 1 / math.e), abs=1e-4)


def test_a_run_that_saw_nothing_is_not_called_efficient():
    job = {"event": "z > 9", "variables": {"z": {"distribution": "norm"}}, "evaluations": 1024, "seed": 1}
    for row in table(job, methods=["plain", "sobol"]):
        assert row.efficiency is None
        assert "no_signal" in [warning.code for warning in row.warnings]


def test_rmse_and_coverage_are_those_of_single_replicates():
    job = JOB | {"method": {"name": "sobol", "scrambles": 3}, "evaluations": 48, "replicates": 60, "exact": 0.5}
    replicates = solve(job).replicates
    (row,) = table(job, methods=[], common_random_numbers=True)

    def covered(factor):
        return sum(abs(each.estimate - 0.5) <= factor * each.standard_error for each in replicates) / 60

    assert row.rmse == pytest.approx(math.sqrt(sum((each.estimate - 0.5) ** 2 for each in replicates) / 60))
    assert row.coverage == covered(stats.t.ppf(0.975, 2)) > covered(stats.norm.ppf(0.975))


def test_a_wrong_exact_answer_is_never_covered():
    right, wrong = table(JOB | {"replicates": 10}, grid={"a": [1, 2]}, exact=[0.5, 0.5])
    assert (wrong.coverage, wrong.rmse) == (0, pytest.approx(0.5, abs=0.01))
    assert right.coverage >= 0.7


def test_common_random_numbers_cancel_the_noise_in_a_ratio():
    one, two = table(grid={"a": [1, 2]}, common_random_numbers=True)
    assert two.estimate == pytest.approx(2 * one.estimate, rel=1e-12)
    one, two = table(grid={"a": [1, 2]})
    assert two.estimate != pytest.approx(2 * one.estimate, rel=1e-6)


def failing_plain(job):
    if job["method"]["name"] != "plain":
        return finished(job)
    return JobView(id="1", status="failed", created_at=0, request=job, error=JobError(code="x", message="=1+1"))


def test_a_failed_baseline_leaves_the_others_their_estimates_but_no_efficiency():
    plain, sobol = table(run=failing_plain, methods=["plain", "sobol"])
    assert (plain.status, plain.estimate, plain.error.code) == ("failed", None, "x")
    assert (sobol.estimate, sobol.efficiency) == (pytest.approx(0.5, abs=1e-3), None)


@pytest.mark.parametrize(
    ("statuses", "overall"),
    [
        ("pending pending", "pending"),
        ("pending succeeded", "running"),
        ("running failed", "running"),
        ("succeeded succeeded", "succeeded"),
        ("succeeded failed", "failed"),
        ("succeeded failed cancelled", "cancelled"),
    ],
)
def test_overall_status(statuses, overall):
    assert overall_status(statuses.split()) == overall


def test_csv_keeps_numbers_as_numbers_and_columns_apart():
    rows = table(JOB | {"integrand": "a*x*sum(status)"}, grid={"a": [-0.1], "status": [[1, 2]]})
    header, line = cells(to_csv(rows, 'naïve, with "quotes"\nand lines'))
    record = dict(zip(header, line, strict=True))
    assert len(record) == len(header)
    assert float(record["estimate"]) == rows[0].estimate < 0
    assert (record["a"], record["parameters.status"], record["status"]) == ("-0.1", "[1.0, 2.0]", "succeeded")
    assert (record["name"], record["rmse"]) == ('naïve, with "quotes"\nand lines', "")


@pytest.mark.parametrize(
    "name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "＝1", "3/4", "a;=1", "a\t=1", "a\n=1"]
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_csv_keeps_text_as_text_whatever_the_spreadsheet_splits_on(name, delimiter):
    text = to_csv(table(run=failing_plain), name)
    assert not [c for line in cells(text, delimiter=delimiter) for c in line if c.lstrip().startswith(tuple("=＝+-@3"))]
    assert cells(text)[1][1].replace("'", "") == name
