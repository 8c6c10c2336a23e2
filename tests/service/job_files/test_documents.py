"""Job files as people save them give the clean file's result, or a message that names the cause."""

import math

import pytest

import integray

CLEAN = {
    "name": "Débit",
    "integrand": "exp(-x**2/a) * log(y) * pi",
    "variables": {"x": ["-inf", "inf"], "y": [1, 2]},
    "parameters": {"a": 0.25},
    "method": "sobol",
    "evaluations": 4000,
    "seed": 10,
}
TEXTS = {
    "json": """{
  // as typed by hand
  "name": "Débit", "integrand": "np.exp(−x^2/a) * ln(y) * π",
  "variables": {"x": [-Inf, ∞], "y": [1, 2],},
  "parameters": {"a": .25}, "method": "SOBOL", "evaluations": 4_000, "seed": 10
}
""",
    "yaml": """name: Débit
integrand: exp(-x**2/a) * math.log(y) * math.pi
variables:
  x: [-Infinity, .inf]
  y: [1, 2]
parameters: {a: 25e-2}
method: Sobol
evaluations: 4e3
seed: 010
""",
    "toml": """name = "Débit"
integrand = 'exp(-x**2/a) * log(y) * pi'
method = {name = "sobol"}
evaluations = 4e3
seed = 10
parameters.a = 0.25

[variables]
x = [−∞, Inf]  # it's the whole line
y = [1, 2]
""",
}


def read(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return integray.read_job(folder / name)


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-le", "\n"), ("utf-16-be", "\r")],
)
def test_every_spelling_gives_the_clean_result(tmp_path, kind, encoding, line_end):
    job = read(tmp_path, f"job.{kind}", TEXTS[kind].replace("\n", line_end), encoding)
    assert job["name"] == "Débit"
    assert integray.integrate(**job).estimate == integray.integrate(**CLEAN).estimate


@pytest.mark.parametrize("kind", TEXTS)
def test_the_format_is_told_from_the_text_when_the_suffix_does_not(tmp_path, kind):
    assert read(tmp_path, "job.txt", TEXTS[kind]) == read(tmp_path, f"job.{kind}", TEXTS[kind])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("job.json", '{"name": "Inf, 1_000,] // # ∞", "seed": 18446744073709551615}'),
        ("job.toml", 'name = "Inf, 1_000,] // # ∞"\nseed = 18446744073709551615'),
    ],
)
def test_strings_and_long_integers_are_left_alone(tmp_path, name, text):
    assert read(tmp_path, name, text) == {"name": "Inf, 1_000,] // # ∞", "seed": 2**64 - 1}


def test_a_windows_code_page_is_read(tmp_path):
    assert read(tmp_path, "job.json", '{"name": "Débit €"}', "cp1252") == {"name": "Débit €"}


def test_yaml_has_no_surprising_types(tmp_path):
    job = read(tmp_path, "job.yml", "variables: {on: [0, 1e-3], no: [−2, Inf]}\nname: 2024-01-15\nlabels: {at: 1:30}")
    assert job == {
        "variables": {"on": [0, 0.001], "no": [-2, math.inf]},
        "name": "2024-01-15",
        "labels": {"at": "1:30"},
    }


@pytest.mark.parametrize(
    ("name", "text", "encoding", "cause"),
    [
        ("job.json", '{"seed": 1, "seed": 2}', "utf-8", "'seed' is given twice"),
        ("job.yaml", "variables:\n  x: [0, 1]\n  x: [0, 2]", "utf-8", "'x' is given twice"),
        ("job.json", "{\n“seed”: 1}", "utf-8", "line 2, column 1.*straight quotes"),
        ("job.json", '{"evaluations": 1,000,000}', "utf-8", "line 1.*Not valid JSON"),
        ("job.yaml", "variables:\n\tx: [0, 1]", "utf-8", "line 2.*Indent with spaces"),
        ("job.yaml", "name: !!python/name:math.pi", "utf-8", "Not valid YAML"),
        ("job.toml", "integrand = x**2", "utf-8", "Not valid TOML.*line 1"),
        ("job.json", " \n", "utf-8", "is empty"),
        ("job.json", "[1, 2]", "utf-8", "not a job"),
        ("job.json", "[" * 5000, "utf-8", "cannot be parsed"),
    ],
)
def test_an_unreadable_file_is_refused_with_its_cause(tmp_path, name, text, encoding, cause):
    with pytest.raises(integray.InvalidJob, match=f"{name}.*{cause}"):
        read(tmp_path, name, text, encoding)
