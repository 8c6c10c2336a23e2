"""Loading a job's function on a worker that may hold several versions of the same modules."""

import contextlib
import functools
import importlib
import os
import pickle
import sys
import tempfile
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.job import PythonFunction
from integray.methods.problem.python import UserCode
from integray.workers.user_code.snapshot import unpack

SCRATCH = "INTEGRAY_SCRATCH"
"""Names a folder that is removed with the cluster, since a killed worker cannot tidy up."""
_MOST_KEPT = 8
_PACKAGE = "_integrands"  # the named module is imported under this, so that `signal.py` is the user's


class Workspace:
    """A private copy of one version of the code. Its modules are importable only while it is entered."""

    def __init__(self, code: bytes | str) -> None:
        self._temporary = tempfile.TemporaryDirectory(
            prefix="integrands", dir=os.environ.get(SCRATCH), ignore_cleanup_errors=True
        )
        self.folder = Path(self._temporary.name).resolve()
        self._prefix = f"{self.folder}{os.sep}"
        package = types.ModuleType(_PACKAGE)
        package.__path__ = [str(self.folder)]
        self._modules = {_PACKAGE: package}
        if isinstance(code, bytes):
            unpack(code, self.folder)
        else:
            (self.folder / "source.py").write_text(code, encoding="utf-8")
        self._as_given = self._listing()

    def is_changed(self) -> bool:
        return self._listing() != self._as_given

    def _listing(self) -> dict[Path, tuple[int, int] | None]:
        listing: dict[Path, tuple[int, int] | None] = {}
        for path in self.folder.rglob("*"):
            with contextlib.suppress(FileNotFoundError):
                if "__pycache__" not in path.parts:
                    listing[path] = None if path.is_dir() else ((status := path.lstat()).st_size, status.st_mtime_ns)
        return listing

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        displaced = {name: sys.modules[name] for name in self._modules if name in sys.modules}
        sys.modules.update(self._modules)
        sys.path.insert(0, str(self.folder))
        modules_before = len(sys.modules)
        try:
            with contextlib.chdir(self.folder):
                yield
        except JobFailed as failure:
            failure.message = failure.message.replace(self._prefix, "")
            failure.args = failure.code, failure.message
            raise
        finally:
            if len(sys.modules) != modules_before:
                self._modules |= {name: module for name, module in [*sys.modules.items()] if self._holds(module)}
            for name in self._modules:
                sys.modules.pop(name, None)
            sys.modules.update(displaced)
            with contextlib.suppress(ValueError):
                sys.path.remove(str(self.folder))

    def function(self, module: str, name: str) -> Callable[..., Any]:
        found = getattr(importlib.import_module(f"{_PACKAGE}.{module}"), name)
        if not callable(found):
            raise JobFailed("integrand_error", f"'{name}' is a {type(found).__name__}, not a function.")
        home = sys.modules.get(getattr(found, "__module__", None) or "")
        if home and not self._holds(home) and getattr(home, getattr(found, "__name__", ""), None) is found:
            raise JobFailed("integrand_error", f"'{name}' only renames a function of {home.__name__}. Wrap it in def.")
        return found

    def _holds(self, module: object) -> bool:
        attributes = getattr(module, "__dict__", {})  # a lazy module would load itself at any other attribute
        if file := attributes.get("__file__"):
            return str(file).startswith(self._prefix)
        with contextlib.suppress(KeyError, TypeError):
            return any(str(place).startswith(self._prefix) for place in attributes["__path__"])
        return False


class _Copies:
    """Jobs share a workspace, and so what it has imported, until one of them writes in it. That one then keeps it."""

    def __init__(self, code: bytes | str) -> None:
        self._code = code
        self._shared = Workspace(code)
        self._last_job: str | None = None
        self._written: dict[str, Workspace] = {}

    def for_job(self, job: str) -> Workspace:
        if job in self._written:
            return self._written[job]
        if self._last_job is not None and self._last_job != job and self._shared.is_changed():
            self._written = dict([*self._written.items(), (self._last_job, self._shared)][-_MOST_KEPT:])
            self._shared = Workspace(self._code)
        self._last_job = job
        return self._shared


_copies_of = functools.lru_cache(maxsize=_MOST_KEPT)(_Copies)


def workspace_for(target: PythonFunction, snapshot: bytes | None, job: str) -> Workspace:
    """Call it before each task. The function is in the job's source or the snapshot, as `check_function` has seen."""
    return _copies_of(snapshot if target.source is None else target.source).for_job(job)


def named_code(target: PythonFunction, workspace: Callable[[], Workspace]) -> UserCode:
    module, _, name = target.function.rpartition(":")
    return UserCode(lambda: workspace().function(module or "source", name), lambda: workspace().entered())


def pack_code(code: UserCode) -> bytes:
    """For the caller's own workers. Nothing that came in a request is ever unpickled."""
    import cloudpickle

    callers_path = [os.path.abspath(entry) for entry in sys.path]
    return pickle.dumps((callers_path, cloudpickle.dumps(code.load), cloudpickle.dumps(code.attached)))


def packed_code(packed: bytes) -> UserCode:
    callers_path, loader, attached = pickle.loads(packed)
    sys.path += [entry for entry in callers_path if entry not in sys.path]
    return UserCode(lambda: pickle.loads(loader)(), attached=pickle.loads(attached))
