"""How heavy the tail of some values is, judged from the largest of them."""

import numpy as np

from integray.methods.numerics.arrays import Floats, is_on_a_gpu, on_host

TAIL_LENGTH = 256
SHAPE_LEEWAY = 0.25  # about the noise of an estimate from the very largest values
_STRIDE = 13  # a prime, so that it does not fall in step with a point set
_SHORTEST_TAIL = 20
_GROUPS = 16 * TAIL_LENGTH


def largest_sizes(sizes: Floats) -> Floats:
    """Return each row's largest entries in rising order. This reorders `sizes`."""
    if is_on_a_gpu(sizes):
        return np.vstack([largest_sizes(_contenders(row)[None]) for row in sizes])
    if len(sizes) == 1 and sizes.shape[1] >= 16 * TAIL_LENGTH:
        # A bar set by a few of the values leaves some hundreds to rank, not the whole block.
        rank = -TAIL_LENGTH // 8
        bar = np.partition(sizes[0, ::_STRIDE], rank)[rank]
        above = sizes.take(np.flatnonzero(sizes[0] > bar), axis=1)
        if above.shape[1] >= TAIL_LENGTH:
            sizes = above
    if sizes.shape[1] > TAIL_LENGTH:
        sizes.partition(-TAIL_LENGTH, axis=1)
    return np.sort(sizes[:, -TAIL_LENGTH:], axis=1)


def _contenders(sizes: Floats) -> Floats:
    """Fetch the part of a row on a GPU that holds its largest entries: the groups with the largest maxima."""
    whole = len(sizes) // _GROUPS * _GROUPS
    if not whole:
        return on_host(sizes)
    groups = sizes[:whole].reshape(_GROUPS, -1)
    chosen = groups[np.argsort(on_host(groups.max(axis=1)))[-TAIL_LENGTH:]]
    return on_host(np.concatenate([chosen[chosen >= chosen.max(axis=1).min()], sizes[whole:]]))


def pareto_shape(largest: Floats, count: int, leeway: float = SHAPE_LEEWAY) -> float | None:
    """Return Hill's (1975) estimate from the `largest_sizes` of `count` values, or None if too few are known.

    A second estimate from the very largest values, plus `leeway`, caps it: a step or a smooth top is no tail.
    """
    logs = np.log(largest[largest > 0][-max(count // 5, 1) :])
    if len(logs) < _SHORTEST_TAIL:
        return None
    few = max(len(logs) // 8, _SHORTEST_TAIL // 2)
    from_all = logs[1:].mean() - logs[0]
    from_few = logs[-few:].mean() - logs[-few - 1]
    return float(min(from_all, from_few + leeway))
