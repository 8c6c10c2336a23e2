"""A learned proposal as plain arrays and values, for `warm_start`. Every later release must read formats 1 and 2.

In format 2 a record is {"kind": its name in `KINDS`, "fields": its fields in order}. So classes and fields may be
renamed or moved, and a field with a default may be added at the end. Any other change needs a new kind.
"""

import dataclasses
from typing import Any

import numpy as np

from integray.api_schemas.errors import InvalidJob
from integray.methods.proposals import channels, polytope, tilt, walk
from integray.methods.proposals.blend import Blend
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.one_extreme import OneExtreme
from integray.methods.proposals.product_map import ProductMap, TurnedAxes
from integray.methods.proposals.proposal import Proposal, Uniform
from integray.methods.proposals.quadtree import Cells, Quadtree
from integray.methods.proposals.rotated import Rotated
from integray.methods.proposals.tilt_mixture import TiltMixture
from integray.methods.proposals.transforms import triangular
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transforms.flow import Flow
from integray.methods.proposals.transforms.spline import Spline
from integray.methods.proposals.transforms.transform import Rotation
from integray.methods.proposals.transport import FlowMixture, TransportMixture

KINDS: dict[str, Any] = {
    "uniform": Uniform,
    "blend": Blend,
    "coordinates": Coordinates,
    "spline": Spline,
    "product map": ProductMap,
    "turned axes": TurnedAxes,
    "rotated": Rotated,
    "rotation": Rotation,
    "one extreme": OneExtreme,
    "gaussian mixture": GaussianMixture,
    "gaussian": Gaussian,
    "transport mixture": TransportMixture,
    "triangular map": triangular.TriangularMap,
    "flow mixture": FlowMixture,
    "flow": Flow,
    "frame": triangular.Frame,
    "regression": triangular.Regression,
    "channels": channels.Channels,
    "conditional": channels.Conditional,
    "surface": channels.Surface,
    "tilt": tilt.Tilt,
    "atoms": tilt.Atoms,
    "tilt mixture": TiltMixture,
    "walk tilt": walk.WalkTilt,
    "increment": walk.Increment,
    "conditioned": polytope.Conditioned,
    "polytope": polytope.Polytope,
    "cells": Cells,
    "quadtree": Quadtree,
}
_FORMAT = 2
_DEFENDED = np.array([0.9, 0.1])


def to_stored(proposal: Proposal, dimension: int, tail_bias: float = 0.0) -> dict[str, Any]:
    """A proposal that is not of the `KINDS` is stored as uniform, and the next job learns it afresh."""
    try:
        record = _as_record(proposal)
    except LookupError:
        record = _as_record(Uniform())
    return {"format": _FORMAT, "dimension": dimension, "proposal": record, "tail_bias": tail_bias}


def from_stored(stored: dict[str, Any], dimension: int, refines: bool) -> Estimator:
    try:
        proposal = _of_format_1(stored, refines) if stored["format"] == 1 else _of_format_2(stored)
    except (LookupError, TypeError):
        raise InvalidJob.at(
            "/warm_start", "That job's proposal is of a kind that auto cannot use. Name a job run by auto."
        ) from None
    if stored["dimension"] != dimension:
        raise InvalidJob.at(
            "/warm_start",
            f"That job has {stored['dimension']} dimensions and this one {dimension}. Name a job with these variables.",
        )
    if isinstance(proposal, polytope.Conditioned):  # it draws only within the other job's bounds
        proposal = Blend([dataclasses.replace(proposal, is_flat=False), Uniform()], _DEFENDED)
    return Estimator(proposal, tail_bias=stored.get("tail_bias", 0.0))


def _as_record(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_as_record, value))
    if not dataclasses.is_dataclass(value):
        return value
    name = [name for name, kind in KINDS.items() if isinstance(value, kind)][-1]
    fields = [_as_record(getattr(value, field.name)) for field in dataclasses.fields(KINDS[name])]
    return {"kind": name, "fields": fields}


def _of_record(record: Any) -> Any:
    if isinstance(record, list | tuple):
        return type(record)(map(_of_record, record))
    if isinstance(record, dict):
        return KINDS[record["kind"]](*_of_record(record["fields"]))
    return record


def _of_format_2(stored: dict[str, Any]) -> Proposal:
    if stored["format"] != _FORMAT:
        raise LookupError
    return _of_record(stored["proposal"])


def _of_format_1(stored: dict[str, Any], refines: bool) -> Proposal:
    match stored["kind"]:
        case "uniform":
            return Uniform()
        case "product map":
            return ProductMap(Spline(*stored["warp"]), stored["direction"], stored["stretch"])
        case "turned":
            return TurnedAxes(stored["direction"])
        case "mixture":
            gaussians = [
                Gaussian(mean, root, whitener, log_volume, direction, radial and Spline(*radial))
                for mean, root, whitener, log_volume, direction, radial in stored["clusters"]
            ]
            return GaussianMixture(Coordinates(stored["chart"]), gaussians, stored["masses"], refines=refines)
    raise LookupError
