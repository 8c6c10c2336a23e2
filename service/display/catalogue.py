"""The methods and their options."""

import functools
import json
from collections.abc import Sequence

from integray.api_schemas.options import OPTIONS
from integray.api_schemas.results import MethodInfo
from integray.service.display.tables import Table


@functools.cache
def installed_methods() -> list[MethodInfo]:
    schemas = {name: options.model_json_schema() for name, options in OPTIONS.items()}
    return [MethodInfo(name=name, summary=schema["description"], options=schema) for name, schema in schemas.items()]


def method_table(methods: Sequence[MethodInfo]) -> Table:
    return Table(("method", "summary"), [(method.name, _first_paragraph(method.summary)) for method in methods])


def option_table(method: MethodInfo) -> Table:
    required = method.options.get("required", ())
    rows = [
        (
            name,
            "required" if name in required else json.dumps(option.get("default")),
            _first_paragraph(option.get("description", "")),
        )
        for name, option in method.options.get("properties", {}).items()
        if name != "name"
    ]
    return Table(("option", "default", "meaning"), rows) if rows else Table((), [(f"{method.name} has no options.",)])


def _first_paragraph(text: str) -> str:
    return " ".join(text.partition("\n\n")[0].split())
