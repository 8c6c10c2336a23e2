"""An experiment's table as CSV that is safe to open in a spreadsheet."""

import csv
import io
import json
import re
from collections.abc import Sequence
from typing import Any

from integray.api_schemas.experiments import ExperimentRow, figure_names

_FIGURES = (
    "estimate",
    "standard_error",
    "evaluations",
    "seconds",
    "variance_per_evaluation",
    "efficiency",
    "exact",
    "rmse",
    "coverage",
    "log_estimate",
    "relative_error",
)
_BEFORE_THE_GRID = ("job_id", "name", "method", "label")
_AFTER_THE_GRID = ("status", *_FIGURES, "warnings", "error")
# Where semicolons or tabs separate cells, a spreadsheet starts a new one in the middle of our text.
_FORMULA_AFTER_SEPARATOR = re.compile(r"(?<=[;\t\r\n])(?=[ \"]*[=+\-@])")


def to_csv(rows: Sequence[ExperimentRow], name: str | None = None) -> str:
    """`name` is the experiment's. A null figure is an empty cell, and numbers keep every digit."""
    scanned = list(rows[0].parameters) if rows else []
    taken = {*_BEFORE_THE_GRID, *_AFTER_THE_GRID}
    text = io.StringIO()
    writer = csv.writer(text)
    further = figure_names(rows)
    headings = [*_BEFORE_THE_GRID, *(f"parameters.{p}" if p in taken else p for p in scanned), *_AFTER_THE_GRID]
    writer.writerow([*headings, *(_cell(own) for name in further for own in (name, f"{name} standard_error"))])
    for row in rows:
        cells = [
            *(name, row.method, row.label),
            *(row.parameters[parameter] for parameter in scanned),
            row.status,
            *(getattr(row, figure) for figure in _FIGURES),
            " ".join(warning.code for warning in row.warnings),
            row.error.message if row.error else None,
            *(getattr(row.figures.get(own), part, None) for own in further for part in ("estimate", "standard_error")),
        ]
        writer.writerow([row.job_id, *map(_cell, cells)])
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return json.dumps(value)
    if not isinstance(value, str) or not value:
        return value
    # Text that starts with anything but a letter may be taken for a formula, a number or a date.
    return ("" if value[0].isalpha() else "'") + _FORMULA_AFTER_SEPARATOR.sub("'", value)
