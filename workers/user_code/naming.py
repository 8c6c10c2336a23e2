"""Whether a job names a function that its module defines. The module is parsed, never run."""

import symtable

from integray.api_schemas.base import suggestion
from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.job import PythonFunction
from integray.methods.numerics.settings import QUIETLY
from integray.workers.user_code.snapshot import open_snapshot


def check_function(target: PythonFunction, snapshot: bytes | None, pointer: str) -> None:
    """Raises InvalidJob. `pointer` leads to the target."""
    at_function = f"{pointer}/function"
    if target.source is not None:
        defined = _definitions(target.source, "The source", f"{pointer}/source")
        name, home = target.function, "The source"
    else:
        if snapshot is None:
            raise InvalidJob.at(at_function, "No folder of Python functions is set. Give one with --integrands DIR.")
        module, colon, name = target.function.partition(":")
        if not (colon and name.isidentifier() and module) or module.endswith(".py"):
            raise InvalidJob.at(at_function, 'Write "module:name", such as "model:payoff" for payoff in model.py.')
        home = f"Module '{module}'"
        defined = _definitions(_read_module(snapshot, module, at_function), home, at_function)
    if name not in defined:
        raise InvalidJob.at(
            at_function,
            f"{home} does not define '{name[:80]}'; a name that it only imports does not count. "
            + (suggestion(name, defined) if defined else "It defines nothing."),
        )


def _read_module(snapshot: bytes, module: str, pointer: str) -> bytes:
    with open_snapshot(snapshot) as archive:
        # As in Python, a package wins over a module of the same name.
        paths = sorted((path for path in archive.namelist() if path.endswith(".py")), key=len)
        stems = {path.removesuffix(".py").removesuffix("/__init__"): path for path in paths}
        modules = {stem.replace("/", "."): path for stem, path in stems.items() if "." not in stem}
        if module not in modules:
            known = suggestion(module, modules) if modules else "It holds no .py file."
            raise InvalidJob.at(pointer, f"The integrands folder has no module '{module[:80]}'. {known}")
        return archive.read(modules[module])


def _definitions(text: str | bytes, home: str, pointer: str) -> list[str]:
    try:
        with QUIETLY:
            symbols = symtable.symtable(text, "<unknown>", "exec").get_symbols()  # type: ignore[arg-type]
    except SyntaxError as error:
        raise InvalidJob.at(pointer, f"{home} has a syntax error on line {error.lineno}: {error.msg}.") from None
    except (ValueError, RecursionError, MemoryError):
        raise InvalidJob.at(pointer, f"{home} is not text that Python can parse.") from None
    return [symbol.get_name() for symbol in symbols if symbol.is_assigned() and not symbol.is_imported()]
