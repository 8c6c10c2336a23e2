"""A job's samples as they are stored and downloaded: NPZ of plain arrays, and CSV.

Stored files must open in every later release, so arrays may be added but never renamed or changed in meaning.
"""

import csv
import io
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from integray.methods.estimation.reservoir import Weighted
from integray.methods.numerics.arrays import Array, log_sum_exp

FORMAT_VERSION = 1
_ROUNDING = 1e-6  # of one point, in a sum of equal weights


def write_npz(replicates: Sequence[Weighted]) -> bytes:
    """Return the samples file. Each replicate's columns are the coordinates, then the integrand's value."""
    columns = np.concatenate([part.columns for part in replicates], axis=1)
    log_sizes = np.concatenate([part.log_sizes for part in replicates]) - np.log(len(replicates))
    log_scale = 0.0
    if log_sizes.size:
        log_scale = float(log_sum_exp(log_sizes))
    return as_npz(
        {
            "version": FORMAT_VERSION,
            "names": np.array(replicates[0].names[:-1]),
            "points": np.ascontiguousarray(columns[:-1].T),
            "values": columns[-1],
            "weights": np.concatenate([part.signs for part in replicates]) * np.exp(log_sizes - log_scale),
            "log_scale": log_scale,
        }
    )


def as_npz(arrays: Mapping[str, Any]) -> bytes:
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def unweighted(samples: Mapping[str, Array], count: int) -> dict[str, Array]:
    """Return so many distinct samples of equal weight, or raise ValueError with the number that there can be.

    Each is taken with a chance in proportion to its weight, by systematic sampling, so none may have a chance above 1.
    """
    weights = samples["weights"]
    if weights.size and weights.min() < 0 < weights.max():
        raise ValueError("The integrand changes sign, so its points cannot all have the same weight.")
    most = int(abs(weights.sum()) / abs(weights).max() + _ROUNDING) if weights.size else 0
    if not 0 < count <= most:
        raise ValueError(
            f"The {len(weights):,} samples give from 1 to {most:,} points of equal weight, not {count:,}. "
            "For more, raise samples, and raise evaluations if their weights are uneven."
        )
    rng = np.random.default_rng(zlib.crc32(samples["points"].tobytes()))
    order = rng.permutation(len(weights))
    marks = (np.arange(count) + rng.uniform(_ROUNDING, 1 - _ROUNDING)) / count
    chosen = order[np.searchsorted(np.cumsum(weights[order]) / weights.sum(), marks)]
    equal = np.full(count, weights.sum() / count)
    return {**samples, "points": samples["points"][chosen], "values": samples["values"][chosen], "weights": equal}


def read_npz(stored: bytes) -> dict[str, Array]:
    with np.load(io.BytesIO(stored), allow_pickle=False) as arrays:
        return dict(arrays)


def distinct_headings(wanted: Sequence[str], taken: Sequence[str]) -> list[str]:
    """Return the wanted headings, with underscores after any that is a variable's name."""
    headings = []
    for heading in wanted:
        while heading in taken:
            heading += "_"
        headings.append(heading)
    return headings


def as_csv(stored: bytes) -> str:
    """Return the samples as CSV. Names are identifiers, so no heading can pass for a spreadsheet's formula."""
    arrays = read_npz(stored)
    headings = arrays["names"].tolist()
    headings += distinct_headings(["value", "weight"], headings)
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(headings)
    writer.writerows(row.tolist() for row in np.column_stack([arrays["points"], arrays["values"], arrays["weights"]]))
    return file.getvalue()
