"""The search of a formula's pieces, and the mixture that samples what it found.

A narrow term beside a broad one is invisible in their sum until a point falls on it. By itself and in logarithms
it has a slope everywhere, a comparison has a margin to follow where its indicator is flat, and the zeros of a
denominator say where its poles are.

1. Probe every piece on a few uniform points. Those that they describe need no more.
2. For a narrow piece with known surfaces, fit a channel along them.
3. For one with resonances on surfaces of another shape, fit zooms.
4. For any other, climb to its peak, or follow its margin into its support, and fit a Gaussian.
"""

from dataclasses import dataclass, field

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import UniformPoints
from integray.methods.problem import Problem
from integray.methods.proposals.channels import Channels, Conditional, Surface
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.zoom import Zoom
from integray.methods.search.objective import Objective
from integray.methods.search.pieces.along_surfaces import channel_through, crossing_channels, fit_channel
from integray.methods.search.pieces.curved import fit_zooms, resonances
from integray.methods.search.pieces.following import follow
from integray.methods.search.pieces.piece import PieceObjective, Term
from integray.methods.search.pieces.poles import COST, Pole, approach
from integray.methods.search.pieces.surfaces import ellipsoid, find_surfaces, is_an_end
from integray.methods.search.queries import PIECES, Search, together

_PROBES = 256
_BROAD_SHARE = 1 / 16  # of the probes, in effective points
_UNEVEN_SHARE = 1 / 4
_MOST_BROAD_CHANNELS = 16
_MOST_ZOOMED_PIECES = 32
_MOST_ZOOMS = 12  # every point of the run goes through each
_MOST_SURFACE_DIMENSIONS = 100


@dataclass(frozen=True)
class Anatomy:
    """What a formula's pieces say about its mass."""

    terms: list[Term] = field(default_factory=list)
    broad_channels: list[list[Conditional]] = field(default_factory=list)
    """Those through the poles and steps of the other pieces, not yet fitted."""
    steps: list[Term] = field(default_factory=list)
    """For each piece that a comparison multiplies, points inside its support and near the step."""
    has_lost_mass: bool = False
    """Whether some piece has mass that could not be reached."""
    is_complete: bool = False
    """Whether each piece is broad or has been found. One piece by itself counts only if it is a curved ridge."""
    divergent_row: int | None = None
    """A coordinate along which the integrand has a pole too strong to integrate."""
    poles: list[Pole] = field(default_factory=list)
    """The weaker ones."""

    def proposal(self, problem: Problem) -> Channels | GaussianMixture | None:
        """Return a mixture with an equal share for each term."""
        gaussians = [term.gaussian for term in self.terms if term.gaussian]
        narrow = [term.channel for term in self.terms if term.channel]
        channels = narrow + [each for channel in narrow for each in crossing_channels(channel)] + self.broad_channels
        peaks = None
        if gaussians:
            masses = np.full(len(gaussians), 1 / len(gaussians))
            peaks = GaussianMixture(Coordinates.unbounded(problem.domain), gaussians, masses, twin_share=0.25)
        zooms = self._zooms()
        if not (channels or zooms):
            return peaks
        return Channels.of(Coordinates.values(problem.domain), channels, peaks, zooms)

    def _zooms(self) -> list[Zoom]:
        """Terms that differ only in a smooth factor have the same resonances, and the heaviest serves for all."""
        by_arguments: dict[bytes, list[Zoom]] = {}
        for term in sorted((term for term in self.terms if term.zooms), key=lambda term: -term.log_mass):
            by_arguments.setdefault(term.zooms[0].arguments, term.zooms)
        return [zoom for zooms in by_arguments.values() for zoom in zooms][:_MOST_ZOOMS]


