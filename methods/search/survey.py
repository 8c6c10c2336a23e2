"""What has been learned about where the mass is."""

from dataclasses import dataclass, field, replace

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.estimation.priority_sampling import thin
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.fits.moments import WeightedPoints
from integray.methods.proposals.tilt import Tilt
from integray.methods.search.effort import Effort
from integray.methods.search.gaps import Gap, GapKind
from integray.methods.search.modes import Mode
from integray.methods.search.rounding.extrapolation import PowerLaws
from integray.methods.search.summands.plan import Structure
from integray.methods.search.summands.summand import LocatedSummand

_LEVEL, _NEARLY_ALL = 0.8, 0.98


@dataclass(frozen=True)
class Step:
    """One member of a family of targets that leads from an easy one to the real one."""

    position: Floats
    """The power of the integrand, or the level of each branch of the event."""
    is_real: bool
    is_final: bool
    """Whether it is the real target, and enough points describe it."""
    units: Floats | None = None
    """The spread of each of an event's margins."""
    has_laggard: bool = False
    """Whether a branch of the event has not been reached, and may yet hold a share of the probability that matters."""


@dataclass(frozen=True)
class Found:
    """The result of a search for modes."""

    modes: list[Mode]
    unfinished: bool = False
    """Whether its budget ran out with signs of more to find."""
    unbounded_rows: list[int] = field(default_factory=list)
    """The coordinates towards whose edge the mass does not die away."""
    has_more: bool = False
    """Whether more modes are known to exist than could be described."""
    symmetries: list[Ints] = field(default_factory=list)

    @property
    def gaps(self) -> list[Gap]:
        gaps = [Gap("divergent end", row) for row in self.unbounded_rows]
        if self.has_more:
            gaps.append(Gap("more modes"))
        if self.unfinished:
            gaps.append(Gap("cut short"))
        return gaps


@dataclass(frozen=True)
class Particles:
    """Those of a tempered run, which owe nothing to the other searches."""

    draws: Draws
    unreached_modes: list[Mode]
    """They have measured the other modes, which Laplace's approximation does badly in a funnel."""
    is_steady: bool


@dataclass(frozen=True)
class Survey:
    """Every search adds to it, and it is the only way in which a search bears on the result."""

    pool: Draws
    """Weighted points that stand for the mass."""
    log_scales: Floats
    """The logarithm of ∫|row|, for each steering row."""
    weights: Floats
    """The pool's weights under the present step."""
    searches: list[str] = field(default_factory=list)
    """The names of those that have begun, in order."""
    unresolved: list[Gap] = field(default_factory=list)

    # Sites: where to put a component.
    modes: list[Mode] = field(default_factory=list)
    is_crowded: bool = False
    """Whether the modes are too many for a fit to the points to describe them."""
    symmetries: list[Ints] = field(default_factory=list)
    """Orders of the coordinates that keep the integrand, and that generate the others."""
    structure: Structure = field(default_factory=Structure)
    tilts: list[Tilt] = field(default_factory=list)
    """One for each way to an event that goes by steps."""
    inherited: Estimator | None = None
    """An earlier job's winner, or an earlier round's."""

    fits: dict[str, Estimator] = field(default_factory=dict)
    """Those that searches made on their way, which join the race."""
    knows_necks: bool = False
    """Whether gradients have measured the funnels' necks, where climbs collapse or never end."""

    # Further points, on which an estimator's reach is tested.
    face_poles: list[Draws] = field(default_factory=list)
    rare_outcomes: list[LocatedSummand] = field(default_factory=list)
    particles: Particles | None = None

    # Where rounding has turned the integrand to noise.
    extrapolation: PowerLaws | None = None
    rounding_doubts: Floats = field(default_factory=lambda: np.zeros(0))
    """The share of each steering row that is left in doubt. It is empty if there is none."""

    # How far the pool has come.
    step: Step | None = None
    """None for as long as the integrand has been 0 at every point."""
    is_final: bool = False
    is_described: bool = False
    """Whether the initial sample alone described the target well."""
    is_steep: bool = False
    """Whether the integrand fell over that sample as only an exponential does, such as a likelihood."""
    may_hide_peaks: bool = False
    """Whether that sample was uneven enough to call for a sweep, and none has been made."""
    rounds: int = 0
    rounds_at_target: int = 0
    efficiency: float = 0.0
    """The effective share of the latest round's points."""
    uniform_points: int = 0
    """How many points have been drawn from the nominal distribution."""

    @classmethod
    def blank(cls, dimension: int, inherited: Estimator | None = None) -> "Survey":
        nothing = np.zeros(0)
        pool = Draws.stand_ins(np.zeros((dimension, 0)), nothing, nothing, np.zeros(1))
        return cls(pool, np.zeros(1), nothing, inherited=inherited)

    def lacks(self, kind: GapKind) -> bool:
        return any(gap.kind == kind for gap in self.unresolved)

    def with_gaps(self, *gaps: Gap) -> "Survey":
        return replace(self, unresolved=[*self.unresolved, *gaps])

    def with_rounding_doubts(self, doubts: Floats) -> "Survey":
        if not doubts.any():
            return self
        known = self.rounding_doubts
        return replace(self, rounding_doubts=np.maximum(doubts, known) if known.size else doubts)

    def resolving(self, *kinds: GapKind) -> "Survey":
        return replace(self, unresolved=[gap for gap in self.unresolved if gap.kind not in kinds])

    def for_counting(self) -> "Survey":
        """Return what the counted run's error terms need, without the points, which are slow to store."""
        particles = self.particles and Particles(self.particles.draws.take(np.arange(0)), [], self.particles.is_steady)
        structure = Structure(self.structure.located, steps=self.structure.steps)
        blank = replace(Survey.blank(len(self.pool.scores)), is_steep=self.is_steep)
        return replace(
            blank,
            structure=structure,
            rare_outcomes=self.rare_outcomes,
            particles=particles,
            extrapolation=self.extrapolation,
            rounding_doubts=self.rounding_doubts,
        )

    @property
    def is_broad(self) -> bool:
        """Whether the initial sample described the target without the help of a formula's narrow terms."""
        return self.is_described and not self.structure.located

    @property
    def is_one_orbit(self) -> bool:
        """Whether the modes that matter are images of one. The valleys between those are then no sign of others."""
        masses = normalised(np.array([mode.log_mass for mode in self.modes]))
        level = masses[masses > _LEVEL * masses.max(initial=0)]
        return bool(self.symmetries) and len(level) > 1 and level.sum() > _NEARLY_ALL

    @property
    def has_signal(self) -> bool:
        return bool(self.weights.any())

    @property
    def can_cluster(self) -> bool:
        return self.has_signal and not self.is_crowded

    def capped_weights(self, effort: Effort) -> Floats:
        """Return the weights, with the largest cut back if too few points would count otherwise."""
        weights = self.weights
        fewest = min(effort.wanted_points / 4, np.count_nonzero(weights) / 2)
        if effective_size(weights) < fewest:
            weights = np.minimum(weights, np.sort(weights)[-int(fewest / 2) - 1])
        return weights / weights.sum()

    def points(self, effort: Effort, rng: np.random.Generator) -> WeightedPoints:
        """Return a sample of the present step that is small enough to cluster."""
        weights = self.capped_weights(effort)
        kept, chances = thin(weights**0.8, effort.pool_size // 2, rng)
        return WeightedPoints.of(self.pool.take(kept), weights[kept] / chances)
