"""The passes through a `Flow`, on `LANES` points at a time.

Rows of that fixed length lie end to end in flat arrays. The compiler then knows that they do not overlap, and uses
vector instructions.
"""

from typing import Any

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.elementary import exp, log
from integray.methods.numerics.jit import inlined, kernel

LANES = 32
KNOTS, SPACING = 9, 0.75
FIRST_KNOT = -SPACING * (KNOTS // 2)
FEATURES = 4
POWERS = 3
"""The mean holds the scale to the powers 0, 1 and 2, each alone and times each parent."""
TERMS_A_PARENT = FEATURES + POWERS - 1
LOG_SCALE_RANGE = 40.0
_LEVELLING = 1 / 16**2  # squares level off, or a chain of them would overflow

# Rows of a coordinate's features, and of the scratch space.
_VALUE, _SQUARE, _SIZE, _SIGN, _SQUARE_SLOPE, _SIGN_SLOPE, FEATURE_ROWS = (LANES * row for row in range(7))
_LINEAR, _MEAN, _BY_SCALE, _BY_VARIANCE, _LOG_SCALE, _SCALE, _SCORE, _SHAPE, _SLOPE, _BEND, _LOG_JACOBIAN, WORK_ROWS = (
    LANES * row for row in range(12)
)


@inlined
def features_of(value: Any) -> tuple[Any, Any, Any, Any]:
    """Return a standardised parent, its square, and smooth forms of its size and its sign. All are 0 at 0."""
    size = np.sqrt(1 + value * value)
    return value, value * value / (1 + _LEVELLING * value * value), size - 1, value / size


@inlined
def _fill_features(offsets: Floats, centre: float, rate: float, out: Floats) -> None:
    for k in range(LANES):
        value, square, size, sign = features_of((offsets[k] - centre) * rate)
        out[_VALUE + k], out[_SQUARE + k], out[_SIZE + k], out[_SIGN + k] = value, square, size, sign
        out[_SQUARE_SLOPE + k] = 2 * value * (1 - _LEVELLING * square) ** 2
        out[_SIGN_SLOPE + k] = (1 - sign * sign) / (size + 1)


@inlined
def _add_features(own: Floats, weights: Floats, work: Floats, row: int, slopes: Floats) -> None:
    a, b, c, d = weights[0], weights[1], weights[2], weights[3]
    for k in range(LANES):
        work[row + k] += a * own[_VALUE + k] + b * own[_SQUARE + k] + c * own[_SIZE + k] + d * own[_SIGN + k]
        slopes[k] = a + b * own[_SQUARE_SLOPE + k] + c * own[_SIGN + k] + d * own[_SIGN_SLOPE + k]


@inlined
def _regress(
    parents: Ints, means: Floats, log_scales: Floats, features: Floats, work: Floats, partials: Floats
) -> None:
    """Work out the mean's parts and the scale. `partials` gets their slopes by each parent."""
    plain, by_scale, by_variance, log_scale = means[0], means[1], means[2], log_scales[0]
    for k in range(LANES):
        work[_MEAN + k], work[_BY_SCALE + k], work[_BY_VARIANCE + k] = plain, by_scale, by_variance
        work[_LOG_SCALE + k] = log_scale
    pair = POWERS + TERMS_A_PARENT * len(parents)
    for slot in range(len(parents)):
        if parents[slot] < 0:
            break
        own, first, slopes = features[parents[slot]], POWERS + TERMS_A_PARENT * slot, partials[2 + 2 * slot]
        _add_features(own, means[first:], work, _MEAN, slopes)
        _add_features(own, log_scales[1 + FEATURES * slot :], work, _LOG_SCALE, partials[3 + 2 * slot])
        by_scale, by_variance = means[first + FEATURES], means[first + FEATURES + 1]
        for k in range(LANES):
            work[_BY_SCALE + k] += by_scale * own[k]
            work[_BY_VARIANCE + k] += by_variance * own[k]
        for earlier in range(slot):
            other, other_slopes, weight = features[parents[earlier]], partials[2 + 2 * earlier], means[pair]
            pair += 1
            for k in range(LANES):
                work[_MEAN + k] += weight * own[k] * other[k]
                slopes[k] += weight * other[k]
            for k in range(LANES):
                other_slopes[k] += weight * own[k]
    for k in range(LANES):
        work[_LOG_SCALE + k] = min(max(work[_LOG_SCALE + k], -LOG_SCALE_RANGE), LOG_SCALE_RANGE)
        scale = work[_SCALE + k] = exp(work[_LOG_SCALE + k])
        work[_MEAN + k] += scale * (work[_BY_SCALE + k] + scale * work[_BY_VARIANCE + k])


@inlined
def _first_image(slopes: Floats) -> float:
    """Return the shape at its first knot. It is 0 at the middle one."""
    image = 0.0
    for knot in range(KNOTS // 2):
        image -= SPACING * (slopes[knot] + slopes[knot + 1]) / 2
    return image


@inlined
def _shape(slopes: Floats, work: Floats) -> None:
    image, first, last = _first_image(slopes), slopes[0], slopes[KNOTS - 1]
    for k in range(LANES):
        score = work[_SCORE + k]
        work[_SHAPE + k] = image + first * min(score - FIRST_KNOT, 0.0) + last * max(score + FIRST_KNOT, 0.0)
        work[_SLOPE + k], work[_BEND + k] = first, 0.0
    for knot in range(KNOTS - 1):
        start, slope, bend = FIRST_KNOT + SPACING * knot, slopes[knot], (slopes[knot + 1] - slopes[knot]) / SPACING
        for k in range(LANES):
            beyond = work[_SCORE + k] - start
            way = min(max(beyond, 0.0), SPACING)
            work[_SHAPE + k] += way * (slope + way * bend / 2)
            work[_SLOPE + k] += way * bend
            work[_BEND + k] += bend if way == beyond else 0.0


@inlined
def _solve_shape(slopes: Floats, work: Floats) -> None:
    image = _first_image(slopes)
    for k in range(LANES):
        work[_SCORE + k] = FIRST_KNOT + min(work[_SHAPE + k] - image, 0.0) / slopes[0]
    for knot in range(KNOTS - 1):
        slope, following = slopes[knot], slopes[knot + 1]
        bend, rise = (following - slope) / SPACING, SPACING * (slope + following) / 2
        for k in range(LANES):
            height = min(max(work[_SHAPE + k] - image, 0.0), rise)
            work[_SCORE + k] += 2 * height / (slope + np.sqrt(max(slope * slope + 2 * bend * height, 0.0)))
        image += rise
    for k in range(LANES):
        work[_SCORE + k] += max(work[_SHAPE + k] - image, 0.0) / slopes[KNOTS - 1]


@kernel
def sweep(
    linear: tuple[Ints, Ints, Floats, Floats],
    standards: tuple[Floats, Floats],
    conditionals: tuple[Ints, Floats, Floats, Floats],
    is_inverse: bool,
    scores: Floats,
    offsets: Floats,
    log_jacobian: Floats,
    partials: Floats,
    features: Floats,
    work: Floats,
) -> None:
    """Fill in the offsets from the scores, or the reverse. A coordinate that is no parent has a rate of 0.

    `partials` gets the slopes of each offset and of its term in the log Jacobian: by its score, then by each parent.
    """
    (starts, columns, slopes, deviations), (centres, rates) = linear, standards
    parents, means, log_scales, shapes = conditionals
    for k in range(LANES):
        work[_LOG_JACOBIAN + k] = 0.0
    for i in range(len(scores)):
        score, offset, own, deviation = scores[i], offsets[i], partials[i], deviations[i]
        for k in range(LANES):
            work[_LINEAR + k] = 0.0
        for at in range(starts[i], starts[i + 1]):
            other, slope = offsets[columns[at]], slopes[at]
            for k in range(LANES):
                work[_LINEAR + k] += slope * other[k]
        _regress(parents[i], means[i], log_scales[i], features, work, own)
        if is_inverse:
            for k in range(LANES):
                work[_SHAPE + k] = ((offset[k] - work[_LINEAR + k]) / deviation - work[_MEAN + k]) / work[_SCALE + k]
            _solve_shape(shapes[i], work)
            for k in range(LANES):
                score[k] = work[_SCORE + k]
        for k in range(LANES):
            work[_SCORE + k] = score[k]
        _shape(shapes[i], work)
        if not is_inverse:
            for k in range(LANES):
                offset[k] = work[_LINEAR + k] + deviation * (work[_MEAN + k] + work[_SCALE + k] * work[_SHAPE + k])
        by_score, bends = own[0], own[1]
        for k in range(LANES):
            by_score[k] = deviation * work[_SCALE + k] * work[_SLOPE + k]
            bends[k] = work[_BEND + k] / work[_SLOPE + k]
            work[_LOG_JACOBIAN + k] += log(by_score[k])
        for slot in range(parents.shape[1]):
            if parents[i, slot] < 0:
                break
            first, rate = POWERS + TERMS_A_PARENT * slot + FEATURES, rates[parents[i, slot]]
            by_scale, by_variance = means[i, first], means[i, first + 1]
            of_offset, of_log_scale = own[2 + 2 * slot], own[3 + 2 * slot]
            for k in range(LANES):
                scale = work[_SCALE + k]
                stretch = work[_BY_SCALE + k] + 2 * scale * work[_BY_VARIANCE + k] + work[_SHAPE + k]
                through_scale = scale * (by_scale + scale * by_variance + stretch * of_log_scale[k])
                of_offset[k] = rate * deviation * (of_offset[k] + through_scale)
                of_log_scale[k] *= rate
        if rates[i]:
            _fill_features(offset, centres[i], rates[i], features[i])
    for k in range(LANES):
        log_jacobian[k] = work[_LOG_JACOBIAN + k]


@kernel
def pull_back(linear: tuple[Ints, Ints, Floats, Floats], parents: Ints, partials: Floats, gradients: Floats) -> None:
    """Turn a log density's gradient by the offsets into that by the scores, with the log Jacobian's added."""
    starts, columns, slopes, _ = linear
    for i in range(len(gradients) - 1, -1, -1):
        own = gradients[i]
        for at in range(starts[i], starts[i + 1]):
            other, slope = gradients[columns[at]], slopes[at]
            for k in range(LANES):
                other[k] += slope * own[k]
        for slot in range(parents.shape[1]):
            if parents[i, slot] < 0:
                break
            other, of_offset, of_log_scale = (
                gradients[parents[i, slot]],
                partials[i, 2 + 2 * slot],
                partials[i, 3 + 2 * slot],
            )
            for k in range(LANES):
                other[k] += own[k] * of_offset[k] + of_log_scale[k]
        by_score, bends = partials[i, 0], partials[i, 1]
        for k in range(LANES):
            own[k] = own[k] * by_score[k] + bends[k]
