"""The interface of a family of targets, from an easy one to the real one."""

import functools
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from integray.methods.estimation.importance_weights import normalised
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.tilt import Tilt
from integray.methods.proposals.tilt_mixture import TiltMixture
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.effort import Effort
from integray.methods.search.modes import Mode
from integray.methods.search.staged import Plan
from integray.methods.search.survey import Step, Survey


class Target(ABC):
    """Densities π₀, π₁, ..., the last proportional to |integrand|, each near enough to sample the next from.

    It holds all that differs between an integrand and an event, so that adaptation need not ask which it has.
    """

    modes_key: ClassVar[str]
    """The diagnostic that counts the modes."""
    modes_in_words: ClassVar[str]
    is_smooth: ClassVar[bool]
    """Whether the real target may be expected to vary smoothly, and not to jump where its mass is."""

    def __init__(self, problem: Problem, effort: Effort) -> None:
        self.problem = problem
        self.effort = effort

    @property
    @abstractmethod
    def coordinates(self) -> Coordinates:
        """Those in which modes are searched for and described."""

    @property
    @abstractmethod
    def most_clusters(self) -> int: ...

    @abstractmethod
    def next_step(self, survey: Survey) -> tuple[Step, Floats] | None:
        """Go as far as the pool can still describe, and return its weights there. None if it shows nothing."""

    @abstractmethod
    def next_search(self, survey: Survey, latest: Draws, budget: int) -> Plan | None:
        """Return a search, whose result is a `Found`, if one is due after the round that drew `latest`."""

    @abstractmethod
    def log_heights(self, modes: list[Mode]) -> Floats:
        """Return the logarithm of the integrand on the cube at each mode."""

    @functools.cached_property
    def tilt(self) -> Tilt:
        return Tilt.none(self.problem.domain)

    @property
    def has_branches(self) -> bool:
        """Whether it is a union, whose branches `tilted` follows one by one."""
        return False

    def tilted(self, survey: Survey) -> Tilt | TiltMixture:
        """Return exponential tilts fitted to the present step."""
        return self.tilt.fitted(survey.pool.scores, survey.capped_weights(self.effort))

    def may_hide_peaks(self, initial: Survey) -> bool:
        """Say whether the initial sample was uneven enough to call for a sweep."""
        return False

    def spread_at(self, step: Step | None) -> float:
        """Return how many times its real variance a mode has at this step."""
        return 1.0

    def widened(self, gaussian: Gaussian, caution: float) -> Gaussian:
        """Return a Gaussian that is safer to sample from than this fit."""
        factor = 1 + caution * self.effort.tuning.widening / np.sqrt(self.problem.dimension)
        return Gaussian.of(gaussian.mean, gaussian.covariance * factor)

    def mixture_at(self, modes: list[Mode]) -> GaussianMixture:
        """Return a cautious mixture at the modes. Their masses are evened out, since a search knows them roughly."""
        masses = normalised(np.array([mode.log_mass for mode in modes]) / 2) + 1e-9
        gaussians = [mode.gaussian for mode in modes]
        inflated_share = 0.25 * (len(modes) <= self.effort.most_components)
        return GaussianMixture(self.coordinates, gaussians, masses / masses.sum(), inflated_share)
