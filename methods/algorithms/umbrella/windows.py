"""An umbrella of windows: the nominal distribution, and Gaussians at each integrand's temperatures and modes."""

from collections.abc import Sequence

import numpy as np

from integray.methods.algorithms.shared.power_posteriors.schedule import Schedule
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.gaussian import Gaussian, as_matrix
from integray.methods.proposals.given.components import Draw

_OWN_SHARE = 1 / 8
_WARM_SHARE = 3 / 8
_MODES_SHARE = 3 / 8
_MOST_WARM_WINDOWS = 3
_WARM_WIDENING = 1.5


class Windows:
    defensive = True

    def __init__(self, problem: Problem, schedules: Sequence[Schedule]) -> None:
        self._domain = problem.domain
        widening = 1 + 0.5 / np.sqrt(problem.dimension)
        windows = [window for schedule in schedules for window in _windows_of(schedule)]
        self._windows = [Gaussian.unit(np.zeros(problem.dimension))]
        self._windows += [
            Gaussian.of_root(own.mean, widening * factor * as_matrix(own.root)) for own, factor, _ in windows
        ]
        self.shares = np.array([_OWN_SHARE, *(share / len(schedules) for _, _, share in windows)])

    def draw(self, uniforms: Floats, chosen: Ints) -> Draw:
        scores = normal.quantile(uniforms)
        for index in np.unique(chosen):
            scores[:, chosen == index] = self._windows[index].place(scores[:, chosen == index])
        return self.weigh(ScorePoints(scores))

    def weigh(self, points: ScorePoints) -> Draw:
        logs = np.array([window.log_density(points.scores()) for window in self._windows])
        return Draw(self._domain.place(points), logs[0], logs)


def _windows_of(schedule: Schedule) -> list[tuple[Gaussian, float, float]]:
    """Return the Gaussians that cover one integrand, each with a factor to widen it by, and its share."""
    last = schedule.kernels[-1]
    # They lie closer together near the end, where a mode that the pilot lost is most likely to have been dropped.
    warm = np.unique(((len(schedule.kernels) - 1) * (1 - 0.5 ** np.arange(1, _MOST_WARM_WINDOWS + 1))).astype(int))
    windows = [(schedule.kernels[index].shape, _WARM_WIDENING, _WARM_SHARE / len(warm)) for index in warm]
    left = 1 - _OWN_SHARE - _WARM_SHARE
    if last.modes is None:
        return [*windows, (last.shape, 1.0, left)]
    modes = zip(last.modes.gaussians, last.modes.masses, strict=True)
    return [*windows, (last.shape, 1.0, left - _MODES_SHARE), *((own, 1.0, _MODES_SHARE * mass) for own, mass in modes)]
