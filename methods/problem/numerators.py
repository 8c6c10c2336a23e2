"""The numerators of expectations, where they need a search of their own.

Points that follow the integrand serve most expectations, and the checks of a sample warn of a region that they seldom
meet. But a narrow term beside a broad one shows in no check, nor does a peak beside its own tails.
Such numerators are searched for as outputs are.
"""

import collections

import numpy as np

from integray.methods.domain import Domain
from integray.methods.estimation.importance_weights import is_narrow
from integray.methods.formula.parts import parts_of
from integray.methods.graph import Node
from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import select
from integray.methods.numerics.points import ScorePoints

_PROBES = 256


@np.errstate(all="ignore")
def hides_a_term(expectation: Formula, domain: Domain) -> bool:
    """Say whether a step, a pole or a ridge makes one of its summands narrow, under the nominal distribution."""
    parts = parts_of(expectation, "integrand")
    counts = collections.Counter(summand.output for summand in parts.summands)
    suspects = [counts[own.output] > 1 if own.has_margin else bool(own.zeros) for own in parts.summands]
    if not (parts.logs_and_margins and any(suspects)):
        return False
    probes = ScorePoints(np.random.default_rng(0).standard_normal((domain.dimension, _PROBES)))
    rows = parts.logs_and_margins.rows(domain.place(probes).values, _PROBES)
    logs = np.where((rows[1::2] >= 0) & (rows[::2] < np.inf), rows[::2], -np.inf)
    return any(map(is_narrow, logs[suspects]))


def numerators(integrand: Formula, expectations: list[Formula], are_logs: bool) -> list[Node]:
    """Return each expectation times the first output, as logarithms if the integrand is one."""
    with integrand.results[0].graph.unlimited():
        first = select(integrand.results[0], *[0] * len(integrand.shape))
        averaged = [result for expectation in expectations for result in expectation.results]
        return [first + np.log(abs(own)) if are_logs else first * own for own in averaged]
