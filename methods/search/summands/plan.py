"""The search of a formula's summands, and the mixture that samples what it found.

A narrow term beside a broad one is invisible in their sum until a point falls on it. By itself and in logarithms
it has a slope everywhere, a comparison has a margin to follow where its indicator is flat, and the zeros of a
denominator say where its poles are.

1. Probe every summand on a few uniform points. Those that they describe need no more.
2. For a narrow summand with known surfaces, fit a channel along them.
3. For one with resonances on surfaces of another shape, fit zooms.
4. For any other, climb to its peak, or follow its margin into its support, and fit a Gaussian.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from integray.methods.estimation.importance_weights import is_narrow
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import UniformPoints
from integray.methods.problem import Problem
from integray.methods.proposals.channels import Channels, Conditional, Surface
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.zoom import Zoom
from integray.methods.search.objective import Objective
from integray.methods.search.queries import SUMMANDS, Search, together
from integray.methods.search.summands.along_surfaces import channel_through, crossing_channels, fit_channel
from integray.methods.search.summands.curved import fit_zooms, resonances
from integray.methods.search.summands.following import follow
from integray.methods.search.summands.poles import COST, Pole, approach
from integray.methods.search.summands.summand import LocatedSummand, SummandObjective
from integray.methods.search.summands.surfaces import ellipsoid, find_surfaces, is_an_end

_PROBES = 256
_UNEVEN_SHARE = 1 / 4  # of the probes, in effective points
_MOST_BROAD_CHANNELS = 16
_MOST_ZOOMED_SUMMANDS = 32
_MOST_ZOOMS = 12  # every point of the run goes through each
_MOST_SURFACE_DIMENSIONS = 100


@dataclass(frozen=True)
class Structure:
    """What a formula's summands say about its mass."""

    located: list[LocatedSummand] = field(default_factory=list)
    broad_channels: list[list[Conditional]] = field(default_factory=list)
    """Those through the poles and steps of the other summands, not yet fitted."""
    steps: list[LocatedSummand] = field(default_factory=list)
    """For each summand that a comparison multiplies, points inside its support and near the step."""
    has_lost_mass: bool = False
    """Whether some summand has mass that could not be reached."""
    is_complete: bool = False
    """Whether each summand is broad or has been found. One summand by itself counts only if it is a curved ridge."""
    divergent_row: int | None = None
    """A coordinate along which the integrand has a pole too strong to integrate."""
    poles: list[Pole] = field(default_factory=list)
    """The weaker ones."""

    def proposal(self, problem: Problem) -> Channels | GaussianMixture | None:
        """Return a mixture with an equal share for each summand."""
        gaussians = [site.gaussian for site in self.located if site.gaussian]
        narrow = [site.channel for site in self.located if site.channel]
        channels = narrow + [each for channel in narrow for each in crossing_channels(channel)] + self.broad_channels
        peaks = None
        if gaussians:
            masses = np.full(len(gaussians), 1 / len(gaussians))
            peaks = GaussianMixture(Coordinates.unbounded(problem.domain), gaussians, masses, inflated_share=0.25)
        zooms = self._zooms()
        if not (channels or zooms):
            return peaks
        return Channels.of(Coordinates.values(problem.domain), channels, peaks, zooms)

    def _zooms(self) -> list[Zoom]:
        """Terms that differ only in a smooth factor have the same resonances, and the heaviest serves for all."""
        by_arguments: dict[bytes, list[Zoom]] = {}
        for site in sorted((site for site in self.located if site.zooms), key=lambda site: -site.log_mass):
            by_arguments.setdefault(site.zooms[0].arguments, site.zooms)
        return [zoom for zooms in by_arguments.values() for zoom in zooms][:_MOST_ZOOMS]


