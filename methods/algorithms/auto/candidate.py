"""The interface of one idea for a proposal, and what it has to go by."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from integray.api_schemas.job import Job
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.fits.clustering import Clustering
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.proposal import Proposal, Uniform
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search import adaptation
from integray.methods.search.approximation.validation import Validation
from integray.methods.search.effort import Effort
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target

_FEW_SAMPLES = 1 / 64  # of the budget
_MOST_UNIFORM_MOMENT = 100
_CONCLUSIVE = 1e-7  # no proposal by itself has so small an error at one point


def rests_on_points(job: Job, effort: Effort) -> bool:
    """Say whether the job asks for a posterior, histograms, or more samples than a short counted run gives well."""
    return job.posterior is not None or bool(job.histograms) or job.samples > effort.budget * _FEW_SAMPLES


class Explored:
    """What exploration found, with the fits that several candidates share."""

    def __init__(self, target: Target, survey: Survey, objective: Objective, rng: np.random.Generator) -> None:
        self.target = target
        self.problem = target.problem
        self.tuning = target.effort.tuning
        self.survey = survey
        self.objective = objective
        """It holds the budget of the candidates that need evaluations of their own. Each takes a `share`."""
        self.rng = rng
        self._validation: Validation | None = None

    @functools.cached_property
    def clustering(self) -> Clustering:
        """A Gaussian mixture in normal scores. It needs `survey.can_cluster`."""
        return adaptation.clustering(self.target, self.survey, self.rng).simplified()

    @functools.cached_property
    def groups(self) -> Floats:
        """The responsibilities of each separate mode for the clustering's points."""
        return self.clustering.groups()

    @property
    def has_overlaps(self) -> bool:
        """Whether some mode takes several Gaussians to describe."""
        return len(self.groups) < len(self.clustering.gaussians)

    @property
    def takes_surrogates(self) -> bool:
        """Whether the job wants only integrals. Its own controls were chosen for the integrand, not a residual."""
        job = self.problem.job
        has_met_mass = bool((self.survey.pool.logs > -np.inf).any())  # or there is nothing to test a surrogate on
        return has_met_mass and not (job.controls or rests_on_points(job, self.target.effort))

    def validation(self) -> Search[Validation]:
        """Evaluate the points at which a surrogate is tested, once for all the candidates."""
        if self._validation is None:
            survey = self.survey
            if not self.target.is_smooth:  # a design point lies on the boundary, where either value is right
                survey = replace(survey, modes=[])
            draws = adaptation.validation_points(self.target, survey, self.rng)
            self._validation = yield from Validation.at(self.problem, draws, survey, self.objective, self.rng)
        return self._validation

    @property
    def _suits_uniform_points(self) -> bool:
        """Whether ∫f²/(∫|f|)² is small. The initial sample has wide points too, and so can describe a strong pole."""
        pool = self.survey.pool
        log_masses = pool.log_masses(self.survey.log_scales)
        log_moment = log_sum_exp(2 * log_masses - pool.log_volumes) - 2 * log_sum_exp(log_masses)
        return bool(log_moment < np.log(_MOST_UNIFORM_MOMENT))

    def defensive_proposal(self, far_scores: Floats | None = None) -> Proposal:
        """Return a cautious proposal for a surrogate's residual. It reaches the mass found, and these points."""
        survey = self.survey
        scores = Coordinates.scores(self.problem.dimension)
        is_far = far_scores is not None and far_scores.shape[1] > self.problem.dimension
        is_flat = survey.is_broad and self._suits_uniform_points
        if not (survey.has_signal or survey.modes) or (is_flat and not is_far):
            return Uniform()
        # Points that never reached the real target say less of it than its modes do.
        if not survey.can_cluster or (survey.modes and not survey.is_final):
            return self.target.mixture_at(survey.modes)
        gaussians = [Gaussian.of(np.zeros(len(scores.kinds)), np.ones(len(scores.kinds)))]
        masses = np.ones(1)
        if not is_flat:
            gaussians = [self.target.widened(gaussian, caution=1.0) for gaussian in self.clustering.gaussians]
            masses = self.clustering.masses
        if far_scores is not None and is_far:
            covariance = np.atleast_2d(np.cov(far_scores))
            gaussians.append(Gaussian.of(far_scores.mean(axis=1), covariance + np.diag(covariance.diagonal()) / 100))
            masses = np.append(masses, 1) / 2
        share = self.tuning.exploring_inflated_share
        return GaussianMixture(scores, gaussians, masses, share, defensive_share=share)


@dataclass(frozen=True)
class Candidate(ABC):
    """It only has to be good somewhere: the race drops it wherever it is not."""

    name: ClassVar[str]
    """What the result's diagnostics call it."""

    @abstractmethod
    def applies(self, explored: Explored) -> bool: ...

    def promise(self, explored: Explored) -> float:
        """Return a rough chance of winning, from 0 to 1. A small budget tries only the most promising few."""
        return 0.5

    def is_conclusive(self, explored: Explored, estimator: Estimator) -> bool:
        """Say whether its fit is so good that no other could gain what it costs."""
        return estimator.control is not None and estimator.control.error < _CONCLUSIVE

    @abstractmethod
    def fit(self, explored: Explored) -> Proposal | Estimator | Search[Proposal | Estimator | None]:
        """Return the first thing to try. A fit that needs evaluations is a search, and the workers make them."""
