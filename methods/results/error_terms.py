"""What the first output's standard error is made of."""

import math

from integray.api_schemas.results import ErrorTerm
from integray.methods.estimation.estimate import TERMS, Bias, Estimate, Floor
from integray.methods.numerics.scaled import unscaled
from integray.methods.results.figures import finite


def error_terms(estimate: Estimate) -> list[ErrorTerm]:
    sizes = dict(zip(TERMS, estimate.terms[0].tolist(), strict=True))
    noise, floors = float(estimate.noise[0]), sum(sizes[source] ** 2 for source in Floor)
    kept = math.sqrt(noise / floors) if floors > noise else 1.0  # a control variate cancels part of a floor too
    found = [
        (math.sqrt(max(noise - floors, 0)), "sampling", "noise"),
        *((kept * sizes[source], source.value, "floor") for source in Floor),
        *((sizes[source], source.value, "bias") for source in Bias),
    ]
    return [
        ErrorTerm.model_validate({"source": source, "kind": kind, "size": finite(unscaled(size, estimate.exponent[0]))})
        for size, source, kind in sorted(found, reverse=True)
        if size
    ]
