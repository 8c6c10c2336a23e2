"""The examples in the README and the manual run as they are printed, and the links lead somewhere."""

import json
import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

import integray
from integray.api_schemas.options import OPTIONS
from support.manual import python_of, run_python_of

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ADDRESS = "http://127.0.0.1:8000"


def blocks(language, wanted=""):
    return [
        pytest.param(text, id=f"{page.stem}-{index}")
        for page in PAGES
        for index, text in enumerate(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M))
        if re.search(wanted, text)
    ]


@pytest.mark.parametrize("text", blocks("json", '"variables"|"chain"'))
def test_job_runs_without_warnings(text, server):
    job = server.run({"seed": 1} | json.loads(text))
    assert job["status"] == "succeeded", job["error"]
    assert job["result"]["warnings"] == []


@pytest.mark.parametrize(
    "page", [page for page in PAGES if python_of(page) and page.parent.name != "tutorials"], ids=lambda page: page.stem
)
def test_python_runs(page, server, tmp_path):
    run_python_of(page, tmp_path, {ADDRESS: server.url})


@pytest.mark.parametrize("text", blocks("sh", r"curl |integray (run|compare)"))
def test_commands_run(text, server, tmp_path):
    for folder in ("examples", "benchmarks"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = text.replace(ADDRESS, server.url).replace("curl ", "curl --fail-with-body --noproxy '*' ")
    run = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True
    )
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_page_is_above_2500_words(page):
    assert sum(word != "|" for word in page.read_text().split()) <= 2500


def test_every_method_is_in_the_choice_and_has_its_options_as_the_models_give_them():
    tables = runpy.run_path(str(ROOT / "docs/option_tables.py"))
    texts = [page.read_text() for page in tables["PAGES"]]
    assert [tables["with_tables"](text) for text in texts] == texts, "Run python docs/option_tables.py"
    for name, options in OPTIONS.items():
        assert f"[`{name}`](methods/" in (ROOT / "docs/methods.md").read_text()
        assert options.model_fields.keys() == {"name"} or f"<!-- options: {name} -->" in "".join(texts)


def test_the_reference_has_every_public_name_and_the_citation_is_of_this_version():
    assert set(re.findall(r"\.\. auto\w+:: (\w+)", (ROOT / "docs/reference.md").read_text())) == set(integray.__all__)
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == version
