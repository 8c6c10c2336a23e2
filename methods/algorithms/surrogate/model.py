"""What has been learned of the function, between two rounds."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from integray.methods.algorithms.surrogate.observations import Observations, signed_distances
from integray.methods.algorithms.surrogate.stand_in import StandIn
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.surrogates.emulator import Emulator, Inputs, Reading, Settings

_STEPS_OF_A_FIRST_FIT = 40
_STEPS_OF_A_REFIT = 20
_SLOW_TO_CONVERGE = range(13, 65)  # dimensions; in more, further steps only fit the noise
_QUANTILE = 0.75
_FEWEST_SOUND_CALLS = 8


@dataclass(frozen=True)
class Model:
    settings: Settings
    of_errors: Settings | None = None
    """For a second process, which says where the function meets errors. The first is then spared their jumps."""
    inflation: float = 1.0
    """How many times the predicted deviation the latest batch's errors were."""
    is_cut: bool = False
    """Whether the margin is read without its jumps."""

    @classmethod
    def fitted(
        cls, problem: Problem, observations: Observations, earlier: "Model | None", rng: np.random.Generator
    ) -> "Model":
        sound = _sound(problem, observations)
        is_cut = bool(earlier and earlier.is_cut)
        settings = _fitted(
            problem, earlier.settings if earlier else None, sound.scores, sound.readings(problem, is_cut), rng
        )
        if sound is observations:
            return cls(settings, is_cut=is_cut)
        readings = [_reading_of_errors(observations)]
        of_errors = earlier.of_errors if earlier else None
        return cls(settings, _fitted(problem, of_errors, observations.scores, readings, rng), is_cut=is_cut)

    def rival(self, problem: Problem, observations: Observations, rng: np.random.Generator) -> "Model":
        """Return the model that reads the margin the other way."""
        sound = _sound(problem, observations)
        settings = _fitted(problem, None, sound.scores, sound.readings(problem, not self.is_cut), rng)
        return replace(self, settings=settings, is_cut=not self.is_cut)

    def surprise(self, problem: Problem, before: Observations, after: Observations) -> float:
        """Return how many times the predicted deviation its errors were on the calls since it was fitted.

        A kernel with many parameters fits its own points too well, so only new ones show how good it is.
        """
        known = _sound(problem, before)
        sound = _sound(problem, after)
        if self.settings.quantity != "margin" or sound.count <= known.count or known.errors.any():
            return 1.0
        (reading,) = sound.readings(problem, self.is_cut)
        old = reading._replace(targets=reading.targets[: known.count])
        emulator = Emulator(problem.domain, self.settings, known.scores, old)
        means, deviations = emulator.predict(sound.scores[:, known.count :])
        misses = abs(emulator.warp.forward(reading.targets[known.count :]) - means) / deviations
        return max(float(np.quantile(misses, _QUANTILE) / special.ndtri((1 + _QUANTILE) / 2)), 1.0)

    def stand_ins(self, problem: Problem, observations: Observations) -> tuple[StandIn, StandIn | None]:
        """Return the surrogate of the function, and that of the event that it meets an error."""
        sound = _sound(problem, observations)
        reading = next(own for own in sound.readings(problem, self.is_cut) if own.quantity == self.settings.quantity)
        emulator = Emulator(problem.domain, self.settings, sound.scores, reading, self.inflation)
        log_unit = observations.log_unit
        if self.of_errors is None:
            return StandIn(problem, emulator, log_unit), None
        of_errors = Emulator(problem.domain, self.of_errors, observations.scores, _reading_of_errors(observations))
        joined = _Overruled(emulator, of_errors, 1 if problem.job.model_errors == "failure" else -1)
        return StandIn(problem, joined, log_unit), StandIn(problem, of_errors, log_unit)


def _fitted(
    problem: Problem, earlier: Settings | None, scores: Floats, readings: list[Reading], rng: np.random.Generator
) -> Settings:
    if earlier:
        steps = _STEPS_OF_A_FIRST_FIT if problem.dimension in _SLOW_TO_CONVERGE else _STEPS_OF_A_REFIT
        return earlier.refitted(problem.domain, scores, readings, steps)
    first = Settings(Inputs.rivals(problem.domain, problem.dimension, rng))
    return first.refitted(problem.domain, scores, readings, _STEPS_OF_A_FIRST_FIT)


def _sound(problem: Problem, observations: Observations) -> Observations:
    """Return the observations without the errors, or all of them if the errors need no process of their own."""
    is_sound = ~observations.errors
    if is_sound.all() or is_sound.sum() < _FEWEST_SOUND_CALLS or not problem.job.is_probability:
        return observations
    return observations.take(is_sound)


def _reading_of_errors(observations: Observations) -> Reading:
    return Reading("margin", signed_distances(observations.scores, observations.errors))


class _Overruled(Emulator):
    """A margin that takes the given sign wherever a second emulator is positive."""

    def __init__(self, margin: Emulator, overruling: Emulator, sign: int) -> None:
        vars(self).update(vars(margin))
        self._overruling = overruling
        self._sign = sign

    def mean(self, scores: Floats) -> Floats:
        return self._sign * np.maximum(self._sign * super().mean(scores), self._overruling.mean(scores))

    def predict(self, scores: Floats) -> tuple[Floats, Floats]:
        means, deviations = super().predict(scores)
        other_means, other_deviations = self._overruling.predict(scores)
        is_overruled = other_means / other_deviations > self._sign * means / deviations
        return np.where(is_overruled, self._sign * other_means, means), np.where(
            is_overruled, other_deviations, deviations
        )
