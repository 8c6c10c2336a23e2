"""Finding panels along one axis on which the integrand is a polynomial to rounding error.

1. Interpolate it along a few parallel lines, and read each panel's error from its last Chebyshev coefficients.
2. Where they fall slowly, zoom in on the largest fourth difference. If that ends at a step or a kink, split the
   panel there; otherwise halve it.
3. If the panels crowd towards an end of the range, start again in the normal score, where a power is smooth.

Source: Pachón, Platte and Trefethen (2010).
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.numerics.normal import FARTHEST_SCORE
from integray.methods.search.queries import Search, together
from integray.methods.surrogates.chebyshev import Panels, masses, polynomials, to_coefficients, unit_nodes

_NODES = 24
_TAIL = 3  # so many last coefficients measure the error
_TOLERANCE = 1e-14
_NOISE = 1e-11  # coefficients that stay level below this share of the values are their rounding
_BLUR_MARGIN = 30
_POLE_GROWTH = 1.25  # of the values in each zoom, as for a power of −0.11
_POLE_ZOOMS = 10
_SLOW_DECAY = 0.03  # over the second half of the coefficients
RARE = 1e-6  # a panel with a smaller share of the points is as good as never visited
_SELDOM = 1e-4
_SCORE_EDGES = (-9.0, -4.0, 4.0, 9.0)
_END_PANEL = 1 / 50
_ZOOM_CELLS = 32
_SMOOTH_FALL = 2e-3  # a zoom shrinks the fourth difference by 8⁴ where f is smooth, and by 8² at most at an edge
_SURE_ZOOMS = 4
_SLIVER = 1 / 8  # a cut amid five points errs by less than this × their span × their fourth difference
_SHARED_EDGE = 1e-7  # the least fourth difference that shows an edge on another line, over the largest
_NEAR_ZERO = 1e-3  # nearer than this, the finer spacing of the doubles is not used
_STEP_DOUBT = 2 * np.finfo(float).eps
_INSET = 16 * np.finfo(float).eps
_CELL_SHARES = np.sin(np.linspace(0, np.pi / 2, _NODES + 1)) ** 2

Lines = Callable[[Floats, Ints], Search[Floats]]
"""Gives the integrand at these values of the coordinate on these lines, as (lines, ...)."""


class Anchors(NamedTuple):
    """The point that each line runs through. A feature there counts as seen, however narrow it is."""

    places: Floats
    values: Floats
    rows: int
    """Each row of the problem has lines of its own, through the same points."""
    calls: int
    """The evaluations that one place on all the lines takes."""
    blurred_tails: Floats
    """The share at each end of the axis where the variable's values are lost in rounding."""


class _Panel(NamedTuple):
    low: float
    high: float
    errors: Floats
    """Entry k is the error of stopping at k terms, as it would show in the residual's root mean square."""
    mass_error: float
    """The error with all the terms, as a share of the integral; 0 if points will often land here."""
    ends: Floats
    """The values at its two ends, as (lines, 2)."""
    sizes: Floats
    """The integral of each line's size over it."""


