"""The deployment files, checked as far as they can be without containers."""

import importlib.metadata
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import promql_parser
import pytest
import typer
import yaml
from dockerfile_parse import DockerfileParser

from integray.service.cli import app
from support.service import SMALL, samples_of

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
FILES = ["Dockerfile", "compose.yaml", "integray.service", "kubernetes/integray.yaml", "serve-on-cluster.sh"]
FLAGS = typer.main.get_command(app).commands["serve"].params


@pytest.mark.parametrize("name", FILES)
def test_only_real_settings_and_this_version_are_named(name):
    text = (DEPLOY / name).read_text()
    assert set(re.findall(r"INTEGRAY_\w+", text)) <= {flag.envvar for flag in FLAGS} | {"INTEGRAY_TOKEN"}
    assert set(re.findall(r"integray:([\d.]+)", text)) <= {importlib.metadata.version("integray")}


def test_every_flag_is_a_variable_and_is_documented():
    manual = (ROOT / "docs/operating.md").read_text()
    for flag in FLAGS:
        assert flag.envvar == f"INTEGRAY_{flag.name.upper()}"
        assert f"`{flag.opts[0]}`" in manual


def test_the_image_copies_what_exists_and_does_not_run_as_root():
    with (DEPLOY / "Dockerfile").open("rb") as file:
        steps = [(step["instruction"], step["value"]) for step in DockerfileParser(fileobj=file).structure]
    copied = [word for kind, value in steps if kind == "COPY" for word in value.split()[:-1] if word[0] != "-"]
    assert all((ROOT / path).exists() for path in copied)
    assert {path.name for path in (DEPLOY / "namespace/integray").iterdir() if path.is_symlink()} <= set(copied)
    assert int(dict(steps)["USER"]) > 0


def test_the_compose_file_fits_its_specification():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, DEPLOY / "compose.yaml"], check=True)


def test_compose_builds_the_image_once_and_never_pulls_a_strangers():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    ours = {name: service for name, service in services.items() if service["image"].startswith("integray:")}
    (builder,) = [name for name, service in ours.items() if "build" in service]
    assert ours.pop(builder)["pull_policy"] == "build"
    assert [service["pull_policy"] for service in ours.values()] == ["never"] * 2
    assert all(builder in service["depends_on"] for service in ours.values())


def test_the_kubernetes_objects_fit_their_schemas():
    cluster, service = yaml.safe_load_all((DEPLOY / "kubernetes/integray.yaml").read_text())
    head, groups = cluster["spec"]["headGroupSpec"], cluster["spec"]["workerGroupSpecs"]
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "node"}}
    kubernetes_validate.validate(service, "1.33", strict=True)
    for group in (head, *groups):
        kubernetes_validate.validate(pod | group["template"], "1.33", strict=True)
        assert group["template"]["spec"]["restartPolicy"] == "Never"
    assert f"ray=={cluster['spec']['rayVersion']}" in (DEPLOY / "constraints.txt").read_text().split()
    assert all(
        group["groupName"] and group["minReplicas"] <= group["replicas"] <= group["maxReplicas"] for group in groups
    )
    (sidecar,) = head["template"]["spec"]["initContainers"]
    assert sidecar["restartPolicy"] == "Always"
    assert {"name": "INTEGRAY_GPUS", "value": str(groups[1]["maxReplicas"])} in sidecar["env"]
    assert service["spec"]["ports"][0]["targetPort"] == sidecar["ports"][0]["containerPort"]
    assert service["spec"]["selector"]["ray.io/cluster"] == cluster["metadata"]["name"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "integray.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/integray", sys.prefix))
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verdict.returncode == 0 and unit.name not in verdict.stderr


def test_grafana_names_only_metrics_and_labels_that_exist(server):
    assert server.run(SMALL | {"integrand": "0*x"})["result"]["warnings"]
    labels = {sample.name: set(sample.labels) for sample in samples_of(server)}
    panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
    for query in [target["expr"] for panel in panels for target in panel["targets"]]:
        promql_parser.parse(re.sub(r"\$__\w+", "5m", query))
        (name,) = re.findall(r"integray_\w+", query)
        named = re.findall(r"(\w+)=", query) + re.findall(r"\w+", " ".join(re.findall(r"by \((.*?)\)", query)))
        assert set(named) <= labels[name]
