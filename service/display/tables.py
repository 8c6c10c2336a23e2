"""What to show of stages, jobs and experiments, as tables of plain text."""

import html
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from integray.api_schemas.experiments import ExperimentRow, figure_names
from integray.api_schemas.results import CAUTIONS, JobView, Result, ResultWarning, StageRow
from integray.service.display.figures import MISSING, brief, duration, printable, with_error
from integray.service.display.requests import VOLUME_ADVICE, quantity_of

_MOST_STAGES = 60
_MOST_FIGURES = 4


@dataclass(frozen=True, repr=False)
class Table:
    """It prints as aligned text, and as HTML in a notebook. No cell is ever read as markup."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        lines = [[printable(cell) for cell in row] for row in [self.header, *self.rows] if row]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([*aligned, *map(printable, self.notes)])

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag} style=text-align:left>{html.escape(c)}</{tag}>' for c in cells)}</tr>"

        lines = [line("th", self.header)] * bool(self.header) + [line("td", row) for row in self.rows]
        notes = [f"<p><strong>{html.escape(note)}</strong></p>" for note in self.notes]
        return f"<table>{''.join(lines)}</table>{''.join(notes)}"


def is_doubted(warnings: Sequence[ResultWarning]) -> bool:
    """Return whether any of the warnings puts the error bar in doubt."""
    return any(warning.code not in CAUTIONS for warning in warnings)


def estimate_of(figures: Result | ExperimentRow) -> str:
    doubted = is_doubted(figures.warnings)
    return with_error(figures.estimate, figures.standard_error, figures.log_estimate, figures.relative_error, doubted)


def _standard_error(stage: StageRow) -> float | None:
    """The variance leaves the range of doubles long before its root does."""
    if stage.estimate and stage.relative_error is not None:
        return abs(stage.estimate) * stage.relative_error
    return None if stage.variance is None else max(stage.variance, 0) ** 0.5


def stage_table(stages: Sequence[StageRow]) -> Table:
    rows = [
        (
            str(stage.replicate),
            str(stage.stage),
            brief(stage.weight),
            with_error(stage.estimate, _standard_error(stage), stage.log_estimate, stage.relative_error),
            f"{stage.evaluations:,}",
        )
        for stage in stages[:_MOST_STAGES]
    ]
    first = 0 if any(stage.replicate for stage in stages) else 1
    notes = [f"... and {len(stages) - _MOST_STAGES:,} more stages"] * (len(stages) > _MOST_STAGES)
    header = ("replicate", "stage", "weight", "estimate", "evaluations")
    return Table(header[first:], [row[first:] for row in rows], notes)


def status_of(job: JobView) -> str:
    if job.progress.queue_position:
        return f"pending #{job.progress.queue_position}"
    return f"running {job.progress.fraction:.0%}" if job.status == "running" else job.status


def job_table(jobs: Sequence[JobView]) -> Table:
    has_owners = any(job.owner for job in jobs)
    rows = [
        (
            job.id,
            f"{job.created_at.astimezone():%Y-%m-%d %H:%M}",
            *[job.owner or MISSING] * has_owners,
            status_of(job),
            _listed_estimate(job.result) if job.result else MISSING,
            _shortened(job.request.get("name") or ""),
        )
        for job in jobs
    ]
    return Table(("id", "created", *["owner"] * has_owners, "status", "estimate", "name"), rows)


def experiment_table(rows: Sequence[ExperimentRow], job: dict[str, Any]) -> Table:
    """Return the rows of an experiment on this job, without the columns that are empty in every row."""
    quantity = quantity_of(job)
    columns: list[tuple[str, list[str]]] = [
        (name, [_shortened(json.dumps(row.parameters[name])).removesuffix(".0") for row in rows])
        for name in (rows[0].parameters if rows else ())
    ]
    columns += [
        ("method", [row.label for row in rows]),
        (quantity, [estimate_of(row) if row.status == "succeeded" else row.status for row in rows]),
        *((_shortened(name), [_further(row, name) for row in rows]) for name in figure_names(rows)[:_MOST_FIGURES]),
        ("variance/eval", [brief(row.variance_per_evaluation) for row in rows]),
        ("time", [duration(row.seconds) for row in rows]),
        ("efficiency", [brief(row.efficiency) for row in rows]),
        ("RMSE", [brief(row.rmse, 2) for row in rows]),
        ("coverage", [MISSING if row.coverage is None else f"{row.coverage:.0%}" for row in rows]),
        ("warnings", [", ".join(warning.code for warning in row.warnings) or MISSING for row in rows]),
    ]
    columns = [(name, cells) for name, cells in columns if set(cells) != {MISSING}]
    notes = [f"{row.label} failed: {row.error.message}".splitlines()[0] for row in rows if row.error]
    if (more := len(figure_names(rows)) - _MOST_FIGURES) > 0:
        notes.append(f"The CSV and the rows' `figures` have {more:,} more figures.")
    notes += [VOLUME_ADVICE] * (quantity == "volume")
    return Table([name for name, _ in columns], list(zip(*(cells for _, cells in columns), strict=True)), notes)


def _further(row: ExperimentRow, name: str) -> str:
    figure = row.figures.get(name)
    return with_error(figure.estimate, figure.standard_error, doubted=is_doubted(row.warnings)) if figure else MISSING


def _listed_estimate(result: Result) -> str:
    remarks = ["volume"] * (result.diagnostics.get("quantity") == "volume") + ["warned"] * bool(result.warnings)
    return estimate_of(result) + f" ({', '.join(remarks)})" * bool(remarks)


def _shortened(text: str, most: int = 40) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."
