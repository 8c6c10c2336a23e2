"""Write the manual's tables of options from the models. Run it after changing an option or its docstring."""

import json
import math
import re
from pathlib import Path
from typing import Any

from integray.api_schemas.options import OPTIONS
from integray.api_schemas.options.importance import Proposal

PAGES = sorted((Path(__file__).parent / "methods").glob("*.md"))
_MODELS = {**OPTIONS, "a proposal": Proposal}
_TABLE = re.compile(r"(<!-- options: ([\w ]+) -->\n).*?(<!-- end -->)", re.S)
_KINDS = {"array": "a list", "object": "an object", "string": "a text", "boolean": "`true`, `false`"}


def _number(value: float) -> str:
    if value > 2**16 and math.log2(value).is_integer():
        return f"2^{math.log2(value):.0f}"
    return f"{value:,.15g}"


def _values(schema: dict[str, Any]) -> str:
    if alternatives := schema.get("anyOf") or schema.get("oneOf"):
        return ", or ".join(_values(each) for each in alternatives if each.get("type") != "null")
    if "enum" in schema:
        return ", ".join(f"`{choice}`" for choice in schema["enum"])
    if schema.get("type") not in ("number", "integer"):
        return _KINDS[schema.get("type", "object")]
    words = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "to", "exclusiveMaximum": "and below"}
    ends = [f"{word} {_number(schema[end])}" for end, word in words.items() if end in schema]
    return " ".join(ends).replace("from ", "", len(ends) > 1) or "a number"


def _default(value: Any) -> str:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = [{name: part for name, part in entry.items() if part} for entry in value]
    if value is None or value == {}:
        return ""
    return f"`{value if isinstance(value, str) else re.sub(r'[.]0(?![0-9])', '', json.dumps(value))}`"


def _table(name: str) -> str:
    lines = ["", "| Option | Values | Default | Meaning |", "|---|---|---|---|"]
    for option, schema in _MODELS[name].model_json_schema()["properties"].items():
        if option != "name":
            meaning = " ".join(schema["description"].split()).replace("|", "\\|")
            lines.append(f"| `{option}` | {_values(schema)} | {_default(schema.get('default'))} | {meaning} |")
    return "\n".join([*lines, "", ""])


def with_tables(text: str) -> str:
    return _TABLE.sub(lambda found: found[1] + _table(found[2]) + found[3], text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(with_tables(page.read_text(encoding="utf-8")), encoding="utf-8")