@dataclass(frozen=True)
class Resolution:
    in_scores: bool
    edges: Floats
    errors: Floats
    """Those of each `_Panel`, one a row."""
    hidden_error: float
    """The relative error that is left in panels too small for points to find."""

    @property
    def error(self) -> float:
        return float(self.errors[:, -1].max())

    def basis(self, tolerance: float) -> Panels:
        """Return the smallest basis that is within the tolerance, or as near as the panels allow."""
        goals = np.maximum(max(tolerance, _TOLERANCE / 4), 2 * self.errors[:, -1:])
        sizes = (self.errors > goals).sum(axis=1)
        sizes = np.minimum(sizes + (sizes > 1) * (1 + sizes // 8), _NODES)  # other lines may need more than these
        if not sizes.any():
            sizes[np.argmax(self.errors[:, 0])] = 1
        return Panels(self.in_scores, self.edges, sizes)


class Unsuitable(Exception):
    """The axis has an edge that moves from line to line, a pole, or an end at which this coordinate is singular."""

    def __init__(self, is_an_end: bool) -> None:
        self.is_an_end = is_an_end


class Refinement:
    def __init__(self, lines: Lines, anchors: Anchors, in_scores: bool, budget: int, insists: bool) -> None:
        """Unless it `insists`, it gives up at an edge that moves."""
        self._lines = lines
        self._anchors = anchors
        self._rows = anchors.rows
        self._calls = anchors.calls
        self._in_scores = in_scores
        self._insists = insists
        self.left = budget
        self._sizes = np.zeros(len(anchors.values))
        self._misplaced = np.zeros(len(anchors.values))
        """Each line's mass that may lie on the wrong side of edges whose search was cut short."""

    @property
    def _units(self) -> Floats:
        return _as_units(self._sizes)[:, None]

    def search(self) -> Search[Resolution | None]:
        """Return None if the budget is too small to begin."""
        spans = list(itertools.pairwise(_SCORE_EDGES if self._in_scores else (0.0, 1.0)))
        cost = (_NODES + 2) * self._calls
        if cost * len(spans) > self.left:
            return None
        panels: list[_Panel] = []
        while spans:
            low, high = np.array(spans).T
            values = yield from self._read(_places(low, high), np.arange(len(self._sizes)))
            tested, is_resolved, is_rough = self._tested(low, high, values)
            beyond = self._beyond(low, high, values, [panel[:2] for panel in panels] + spans)
            open_ = np.flatnonzero(~is_resolved)
            reserve = cost * (2 * len(open_) + len(beyond))
            if reserve > self.left:
                return self._resolution(panels + tested, is_cut_short=bool(beyond))
            panels += [panel for panel, done in zip(tested, is_resolved, strict=True) if done]
            cuts = yield from together(self._cut(low[i], high[i], is_rough[i], reserve) for i in open_)
            spans = beyond + [
                span for i, cut in zip(open_, cuts, strict=True) for span in [(low[i], cut), (cut, high[i])]
            ]
        return self._resolution(panels, is_cut_short=False)

    def _read(self, places: Floats, lines: Ints) -> Search[Floats]:
        self.left -= places.size * min(len(lines), self._calls)
        return self._lines(places, lines)

    def _resolution(self, panels: list[_Panel], is_cut_short: bool) -> Resolution:
        panels = sorted(panels, key=lambda panel: panel.low)
        edges = np.array([panel.low for panel in panels] + [panels[-1].high])
        # A coarse node that fell in a thin band has made `_sizes` far too large, but the last panels are right.
        units = _as_units(np.sum([panel.sizes for panel in panels], axis=0))
        hidden = np.max(self._misplaced / units) + sum(panel.mass_error for panel in panels)
        for before, after in itertools.pairwise(panels):  # a step is known only to the spacing of the doubles
            doubt = _STEP_DOUBT * max(abs(after.low), _NEAR_ZERO)
            if self._in_scores:
                doubt = max(doubt, _STEP_DOUBT) * np.exp(-(after.low**2) / 2)
            hidden += doubt * np.max(abs(after.ends[:, 0] - before.ends[:, 1]) / units)
        if is_cut_short:  # what lies beyond the outer panels is unknown, and taken to be as much as they hold
            hidden += np.sqrt(RARE) * (panels[0].errors[0] + panels[-1].errors[0])
        return Resolution(self._in_scores, edges, np.array([panel.errors for panel in panels]), float(hidden))

    def _tested(self, low: Floats, high: Floats, values: Floats) -> tuple[list[_Panel], Bools, Bools]:
        """Return the panels, which of them need no splitting, and which may hold an edge."""
        inner = values[..., 1:-1]
        volumes = masses(low, high, self._in_scores)
        cells = _cell_edges(low, high)
        in_cells = abs(inner) * masses(cells[:, :-1], cells[:, 1:], self._in_scores)
        held = in_cells.sum(axis=-1)
        self._sizes = np.maximum(self._sizes, held.sum(axis=1))
        sizes = self._units
        visits = np.maximum(volumes, (held / sizes).max(axis=0))

        coefficients = inner @ to_coefficients(_NODES).T
        envelope = np.maximum.accumulate(abs(coefficients[..., ::-1]), axis=-1)[..., ::-1]
        tail = envelope[..., -_TAIL]
        misfit = self._misfit(low, high, values, coefficients)
        has_surprise = misfit > 30 * (tail + _TOLERANCE * envelope[..., 0])
        worst = np.where(has_surprise, misfit, tail)
        envelope = np.maximum(envelope, worst[..., None])
        errors = (envelope * (volumes / np.sqrt(np.maximum(visits, RARE)) / sizes)[..., None]).max(axis=0)

        is_slow = worst > _SLOW_DECAY * envelope[..., _NODES // 2]
        noise = np.maximum(_NOISE, _BLUR_MARGIN * self._blur(low, high))
        is_noise = is_slow & (worst < noise * envelope[..., 0])
        matters = (worst * volumes / np.sqrt(np.maximum(visits, RARE)) > _TOLERANCE * sizes) & ~is_noise
        is_tiny = high - low < 16 * _INSET * np.maximum(abs(low), abs(high))
        mass_errors = (worst * volumes / sizes).max(axis=0) * (volumes < _SELDOM)
        is_blurred = self._blur(cells[:, :-1], cells[:, 1:]) > 1 / 2
        mass_errors += 2 * ((in_cells * is_blurred).sum(axis=-1) / sizes).max(axis=0)
        ends = values[..., [0, -1]].swapaxes(0, 1)
        panels = [_Panel(*fields) for fields in zip(low, high, errors, mass_errors, ends, held.T, strict=True)]
        return panels, ~matters.any(axis=0) | is_tiny, (matters & is_slow).any(axis=0)

    def _blur(self, low: Floats, high: Floats) -> Floats:
        """Return the least relative rounding, between these scores, of the variable's distance from its end."""
        if not self._in_scores:
            return np.zeros_like(low)
        lower, upper = self._anchors.blurred_tails
        return np.maximum(lower / special.ndtr(high), upper / special.ndtr(-low))

    def _misfit(self, low: Floats, high: Floats, values: Floats, coefficients: Floats) -> Floats:
        """Return how far the interpolants miss the values at the panels' ends and at the anchors."""
        ends = _to_unit(_places(low, high)[:, [0, -1]], low[:, None], high[:, None])
        at_ends = np.einsum("lpk,pek->lpe", coefficients, polynomials(ends, _NODES))
        anchors = _to_unit(self._anchors.places[:, None], low, high)
        at_anchors = (coefficients * polynomials(anchors.clip(-1, 1), _NODES)).sum(axis=-1)
        # An anchor's value was found from its normal scores, so it is a few digits less sharp than the others.
        missed = abs(at_anchors - self._anchors.values[:, None])
        missed *= (abs(anchors) < 1) & (missed > 1e3 * _NOISE * abs(at_anchors))
        return np.maximum(abs(at_ends - values[..., [0, -1]]).max(axis=-1), missed)

    def _beyond(
        self, low: Floats, high: Floats, values: Floats, spans: list[tuple[float, float]]
    ) -> list[tuple[float, float]]:
        """Return further panels in the tails, where the outer ones end before the mass does."""
        further = []
        for end, edges, sign in ((0, low, -1), (-1, high, 1)):
            panel = np.argmax(sign * edges)
            reach = sign * edges[panel]
            if self._in_scores and reach == max(sign * span[end] for span in spans) and reach < FARTHEST_SCORE:
                tail = abs(values[:, panel, end]) * masses(np.array(-np.inf), -reach, True)
                has_anchor = (sign * self._anchors.places > reach) & (self._sizes < abs(self._anchors.values))
                if np.any(tail > _TOLERANCE * np.sqrt(RARE) * self._sizes) or has_anchor.any():
                    outer = sign * min(1.6 * reach, FARTHEST_SCORE)
                    further.append((min(sign * reach, outer), max(sign * reach, outer)))
        return further

    def _cut(self, low: float, high: float, is_rough: bool, reserve: int) -> Search[float]:
        """Return where to split a panel."""
        if not self._in_scores and high - low < _END_PANEL and (low == 0 or high == 1):
            raise Unsuitable(is_an_end=True)
        if is_rough and (edge := (yield from self._edge(low, high, reserve))) is not None:
            return edge
        return (low + high) / 2

    def _edge(self, start: float, stop: float, reserve: int) -> Search[float | None]:
        """Return the place of a step, a kink or a pole, or None if the panel turns out smooth.

        If the trouble lies at one of the panel's ends, return a place near that end.
        """
        low, high = _places(np.array([start]), np.array([stop]))[0, [0, -1]]
        lines = np.arange(len(self._sizes))
        before = roughness = 0.0
        zooms = 0
        heights = []
        while high - low > _INSET * max(abs(low), abs(high), _NEAR_ZERO):
            if self.left - reserve < (_ZOOM_CELLS + 1) * min(len(lines), self._calls):
                if zooms >= _SURE_ZOOMS:  # no point will land in so thin a sliver
                    self._misplaced[lines] += _SLIVER * roughness * masses(low, high, self._in_scores)
                break
            places = np.linspace(low, high, _ZOOM_CELLS + 1)
            values = (yield from self._read(places, lines)) / self._units[lines]
            differences = abs(np.diff(values, 4))
            line, at = np.unravel_index(differences.argmax(), differences.shape)
            largest = differences[line, at]
            if largest <= _SMOOTH_FALL * before or largest <= 4 * _INSET * abs(values).max():
                break
            if not zooms and at in (0, _ZOOM_CELLS - 4):
                if not self._in_scores and stop - start < 1 / 3 and (start == 0 if at == 0 else stop == 1):
                    raise Unsuitable(is_an_end=True)
                return start + (stop - start) * (1 / 4 if at == 0 else 3 / 4)
            zooms += 1
            roughness = largest * self._units[lines[line], 0]
            if zooms == _SURE_ZOOMS:
                self._check_shared(values, differences[:, at])
                lines = lines[[line]]
            heights.append(float(np.median(abs(values[line]))))
            before = largest
            low, high = places[at], places[at + 4]
        if zooms < _SURE_ZOOMS:
            return None
        if _is_a_pole(heights) and not self._insists:
            raise Unsuitable(is_an_end=False)
        return (low + high) / 2

    def _check_shared(self, values: Floats, differences: Floats) -> None:
        """An edge that is not at the same place on most lines runs across the axes, where panels cannot follow it."""
        alive = np.count_nonzero(abs(values).max(axis=1) > RARE * abs(values).max())
        sharing = np.count_nonzero(differences > _SHARED_EDGE * differences.max())
        if sharing * self._rows < alive / 2 and not self._insists:
            raise Unsuitable(is_an_end=False)


def _as_units(sizes: Floats) -> Floats:
    """Return the integral of each line's size. One that is next to nothing is measured against the others."""
    return np.maximum(sizes, max(RARE * sizes.max(), 1e-300))


def _is_a_pole(heights: list[float]) -> bool:
    """Say whether the values were still growing in the last zooms, where doubles cannot follow them further."""
    last = np.array(heights[-_SURE_ZOOMS:])
    return len(heights) >= _POLE_ZOOMS and bool(np.all(last[1:] > _POLE_GROWTH * last[:-1]))


def _places(low: Floats, high: Floats) -> Floats:
    """Return each panel's nodes, between two points at its very ends that would show a step beyond them."""
    inset = 2 * _INSET * np.maximum(np.maximum(abs(low), abs(high)), _NEAR_ZERO)
    inset = np.minimum(inset, (high - low) / 4)
    nodes = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * unit_nodes(_NODES)
    return np.column_stack([low + inset, nodes, high - inset])


def _cell_edges(low: Floats, high: Floats) -> Floats:
    return low[:, None] + (high - low)[:, None] * _CELL_SHARES


def _to_unit(places: Floats, low: Floats, high: Floats) -> Floats:
    return ((places - low) - (high - places)) / (high - low)
