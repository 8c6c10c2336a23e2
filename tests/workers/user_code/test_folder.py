"""What can be named in the integrands folder, and what a worker then loads."""

import sys

import pytest

from integray import InvalidJob, JobFailed
from integray.api_schemas.errors import validated
from integray.api_schemas.job import Job
from integray.service.admission import assign
from integray.service.settings import Settings
from integray.workers.assignment import method_for
from integray.workers.local import run_locally
from integray.workers.user_code import snapshot

FILES = {
    "model.py": """
import math, pathlib
from math import sqrt
from level import LEVEL
renamed, number = math.sqrt, 3

def flat(x):
    import tools.late
    return 0 * x + LEVEL + tools.late.EXTRA + float(pathlib.Path("data/offset.txt").read_text())
""",
    "level.py": "LEVEL = 1",
    "tools/late.py": "EXTRA = 10\ndef f(x):\n    from ..level import LEVEL\n    return 0 * x + LEVEL",
    "data/offset.txt": "100",
    "signal.py": "def f(x): return 0 * x + 7",
    "unloadable.py": "import no_such_package\ndef f(x): return x",
    "unparsable.py": "x = 1\ndef f(x) return x",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / "functions" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "functions" / name).write_text(text)
    return tmp_path / "functions"


def admitted(folder, function, allow_code=False, **target):
    body = {"integrand": {"function": function} | target, "variables": {"x": [0, 1]}, "method": "plain"}
    settings = Settings(integrands=folder, allow_code=allow_code, token="secret")
    return assign(validated(Job, body | {"evaluations": 8}), settings)


def value_of(assignment):
    return run_locally(method_for(assignment)).result.estimate


def test_versions_alternate_in_one_process_each_with_its_own_siblings_and_data(folder):
    path_before, old = list(sys.path), admitted(folder, "model:flat")
    for name, text in {"level.py": "LEVEL = 2", "tools/late.py": "EXTRA = 20", "data/offset.txt": "200"}.items():
        (folder / name).write_text(text)
    new = admitted(folder, "model:flat")
    assert [value_of(version) for version in (old, new, old, new)] == [111, 222, 111, 222]
    assert sys.path == path_before
    assert not {"level", "tools", "tools.late"} & sys.modules.keys()


def test_what_a_job_writes_in_its_folder_is_seen_by_that_job_alone(folder):
    (folder / "writer.py").write_text("def f(x):\n    open('data/offset.txt', 'w').write('200')\n    return 0 * x")
    earlier, writer, later = (admitted(folder, name) for name in ("model:flat", "writer:f", "model:flat"))
    assert [value_of(job) for job in (earlier, writer, later, earlier, writer, later)] == [111, 0, 111] * 2


@pytest.mark.parametrize("error", ["raise RuntimeError", "time.sleep(60)"])
def test_model_errors_holds_for_a_function_of_the_folder(folder, error):
    (folder / "frail.py").write_text(f"import time\ndef g(x):\n    if x > 15 / 16: {error}\n    return 1.0")
    job = {"limit_state": {"function": "frail:g", "vectorized": False}, "variables": {"x": [0, 1]}, "seed": 1}
    job |= {"method": "plain", "evaluations": 32, "model_errors": "failure", "max_call_seconds": 0.3}
    ended = run_locally(method_for(assign(validated(Job, job), Settings(integrands=folder))))
    points = [float(call.split(b",")[1]) for call in ended.artifacts["calls"].splitlines()[1:]]
    assert ended.result.estimate == sum(x > 15 / 16 for x in points) / 32 > 0


def test_a_module_may_be_in_a_package_or_share_a_standard_name(folder):
    assert value_of(admitted(folder, "tools.late:f")) == 1
    assert value_of(admitted(folder, "signal:f")) == 7


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        ("os:system", "no module 'os'"),
        ("model:sqrt", "only imports"),
        ("model:math.sqrt", "module:name"),
        ("model:__builtins__", "does not define"),
        ("model:flatt", "Did you mean 'flat'"),
        ("modle:flat", "Did you mean 'model'"),
        ("model.py:flat", "module:name"),
        ("flat", "module:name"),
        ("../outside:f", "no module"),
        ("linked:f", "no module"),
        ("up.outside:f", "no module"),
        ("unparsable:f", "syntax error on line 2"),
    ],
)
def test_only_what_the_folder_defines_can_be_named(folder, function, cause):
    (folder.parent / "outside.py").write_text("def f(x): return x")
    (folder / "linked.py").symlink_to(folder.parent / "outside.py")
    (folder / "up").symlink_to(folder.parent)
    with pytest.raises(InvalidJob, match=f"^/integrand/function: .*{cause}"):
        admitted(folder, function)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        ("model:renamed", "only renames a function of math"),
        ("model:number", "not a function"),
        ("unloadable:f", 'File "unloadable.py", line 1.*no_such_package'),
    ],
)
def test_what_only_loading_shows_fails_the_job_and_not_its_admission(folder, function, cause):
    assignment = admitted(folder, function)
    with pytest.raises(JobFailed, match=f"(?s){cause}"):
        value_of(assignment)


def test_each_way_of_giving_code_needs_its_flag():
    source = "def f(x): return 0 * x + 5"
    assert value_of(admitted(None, "f", allow_code=True, source=source)) == 5
    with pytest.raises(InvalidJob, match=r"^/integrand/source: .*--allow-code"):
        admitted(None, "f", source=source)
    with pytest.raises(InvalidJob, match="--integrands"):
        admitted(None, "model:flat", allow_code=True)


def test_a_snapshot_depends_only_on_the_files_that_travel(folder, monkeypatch):
    before = snapshot.take_snapshot(folder)
    monkeypatch.setattr(snapshot, "LARGEST_FILE", 1000)
    for name in (".env", "__pycache__/model.pyc", "venv/pyvenv.cfg", "store/jobs.db"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("private")
    (folder / "large.bin").write_bytes(bytes(1001))
    (folder / "loop").symlink_to(folder)
    (folder / "model.py").touch()
    assert snapshot.take_snapshot(folder, leave_out=[folder / "store"]) == before
    monkeypatch.setattr(snapshot, "MOST_BYTES", 100)
    with pytest.raises(InvalidJob, match="folder of their own"):
        admitted(folder, "model:flat")


def test_links_within_the_folder_are_followed_as_in_a_mounted_config_map(tmp_path):
    (tmp_path / "..data").mkdir()
    (tmp_path / "..data/model.py").write_text("def f(x): return 0 * x + 3")
    (tmp_path / "model.py").symlink_to("..data/model.py")
    assert value_of(admitted(tmp_path, "model:f")) == 3
