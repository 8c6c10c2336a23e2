"""Kernels are kept on disk where that can be done, and never outlive their source."""

import os
import subprocess
import sys

import pytest

from integray.workers.embedded_ray import loopback_environment

pytestmark = pytest.mark.slow
HELPER = """
from integray.methods.numerics.jit import inlined
from kernels.constants import STEP

@inlined
def step(x):
    return x + STEP
"""
MAIN = """
from integray.methods.numerics.jit import kernel
from kernels import helper

@kernel
def twice(x):
    return helper.step(helper.step(x))
"""
CALL = "from kernels.main import twice; print(twice(0), 'read' if twice.stats.cache_hits else 'compiled')"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "kernels"
    folder.mkdir()
    for name, source in {"__init__": "", "constants": "STEP = 1", "helper": HELPER, "main": MAIN}.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def call(package, **env):
    own = {name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    command = [sys.executable, "-B", "-c", CALL]
    return subprocess.check_output(command, cwd=package.parent, env=own | env, text=True).strip()


def test_a_change_two_imports_away_or_a_damaged_cache_compiles_again(package):
    assert call(package) == "2 compiled"
    (package / "constants.py").write_text("STEP = 5")
    assert call(package) == "10 compiled"
    for cached in (package / "__pycache__").iterdir():
        cached.write_bytes(b"")
    assert [call(package), call(package)] == ["10 compiled", "10 read"]


def test_a_kernel_runs_where_nothing_can_be_written(package):
    (package / "__pycache__").touch()  # a file in a folder's place stops root too
    assert call(package, HOME=str(package / "__pycache__")) == "2 compiled"


def test_a_shared_install_keeps_its_kernels_from_one_ray_to_the_next(package, tmp_path_factory, monkeypatch):
    (package / "__pycache__").touch()
    monkeypatch.setenv("HOME", str(tmp_path_factory.mktemp("home")))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    starts = [call(package, **loopback_environment(tmp_path_factory.mktemp("ray"))) for _ in range(2)]
    assert starts == ["2 compiled", "2 read"]
