"""Mass that training found and a proposal seldom visits.

A proposal that has lost a peak looks excellent on its own points, so it is tried on everyone else's. Take those
whose weights wᵢ = |f|/q lie beyond any in its pilot, whose mean weight is w̄, and let them stand for masses mᵢ.
A counted run of n points meets the lighter ones, which add variance, and misses the rest, which add bias:

    unseen variance = min over c of  Σ(wᵢ ≤ c) mᵢ (wᵢ - w̄)² / (n wᵢ)  +  (Σ(wᵢ > c) mᵢ)²

The run's own scatter estimates the first part too, so that part is a floor under the error bar, not an addition to it.

A faint pole has no outsize weights, and yet balanced sets err by its nearest points, mostly all on the low side.
Let d^−a be its form, and M(k) its mass within the k nearest points of the run, above its value at the last of them.
The run misses M(1). Each of its R sets has one point among the nearest R, and so errs by about (1 − a) M(R).
"""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.point_sets.lattice import LatticePoints
from integray.methods.proposals.draws import Draws, blend
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.search.summands.poles import Pole

_BEYOND = 2.0  # times the pilot's largest weight
_CROWDING = 2.0  # a proposal whose density rises this much along a line to a pole has a channel there
_LARGEST_LOG = 200.0


@dataclass(frozen=True)
class Unseen:
    """Its variances are relative. Each steering row has its own, so that no output hides behind another."""

    met: Floats
    missed: Floats
    log_sizes: Floats
    """What each is relative to: the logarithm of ∫|row|."""
    unassigned: float = 0.0
    """That of the modes and particles, if there are several rows: it is not known whose their mass is."""

    @classmethod
    def of(
        cls, counted: ImportanceSampler, log_weights: Floats, log_means: Floats, validation: Draws, log_scales: Floats
    ) -> "Unseen":
        """`log_weights` are the pilot's, as (steering rows, points), and `log_means` its estimates."""
        if not validation.count:
            return cls(np.zeros(len(log_means)), np.zeros(len(log_means)), log_means)
        # A mode's mass is a guess. One that is far too large must not make the measured mass look slight.
        measured = np.where(validation.is_stand_in, -np.inf, validation.logs + validation.log_volumes)
        log_sizes = np.maximum(log_sum_exp(measured, axis=1), log_means)
        log_total = float(log_sum_exp(validation.log_masses(log_scales)))
        if control := counted.control:
            validation = control.misfit
        log_densities = counted.log_density(validation.scores)

        def variances(logs: Floats, log_pilot_weights: Floats, log_size: float) -> Floats:
            is_beyond = logs - log_densities > log_pilot_weights.max(initial=-np.inf) + np.log(_BEYOND)
            log_shares = logs[is_beyond] - log_size
            return _met_and_missed(
                log_shares + validation.log_volumes[is_beyond],
                log_shares - log_densities[is_beyond],
                _log_mean(log_pilot_weights) - log_size,
                counted.size,
            )

        by_row = zip(np.where(validation.is_stand_in, -np.inf, validation.logs), log_weights, log_sizes, strict=True)
        of_rows = np.array([variances(*row) for row in by_row])
        blended = np.where(validation.is_stand_in, blend(validation.logs, log_scales), -np.inf)
        of_stand_ins = variances(blended, blend(log_weights, log_scales), log_total)
        is_single = len(of_rows) == 1
        met, missed = (of_rows + is_single * of_stand_ins).T
        return cls(met, missed, log_sizes, 0.0 if is_single else float(of_stand_ins.sum()))

    def with_poles(self, counted: ImportanceSampler, poles: list[Pole]) -> "Unseen":
        if not poles or counted.control:  # a control's misfit has been measured at its poles
            return self
        log_intensities = counted.log_intensity(np.hstack([pole.scores for pole in poles])).reshape(-1, 2)
        met, missed = np.zeros((2, len(self.met)))
        for pole, (outer, inner) in zip(poles, log_intensities, strict=True):
            if inner > outer + np.log(_CROWDING):
                continue
            counts = np.array([counted.sets, 1])
            if isinstance(counted.point_set, LatticePoints):  # those in line come near the pole together, or not at all
                counts *= counted.point_set.most_in_line(pole.axes, counted.set_size)
            log_shares = pole.log_excess(np.log(counts) - outer) - self.log_sizes[pole.row]
            of_a_set, of_the_run = np.exp(np.minimum(log_shares, _LARGEST_LOG))
            met[pole.row] += of_a_set * (1 - pole.power) / np.sqrt(counted.sets)
            missed[pole.row] += of_the_run
        return replace(self, met=self.met + met**2, missed=self.missed + missed**2)

    @property
    def variance(self) -> float:
        return float(self.met.sum() + self.missed.sum() + self.unassigned)

    def log_errors(self, variances: Floats) -> Floats:
        """Return the logarithm of each steering row's error, from its relative variance."""
        with np.errstate(divide="ignore"):
            return np.log(variances) / 2 + self.log_sizes


def _log_mean(logs: Floats) -> float:
    return float(log_sum_exp(logs) - np.log(len(logs))) if len(logs) else -np.inf


def _met_and_missed(log_masses: Floats, log_weights: Floats, log_mean_weight: float, points: int) -> Floats:
    order = np.argsort(log_weights)
    masses = np.exp(np.minimum(log_masses[order], _LARGEST_LOG))
    weights = np.exp(np.minimum(log_weights[order], _LARGEST_LOG))
    excesses = -np.expm1(log_mean_weight - log_weights[order])
    met = np.cumsum(np.r_[0, masses * weights * excesses**2]) / points
    missed = np.r_[np.cumsum(masses[::-1])[::-1], 0] ** 2
    cut = np.argmin(met + missed)
    return np.array([met[cut], missed[cut]])
