"""Every call that a job has paid for, in an order that does not depend on the workers."""

import csv
import io
import itertools
from collections.abc import Iterable

import numpy as np

from integray.methods.domain import Domain
from integray.methods.problem.calls import Calls
from integray.methods.problem.posterior import coordinate_names
from integray.methods.results.samples import distinct_headings

Entry = tuple[tuple[int, int, int], bytes]
"""A batch's replicate, stage and index, and its calls as rows of CSV."""


_BEFORE_ALL = (-1, 0, 0)


def headings_of(domain: Domain) -> Entry:
    """Return the entry that names the coordinates. Those names are identifiers, so none passes for a formula."""
    return _BEFORE_ALL, ",".join(coordinate_names(domain)).encode()


def entry_of(place: tuple[int, int, int], calls: list[Calls]) -> Entry:
    rows: list[list[object]] = []
    for block in calls:
        values = block.values
        if np.iscomplexobj(values):
            values = np.stack([values.real, values.imag], axis=1).reshape(-1, values.shape[1])
        rows += [[place[0], *row] for row in np.vstack([block.points, values]).T.tolist()]
    return place, _as_csv(rows)


def as_csv(entries: Iterable[Entry]) -> bytes:
    """Return the calls under the headings replicate, the coordinates, and value."""
    first, *batches = [rows for _, rows in sorted(entries)]
    names = first.decode().split(",")
    body = b"".join(batches)
    lines = body.splitlines()
    widths = set(map(bytes.count, lines, itertools.repeat(b",")))
    width = max(widths, default=len(names) + 1)
    outputs = width - len(names)
    values = ["value"] if outputs == 1 else [f"value[{index}]" for index in range(outputs)]
    replicate, *values = distinct_headings(["replicate", *values], names)
    if len(widths) > 1:
        body = b"".join(line + b",nan" * (width - line.count(b",")) + b"\r\n" for line in lines)
    return _as_csv([[replicate, *names, *values]]) + body


def _as_csv(rows: Iterable[Iterable[object]]) -> bytes:
    file = io.StringIO()
    csv.writer(file).writerows(rows)
    return file.getvalue().encode()