@dataclass(frozen=True)
class PieceSearch:
    allowance: int

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Anatomy]:
        pieces = problem.parts.pieces
        count = min(_PROBES, self.allowance // 8)
        if not (pieces and count):
            return Anatomy()
        objective = Objective(problem, Coordinates.unbounded(problem.domain), self.allowance)
        uniforms = rng.random((problem.dimension, count))
        probes, log_jacobians = objective.coordinates.inverse(UniformPoints(uniforms))
        logs, margins = (yield from objective.read(probes, PIECES)).reshape(-1, 2, count).transpose(1, 0, 2)
        underflows = problem.job.log_integrand is None and logs.max() < np.log(1e-200)
        if len(pieces) == 1 and not (pieces[0].zeros or pieces[0].has_margin or underflows):
            return Anatomy()  # a climb on the whole integrand will see all that there is to see
        surfaces = yield from self._surfaces(problem, objective, rng)
        divergent_row, weaker_poles = yield from _approached(problem, objective, surfaces, uniforms)
        masses = np.where(margins >= 0, logs - log_jacobians, -np.inf)
        narrow = [index for index, own in enumerate(masses) if _is_narrow(own) or _hides_a_ridge(problem, index, own)]
        searches = []
        for place, index in enumerate(narrow):
            own = PieceObjective(objective.share(objective.left // (len(narrow) - place)), index, pieces[index].output)
            starts = (probes, logs[index]) if _is_narrow(logs[index] - log_jacobians) else None
            searches.append(_find(problem, own, surfaces[index], starts, len(narrow) <= _MOST_ZOOMED_PIECES, rng))
        found = dict(zip(narrow, (yield from together(searches)), strict=True))
        terms = [term for own in found.values() for term in own or [] if term.log_mass > -np.inf]
        is_lost = None in found.values() or (problem.parts.is_cut_short and bool(terms))
        unfitted = {
            piece.zeros: [surface for surface in surfaces[index] if not is_an_end(problem, surface)]
            for index, piece in enumerate(pieces)
            if not any(term.channel or term.zooms for term in found.get(index) or [])
        }
        channels = [channel_through(own) for own in unfitted.values() if own]
        if len(channels) > _MOST_BROAD_CHANNELS:
            channels = []
        steps = []
        for index in (index for index, piece in enumerate(pieces) if piece.has_step):
            nearest = np.where(margins[index] >= 0, margins[index], np.inf).argmin(axis=0, keepdims=True)
            scores = objective.coordinates.forward(probes[:, nearest])[0].scores()
            log_mass = float(log_sum_exp(masses[index]) - np.log(count))
            steps += found.get(index) or [Term(pieces[index].output, log_mass, scores, masses[index, nearest])]
        is_complete = not is_lost and (len(pieces) > 1 or any(term.zooms for term in terms))
        return Anatomy(terms, channels, steps, is_lost, is_complete, divergent_row, weaker_poles)

    def _surfaces(
        self, problem: Problem, objective: Objective, rng: np.random.Generator
    ) -> Search[list[list[Surface]]]:
        """Return each piece's surfaces."""
        by_argument: list[list[Surface]] = []
        if problem.parts.arguments and problem.dimension <= _MOST_SURFACE_DIMENSIONS:
            own = objective.share(objective.left // 2)
            own.coordinates = Coordinates.values(problem.domain)
            by_argument = yield from find_surfaces(own, rng)
            objective.left += own.left
        zeros = (piece.zeros * bool(by_argument) for piece in problem.parts.pieces)
        return [[surface for argument in own for surface in by_argument[argument]] for own in zeros]


def _is_narrow(log_masses: Floats) -> bool:
    return effective_size(normalised(log_masses)) < max(_BROAD_SHARE * len(log_masses), 4)


def _hides_a_ridge(problem: Problem, piece: int, log_masses: Floats) -> bool:
    """Say whether a piece passed for broad only because no probe came near a resonance that its graph shows."""
    is_uneven = effective_size(normalised(log_masses)) < _UNEVEN_SHARE * len(log_masses)
    pieces = problem.parts.pieces
    return bool(is_uneven and pieces[piece].zeros and len(pieces) <= _MOST_ZOOMED_PIECES and resonances(problem, piece))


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
    objective: PieceObjective,
    surfaces: list[Surface],
    starts: tuple[Floats, Floats] | None,
    may_zoom: bool,
    rng: np.random.Generator,
) -> Search[list[Term] | None]:
    """Return the terms of one narrow piece, or None if it has mass that could not be reached."""
    piece = problem.parts.pieces[objective.piece]
    values = Coordinates.values(problem.domain)
    closed = [found for surface in surfaces if piece.has_margin and (found := ellipsoid(problem, surface))]
    smallest = min(closed, key=lambda gaussian: gaussian.log_volume, default=None)
    if smallest and objective.left and (yield from objective.read(smallest.mean[:, None], objective.piece))[1, 0] < 0:
        smallest = None  # the support is a shell, or the outside
    if not smallest and not all(is_an_end(problem, surface) for surface in surfaces):
        own = objective.share(objective.left * 2 // 3)
        term = yield from fit_channel(own, values, channel_through(surfaces, is_narrow=True), rng)
        objective.left += own.left
        if term:
            return [term]
    if may_zoom and not smallest and (piece.zeros or piece.has_margin):
        own = objective.share(objective.left // 2)
        term = yield from fit_zooms(own, rng)
        objective.left += own.left
        if term:
            return [term]
    return (yield from follow(objective, piece.has_margin, starts, smallest, rng))