@dataclass(frozen=True)
class SummandSearch:
    budget: int

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Structure]:
        summands = problem.parts.summands
        count = min(_PROBES, self.budget // 8)
        if not (summands and count):
            return Structure()
        objective = Objective(problem, Coordinates.unbounded(problem.domain), self.budget)
        uniforms = rng.random((problem.dimension, count))
        probes, log_jacobians = objective.coordinates.inverse(UniformPoints(uniforms))
        logs, margins = (yield from objective.read(probes, SUMMANDS)).reshape(-1, 2, count).transpose(1, 0, 2)
        underflows = problem.job.log_integrand is None and logs.max() < np.log(1e-200)
        if len(summands) == 1 and not (summands[0].zeros or summands[0].has_margin or underflows):
            return Structure()  # a climb on the whole integrand will see all that there is to see
        surfaces = yield from self._surfaces(problem, objective, rng)
        divergent_row, weaker_poles = yield from _approached(problem, objective, surfaces, uniforms)
        masses = np.where(margins >= 0, logs - log_jacobians, -np.inf)
        narrow = [index for index, own in enumerate(masses) if is_narrow(own) or _hides_a_ridge(problem, index, own)]
        searches = []
        for place, index in enumerate(narrow):
            own = SummandObjective(
                objective.share(objective.left // (len(narrow) - place)), index, summands[index].output
            )
            starts = (probes, logs[index]) if is_narrow(logs[index] - log_jacobians) else None
            searches.append(_find(problem, own, surfaces[index], starts, len(narrow) <= _MOST_ZOOMED_SUMMANDS, rng))
        found = dict(zip(narrow, (yield from together(searches)), strict=True))
        located = [site for own in found.values() for site in own or [] if site.log_mass > -np.inf]
        is_lost = None in found.values() or any(site.is_partial or problem.parts.is_cut_short for site in located)
        unfitted = {
            summand.zeros: [surface for surface in surfaces[index] if not is_an_end(problem, surface)]
            for index, summand in enumerate(summands)
            if not any(site.channel or site.zooms for site in found.get(index) or [])
        }
        channels = [channel_through(own) for own in unfitted.values() if own]
        if len(channels) > _MOST_BROAD_CHANNELS:
            channels = []
        steps = []
        for index in (index for index, summand in enumerate(summands) if summand.has_step):
            nearest = np.where(margins[index] >= 0, margins[index], np.inf).argmin(axis=0, keepdims=True)
            scores = objective.coordinates.forward(probes[:, nearest])[0].scores()
            log_mass = float(log_sum_exp(masses[index]) - np.log(count))
            steps += found.get(index) or [
                LocatedSummand(summands[index].output, log_mass, scores, masses[index, nearest])
            ]
        is_complete = not is_lost and (len(summands) > 1 or any(site.zooms for site in located))
        return Structure(located, channels, steps, is_lost, is_complete, divergent_row, weaker_poles)

    def _surfaces(
        self, problem: Problem, objective: Objective, rng: np.random.Generator
    ) -> Search[list[list[Surface]]]:
        """Return each summand's surfaces."""
        by_argument: list[list[Surface]] = []
        if problem.parts.arguments and problem.dimension <= _MOST_SURFACE_DIMENSIONS:
            own = objective.share(objective.left // 2)
            own.coordinates = Coordinates.values(problem.domain)
            by_argument = yield from find_surfaces(own, rng)
            objective.left += own.left
        zeros = (summand.zeros * bool(by_argument) for summand in problem.parts.summands)
        return [[surface for argument in own for surface in by_argument[argument]] for own in zeros]


def _hides_a_ridge(problem: Problem, summand: int, log_masses: Floats) -> bool:
    """Say whether a summand passed for broad only because no probe came near a resonance that its graph shows."""
    summands = problem.parts.summands
    return bool(
        is_narrow(log_masses, _UNEVEN_SHARE)
        and summands[summand].zeros
        and len(summands) <= _MOST_ZOOMED_SUMMANDS
        and resonances(problem, summand)
    )


def _approached(
    problem: Problem, objective: Objective, surfaces: list[list[Surface]], uniforms: Floats
) -> Search[tuple[int | None, list[Pole]]]:
    """Return a coordinate along which the integrand diverges, if there is one, and the weaker poles.

    The ends of the ranges are left to `probes.unbounded_rows`, which can go far nearer.
    """
    distinct = {id(surface): surface for own in surfaces for surface in own if not is_an_end(problem, surface)}
    checked = list(distinct.values())[: objective.left // (8 * COST)]
    values = Coordinates.values(problem.domain)
    approaches = yield from together(approach(own, objective, values, uniforms) for own in checked)
    divergent_rows = (int(own.rows[-1]) for own, seen in zip(checked, approaches, strict=True) if seen.diverges)
    return next(divergent_rows, None), [pole for seen in approaches for pole in seen.poles]


def _find(
    problem: Problem,
    objective: SummandObjective,
    surfaces: list[Surface],
    starts: tuple[Floats, Floats] | None,
    may_zoom: bool,
    rng: np.random.Generator,
) -> Search[list[LocatedSummand] | None]:
    """Locate one narrow summand. Return None if it has mass that could not be reached."""
    summand = problem.parts.summands[objective.summand]
    values = Coordinates.values(problem.domain)
    closed = [found for surface in surfaces if summand.has_margin and (found := ellipsoid(problem, surface))]
    smallest = min(closed, key=lambda gaussian: gaussian.log_volume, default=None)
    if smallest and objective.left and (yield from objective.read(smallest.mean[:, None], objective.summand))[1, 0] < 0:
        smallest = None  # the support is a shell, or the outside
    if not smallest and not all(is_an_end(problem, surface) for surface in surfaces):
        own = objective.share(objective.left * 2 // 3)
        site = yield from fit_channel(own, values, channel_through(surfaces, is_narrow=True), rng)
        objective.left += own.left
        if site:
            return [site]
    ridge = None
    if may_zoom and not smallest and (summand.zeros or summand.has_margin):
        ridge = resonances(problem, objective.summand)
    if ridge and ridge.can_zoom(objective.left // 2):
        own = objective.share(objective.left // 2)
        site = yield from fit_zooms(own, ridge, rng)
        objective.left += own.left
        if site:
            return [site]
    sites = yield from follow(objective, summand.has_margin, starts, smallest, rng)
    return sites and [replace(site, is_partial=bool(ridge and ridge.is_extended)) for site in sites]
