"""Every kind of proposal is stored whole, and helps the next job."""

import dataclasses
import importlib
import math
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from integray.api_schemas.errors import InvalidJob
from integray.methods import proposals
from integray.methods.algorithms import build_method
from integray.methods.numerics import codec
from integray.methods.proposals.betas.products import BetaProducts
from integray.methods.proposals.proposal import Proposal
from integray.methods.proposals.stored import KINDS, from_stored, to_stored
from integray.workers.local import run_locally
from support import normals, problem_of

RECORDED = Path(__file__).with_name("proposals_format_2.bin")
"""One proposal of each kind as format 2 first wrote it, with some scores and its log density there."""
FUNNEL = {
    "log_integrand": "-x[0]**2/2 - sum(x[1:]**2)/(2*exp(x[0])) - 2*x[0]",
    "variables": {"x": {"bounds": ["-inf", "inf"], "size": 5}},
}


def run(job, stored=None, **changes):
    return run_locally(build_method(problem_of({"method": "auto"} | job | changes)), stored)


def kinds_in(record):
    if isinstance(record, dict):
        return {record["kind"]} | kinds_in(record["fields"])
    return set().union(*map(kinds_in, record)) if isinstance(record, list | tuple) else set()


def test_every_proposal_that_auto_can_choose_is_of_a_kind():
    modules = pkgutil.walk_packages(proposals.__path__, f"{proposals.__name__}.")
    classes = [own for module in modules for own in vars(importlib.import_module(module.name)).values()]
    classes = [own for own in classes if isinstance(own, type)]
    members = {own for own in classes if dataclasses.is_dataclass(own) and issubclass(own, Proposal)}
    assert members - set(KINDS.values()) == {BetaProducts}


def test_format_2_keeps_the_density_of_every_kind():
    recorded = codec.decode(RECORDED.read_bytes())
    assert kinds_in([stored["proposal"] for stored, _, _ in recorded]) == set(KINDS)
    for stored, scores, log_densities in recorded:
        proposal = from_stored(stored, len(scores), refines=True).proposal
        again = from_stored(codec.copied(to_stored(proposal, len(scores))), len(scores), refines=True).proposal
        for own in (proposal, again):
            with np.errstate(all="ignore"):
                assert own.log_density(scores, own.wanted_shares()) == pytest.approx(log_densities, abs=1e-8)


def test_a_later_format_is_refused():
    with pytest.raises(InvalidJob, match="of a kind that auto cannot use"):
        from_stored({"format": 3, "dimension": 1}, 1, refines=True)


@pytest.mark.long
def test_transport_maps_serve_a_job_that_could_not_afford_to_learn_them():
    stored = run(FUNNEL, method="transport", evaluations=2**17).artifacts["proposal"]
    warm, cold = (run(FUNNEL, own, evaluations=2**13, seed=2, confidence=0.9999).result for own in (stored, None))
    assert warm.diagnostics["chosen"].startswith("warm start")
    assert warm.interval[0] <= (2 * math.pi) ** 2.5 <= warm.interval[1]
    assert warm.standard_error < cold.standard_error / 2


def test_conditioning_on_another_jobs_bounds_loses_no_mass():
    first = run({"event": "sum(z) > 6", "variables": normals(4)}, evaluations=2**14)
    assert first.result.diagnostics["chosen"].startswith("conditioning")
    wider = {"event": "sum(z)**3 + sum(z) > 130", "variables": normals(4), "confidence": 0.9999}
    low, high = run(wider, first.artifacts["proposal"], evaluations=2**14).result.interval
    assert low <= stats.norm.sf(2.5) <= high
