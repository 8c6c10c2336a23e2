"""The docstring under a model's field is its description. It is read from the source only when someone asks.

pydantic can do this too, but for every model as it is imported, which would double the time that the schemas take.
"""

import ast
import functools
import inspect
import itertools
import sys
from typing import Any

from pydantic import BaseModel, GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue


class Documented(BaseModel):
    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> JsonSchemaValue:
        schema = handler(core_schema)
        properties = handler.resolve_ref_schema(schema).get("properties", {})
        for name, field in cls.model_fields.items():
            key = field.alias or name
            if key in properties and (text := description(cls, name)):
                properties[key]["description"] = text
        return schema


def description(model: type[BaseModel], field: str) -> str | None:
    """Return what the class that last declared the field says of it."""
    home = next(each for each in model.__mro__ if field in inspect.get_annotations(each))
    return model.model_fields[field].description or _docstrings(home.__module__).get((home.__name__, field))


@functools.cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    """Return the module's field docstrings by class and field, or none if it has no source, as in a notebook."""
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except (KeyError, OSError, TypeError):
        return {}
    found = {}
    for owner in tree.body:
        if not isinstance(owner, ast.ClassDef):
            continue
        for statements in itertools.pairwise(owner.body):
            match statements:
                case ast.AnnAssign(target=ast.Name(id=field)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[owner.name, field] = inspect.cleandoc(text)
    return found
