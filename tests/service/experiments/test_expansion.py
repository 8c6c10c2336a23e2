import pytest

from integray.api_schemas.errors import InvalidJob, validated
from integray.api_schemas.experiments import Experiment
from integray.api_schemas.job import Job
from integray.api_schemas.limits import Limits
from integray.service.experiments.expansion import accept_all, expand
from integray.workers.assignment import check

JOB = {"integrand": "a*x + b", "variables": {"x": [0, 1]}, "parameters": {"a": 1, "b": 0}, "seed": 7}


def trials(job=JOB, limits=None, **fields):
    return expand(validated(Experiment, {"job": job, **fields}), limits)


def fault(**fields):
    with pytest.raises(InvalidJob) as refusal:
        accept_all(trials(**fields), lambda trial: check(validated(Job, trial.job)))
    return refusal.value.errors[0]


def test_every_method_runs_at_every_point_with_the_last_parameter_fastest():
    made = trials(name="scan", methods=["plain", "sobol"], grid={"a": [1, 2], "b": [5, 6]}, exact=[5.5, 6.5, 6, 7])
    points = [(1, 5, 5.5), (1, 6, 6.5), (2, 5, 6), (2, 6, 7)]
    assert [(t.job["method"]["name"], *t.job["parameters"].values(), t.job["exact"]) for t in made] == [
        (method, *point) for point in points for method in ("plain", "sobol")
    ]
    assert [t.combination.baseline for t in made] == [True, False] * 4
    assert made[-1].job["name"] == "scan: sobol, a=2, b=6"


def test_without_methods_the_job_keeps_its_own():
    (trial,) = trials(JOB | {"method": {"name": "sobol", "scrambles": 4}})
    assert trial.job["method"]["scrambles"] == 4


def test_labels_tell_apart_methods_of_one_name():
    made = trials(methods=["sobol", {"name": "sobol", "scrambles": 8}, "SOBOL"])
    assert [t.combination.label for t in made] == ["sobol", "sobol(scrambles=8)", "sobol #2"]


def test_seeds_are_repeatable_and_shared_only_on_request():
    def seeds(seed, **fields):
        return [t.job["seed"] for t in trials(JOB | {"seed": seed}, grid={"a": list(range(50))}, **fields)]

    assert seeds(7) == seeds(7)
    assert len({*seeds(7), *seeds(8)}) == 100
    assert set(seeds(7, common_random_numbers=True)) == {7}


def test_a_scanned_parameter_need_not_be_given_in_the_job():
    (trial,) = trials(JOB | {"parameters": {"b": 0}}, grid={"a": [3]})
    assert trial.job["parameters"] == {"b": 0, "a": 3}


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"method": "plain"}, "/method", "Did you mean 'methods'?"),
        ({"methods": ["plain", "sobel"]}, "/methods/1", "Did you mean 'sobol'?"),
        ({"methods": [{"name": "sobol", "scrambles": 1}]}, "/methods/0/scrambles", "2"),
        ({"methods": ["plain", "bridge"]}, "/methods/1", "bridge"),
        ({"grid": {"a": []}}, "/grid/a", "at least 1"),
        ({"grid": {"a": [1, "two"]}}, "/grid/a/1", "number"),
        ({"grid": {"A": [1, 2]}}, "/grid/A", "Did you mean 'a'?"),
        ({"grid": {"evaluations": [10, 100]}}, "/grid/evaluations", "no parameter"),
        ({"grid": {"x": [1]}}, "/grid/x", "is a variable"),
        ({"grid": {"a": [1, 2]}, "exact": [1]}, "/exact", "2 grid points"),
        ({"grid": {"a": [1, 2]}, "job": JOB | {"exact": 1}}, "/grid", "one exact answer, and the grid 2 points"),
        ({"job": JOB | {"integrand": "a*y"}}, "/job/integrand", "'y'"),
        ({"job": JOB | {"evaluations": 0}}, "/job/evaluations", "2"),
        ({"grid": {name: list(range(1000)) for name in "ab"}}, "/grid", "more than 1,000 jobs"),
        ({"grid": {"a": list(range(100))}, "limits": Limits(body_size=2000)}, "/grid", "bytes"),
    ],
)
def test_faults_point_into_the_experiment(fields, pointer, words):
    found = fault(**fields)
    assert found.pointer.startswith(pointer)
    assert words in found.detail


def test_a_fault_at_one_point_names_the_point():
    job = {"integrand": "z", "variables": {"z": {"distribution": "norm", "scale": "s"}}}
    found = fault(job=job, methods=["plain"], grid={"s": [1, -1]})
    assert found.pointer.startswith("/job/variables/z")
    assert "plain, s=-1" in found.detail
