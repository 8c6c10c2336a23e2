"""Fitting a triangular map to weighted points by maximum likelihood, one coordinate at a time.

The likelihood is a sum over the coordinates, so each is a regression on the earlier ones. Its mean and its log scale
take turns, each choosing its few terms by forward selection, with a Student t's weights against outliers.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from integray.methods.estimation.selection import select
from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.proposals.fits.shapes import fitted_shapes
from integray.methods.proposals.transforms.triangular import (
    CONSTANT,
    FEATURES_A_COORDINATE,
    SQUARES,
    Features,
    Frame,
    Regression,
    TriangularMap,
)

_MOST_TURNS = 5
_SETTLED = 0.003  # a turn's gain in the mean log likelihood
_SHORTLIST = 3
_FEW_PARENTS = 12
_MOST_MEAN_TERMS = 20
_MOST_SCALE_TERMS = 8
_MOST_HUBS = 4
_SURE = 16.0  # a χ² of one degree of freedom
_SLIGHT = 0.2  # a spread of the log scale that one step can fit
_STRONG = 0.5  # a spread of the log scale at which a needless term of the mean would block the neck
_HEAVY = 2.0  # times the variance that the typical error suggests
_FREEDOM = 12.0
_LOG_SCALE_MARGIN = (3.0, 2.0)  # below and above the scales that the points had
_WIDE_SHARE = 0.02  # over all the coordinates
_NECK_SHARE = 0.1  # more for the scales of a funnel, whose neck the particles are slow to enter


def fitted_map(frame: Frame, values: Floats, weights: Floats, count: float) -> TriangularMap:
    """The weights sum to 1, and the points are worth `count` independent ones."""
    sample = _Sample(frame.read(values), weights, count)
    regressions, residuals = zip(*(sample.regression(axis) for axis in range(len(values))), strict=True)
    wide_shares = _WIDE_SHARE / max(len(values), 4) + _NECK_SHARE * sample.sway(regressions)
    return TriangularMap(frame, list(regressions), fitted_shapes(np.array(residuals), weights, count, wide_shares))


class _Sample:
    def __init__(self, coordinates: Floats, weights: Floats, count: float) -> None:
        self.features = Features(coordinates)
        self.weights = weights
        self.count = count
        # Two bounded summaries of each coordinate, odd and even, show cheaply which are worth a closer look.
        odd = np.arcsinh(coordinates)
        screens = np.stack([odd, odd**2], axis=1).reshape(-1, len(weights))
        screens -= (screens @ weights)[:, None]
        screens *= np.sqrt(weights) / (np.sqrt(screens**2 @ weights)[:, None] + 1e-150)
        rooted = screens.astype(np.float32)
        self._screens = rooted * np.sqrt(weights).astype(np.float32)
        evidence = count * (rooted[::2] @ rooted.T).astype(float) ** 2
        self._mean_hubs = _hubs(evidence[:, ::2])
        self._scale_hubs = _hubs(evidence[:, 1::2])
        self._slope_evidence = _slope_evidence(coordinates, weights) * count

    def regression(self, axis: int) -> tuple[Regression, Floats]:
        """Return the regression of one coordinate on the earlier ones, and its residuals over their scales."""
        response = self.features.coordinates[axis]
        log_scale = np.zeros(len(response))
        scale_fit = np.array([CONSTANT]), np.zeros(1)
        errors = response
        parents: list[int] = []
        best = -np.inf
        for turn in range(_MOST_TURNS):
            scale = np.exp(log_scale)
            scaling = _axes_of(scale_fit[0])
            linear = self._linear_parents(axis, errors / scale, parents)
            terms = self._mean_terms(axis, errors / scale, linear, parents, scaling)
            predictors = self.features.products(terms, scale)
            trust = self.weights * _student_weights(self._standardised(errors / scale)) / scale**2
            group = axis * (len(linear) == axis)
            likely = _among(terms[:, 0], self._mean_hubs) & (terms[:, 1] == CONSTANT) & (terms[:, 2] == 0)
            likely &= log_scale.std() < _STRONG
            rows, coefficients = select(
                predictors, response, trust, self._worth(trust), _MOST_MEAN_TERMS, likely, group
            )
            errors = response - coefficients @ predictors[rows]
            parents = _axes_of(terms[rows, :2].ravel())
            likelihood = -self.weights @ log_scale - np.log(self._size(errors / scale))
            if likelihood < best + max(_SETTLED, _SURE / 2 / self.count) or turn == _MOST_TURNS - 1 or not axis:
                break
            best = likelihood
            following = self._scale_fit(axis, errors, log_scale, scaling, parents, is_first=not turn)
            if len(following[0]) == len(scale_fit[0]) == 1 and not parents:
                break
            scale_fit = following
            log_scale = scale_fit[1] @ self.features.rows(scale_fit[0])
            log_scale = np.clip(log_scale, -40, 40)
        is_slope = (rows >= 1) & (rows <= len(linear))
        slopes = np.zeros(axis)
        slopes[np.array(linear, int)[rows[is_slope] - 1]] = coefficients[is_slope]
        below, above = _LOG_SCALE_MARGIN
        limits = max(log_scale.min() - below, -40.0), min(log_scale.max() + above, 40.0)
        fit = Regression(slopes, terms[rows[~is_slope]], coefficients[~is_slope], *scale_fit, limits)
        return fit, errors / scale

    def sway(self, regressions: Sequence[Regression]) -> Floats:
        """Return how much each coordinate sets the scales of others. The sum nears 1 in a funnel, and is 0 in none."""
        variances = np.zeros(len(regressions))
        for regression in regressions:
            numbers = regression.scale_features
            for axis in _axes_of(numbers):
                own = numbers // FEATURES_A_COORDINATE == axis
                variances[axis] += np.var(regression.scale_coefficients[own] @ self.features.rows(numbers[own]))
        return variances / (variances.sum() + 1)

    def _worth(self, trust: Floats) -> float:
        """Return what the points are worth to a regression, which is less if those it rests on are the heavy ones."""
        return self.count * min(float(self.weights @ self.weights * trust.sum() / (self.weights @ trust)), 1.0)

    def _stressed(self, log_scale: Floats) -> tuple[Floats, float]:
        """Return weights that stress a funnel's neck, where the fit must be finest, and what the points are then worth.

        They depend only on earlier coordinates, so they leave the conditional distribution as it is.
        """
        stress = 1 + np.minimum(log_scale, 0) ** 2
        weights = self.weights * stress
        return weights, self._worth(weights * stress) * float(weights.sum() ** 2 / (weights @ stress))

    def _size(self, errors: Floats) -> float:
        """Return the deviation of normal errors with this mean root: a few outliers hardly move it."""
        return float(self.weights @ np.sqrt(abs(errors)) / 0.822) ** 2 + 1e-15

    def _standardised(self, errors: Floats) -> Floats:
        return errors / self._size(errors)

    def _shortlist(self, axis: int, signal: Floats, kinds: slice) -> list[int]:
        if axis <= _SHORTLIST:
            return list(range(axis))
        strengths = abs(self._screens[: 2 * axis] @ signal.astype(np.float32)).reshape(axis, 2)[:, kinds].max(axis=1)
        return np.argsort(-strengths)[:_SHORTLIST].tolist()

    def _linear_parents(self, axis: int, errors: Floats, parents: list[int]) -> list[int]:
        """Return the earlier coordinates that may have a slope: a few, unless plain least squares needs many."""
        evidence = self._slope_evidence[axis, :axis]
        order = np.argsort(-evidence)
        rest = evidence[order[_SHORTLIST:]]
        if axis <= _FEW_PARENTS or rest.sum() > 2 * len(rest):
            return list(range(axis))
        suspects = self._shortlist(axis, np.arcsinh(self._standardised(errors)), slice(1))
        hubs = [hub for hub in _axes_of(self._mean_hubs) if hub < axis]
        return sorted(
            {*order[:_SHORTLIST].tolist(), *np.flatnonzero(evidence > _SURE).tolist(), *suspects, *hubs, *parents}
        )

    def _mean_terms(self, axis: int, errors: Floats, sloped: list[int], parents: list[int], scaling: list[int]) -> Ints:
        """Return the terms to choose from: the constant, the slopes, then curves and products of a few coordinates."""
        linear = range(0, FEATURES_A_COORDINATE * axis, FEATURES_A_COORDINATE)
        suspects = self._shortlist(axis, np.arcsinh(self._standardised(errors)), slice(1, 2))
        few = list(dict.fromkeys(parents[: _SHORTLIST + 1] + scaling[:_SHORTLIST]))
        curves = [number for number in _features_of(few + suspects) if number % FEATURES_A_COORDINATE]
        terms = [(number, CONSTANT, 0) for number in [CONSTANT, *(linear[parent] for parent in sloped), *curves]]
        terms += [(linear[first], linear[second], 0) for first, second in itertools.combinations(few, 2)]
        if scaling:
            factors = [CONSTANT, *(linear[parent] for parent in dict.fromkeys([*few, *range(min(axis, _SHORTLIST))]))]
            terms += [(factor, CONSTANT, power) for factor in factors for power in (1, 2)]
        return np.array(terms)

    def _scale_fit(
        self, axis: int, errors: Floats, log_scale: Floats, scaling: list[int], parents: list[int], is_first: bool
    ) -> tuple[Ints, Floats]:
        """Take steps of Fisher scoring. Errors that span many decades are first fitted by their logarithms."""
        if is_first and self.weights @ self._standardised(errors) ** 2 > _HEAVY:
            step = np.log(self._standardised(errors) ** 2 + 1e-8) / 2
        else:
            step = self._scale_step(errors, log_scale)
        suspects = self._shortlist(axis, step, slice(2))[: _SHORTLIST - len(scaling[:2])]
        hubs = [hub for hub in _axes_of(self._scale_hubs) if hub < axis]
        numbers = np.array([CONSTANT, *_features_of(scaling + hubs + suspects + parents[:1])])
        numbers = numbers[~_among(numbers % FEATURES_A_COORDINATE, SQUARES)]  # they would run away in a neck
        likely = _among(numbers, self._scale_hubs)
        predictors = self.features.rows(numbers)
        for _ in range(2 + is_first):
            rows, coefficients = select(
                predictors, log_scale + step, *self._stressed(log_scale), _MOST_SCALE_TERMS, likely
            )
            log_scale = coefficients @ predictors[rows]
            coefficients[0] -= self.weights @ log_scale
            log_scale = np.clip(log_scale - self.weights @ log_scale, -40, 40)
            if log_scale.std() < _SLIGHT:
                break
            step = self._scale_step(errors, log_scale)
        return numbers[rows], coefficients

    def _scale_step(self, errors: Floats, log_scale: Floats) -> Floats:
        standard = self._standardised(errors * np.exp(-log_scale))
        return (_student_weights(standard) * standard**2 - 1) * (_FREEDOM + 3) / (2 * _FREEDOM)


def _slope_evidence(coordinates: Floats, weights: Floats) -> Floats:
    """Return, for one point, the χ² of coordinate j in the linear regression of coordinate k on the earlier ones."""
    centred = coordinates - (coordinates @ weights)[:, None]
    covariance = (centred * weights) @ centred.T
    whitener = np.linalg.inv(np.linalg.cholesky(covariance + np.diag(1e-10 * np.diag(covariance) + 1e-30)))
    squares = whitener**2
    return squares / np.maximum(np.cumsum(squares, axis=0) - squares, 1e-300) * np.tri(len(squares), k=-1)


def _hubs(evidence: Floats) -> Ints:
    """Return, as features, the coordinates on which many later ones depend, if each too faintly to be sure of.

    Entry (j, k) is the χ² of coordinate k's dependence on j. Faint effects add up: 100 of them move a hub's own place.
    """
    later = np.arange(len(evidence))[::-1]
    excess = np.triu(np.minimum(evidence, _SURE) - 1, 1).sum(axis=1) / np.sqrt(2 * later + 1e-9)
    hubs = np.flatnonzero((excess > _SURE / 2) & (later > _MOST_HUBS))
    return FEATURES_A_COORDINATE * hubs[:_MOST_HUBS]


def _student_weights(errors: Floats) -> Floats:
    return (_FREEDOM + 1) / (_FREEDOM + errors**2)


def _among(numbers: Ints, few: Ints | Sequence[int]) -> Bools:
    """It is `np.isin`, which takes five times as long on arrays this short."""
    return (numbers[:, None] == few).any(axis=1)


def _axes_of(numbers: Ints) -> list[int]:
    return list(dict.fromkeys((numbers[numbers != CONSTANT] // FEATURES_A_COORDINATE).tolist()))


def _features_of(axes: list[int]) -> list[int]:
    return [
        FEATURES_A_COORDINATE * axis + kind for axis in dict.fromkeys(axes) for kind in range(FEATURES_A_COORDINATE)
    ]
