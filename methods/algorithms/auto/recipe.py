"""What `auto` is made of. A new search, candidate or error term is one file and one entry here."""

from dataclasses import dataclass, field

from integray.methods.algorithms.auto import error_terms
from integray.methods.algorithms.auto.candidates.at_modes import DesignPoints, Peaks
from integray.methods.algorithms.auto.candidates.conditioning import Conditioning
from integray.methods.algorithms.auto.candidates.mesh import AdaptiveMesh
from integray.methods.algorithms.auto.candidates.mixtures import Overlapping, Radial, RadialInValues
from integray.methods.algorithms.auto.candidates.principal_axes import Preintegration, PrincipalAxes
from integray.methods.algorithms.auto.candidates.product_maps import Product, Stretched, Turned, TurnedProduct
from integray.methods.algorithms.auto.candidates.resonances import Resonances
from integray.methods.algorithms.auto.candidates.tensor_train import Train
from integray.methods.algorithms.auto.candidates.tilted import Tilted
from integray.methods.algorithms.auto.candidates.traced import Traced
from integray.methods.algorithms.auto.candidates.uniform import OwnDistribution
from integray.methods.algorithms.auto.candidates.walks import Walks
from integray.methods.algorithms.auto.candidates.warm_start import WarmStart
from integray.methods.algorithms.auto.error_terms import ErrorTerm
from integray.methods.algorithms.auto.fitting import Tiers
from integray.methods.algorithms.auto.learner import Learner
from integray.methods.algorithms.auto.searches.bounds import Bounds
from integray.methods.algorithms.auto.searches.climbs import Climbs, NewtonSteps
from integray.methods.algorithms.auto.searches.ends import EndLines
from integray.methods.algorithms.auto.searches.flows import Emulating, Flows
from integray.methods.algorithms.auto.searches.images import ModeImages
from integray.methods.algorithms.auto.searches.rare_atoms import AtomLines
from integray.methods.algorithms.auto.searches.rounds import Adaptation, InitialSample
from integray.methods.algorithms.auto.searches.stairs import StairLine
from integray.methods.algorithms.auto.searches.stepped_ways import SteppedWays
from integray.methods.algorithms.auto.searches.summands import Summands
from integray.methods.algorithms.auto.searches.summit import SummitLadder
from integray.methods.algorithms.auto.searches.sweep import Sweeping
from integray.methods.algorithms.auto.searches.tracing import TracingFirst
from integray.methods.algorithms.auto.searches.walks import EarlyWalk
from integray.methods.algorithms.auto.tempering import Tempering
from integray.methods.tuning import Tuning


@dataclass(frozen=True)
class Recipe:
    searches: tuple[Learner, ...]
    """The first that is due runs next, until none is."""
    tiers: Tiers
    """They are fitted in turn, until a fit is conclusive. A tier's candidates are fitted side by side."""
    reserve: Tempering | None
    """The costly tier, which opens only if the race shows that it is worth its cost."""
    error_terms: tuple[ErrorTerm, ...]
    tuning: Tuning = field(default_factory=Tuning)

    @property
    def names(self) -> list[str]:
        parts = [*self.searches, *(candidate for tier in self.tiers for candidate in tier), self.reserve]
        return [part.name for part in parts if part] + [term.__name__ for term in self.error_terms]

    def without(self, *names: str) -> "Recipe":
        """Return the recipe less these parts, as an ablation or a test of one path needs."""
        assert set(names) <= set(self.names)
        return Recipe(
            tuple(search for search in self.searches if search.name not in names),
            tuple(tuple(candidate for candidate in tier if candidate.name not in names) for tier in self.tiers),
            self.reserve if self.reserve and self.reserve.name not in names else None,
            tuple(term for term in self.error_terms if term.__name__ not in names),
            self.tuning,
        )


SAMPLING_TIER = (
    *(Peaks(), DesignPoints()),
    *(RadialInValues(), Overlapping(), Radial()),
    *(Product(), Stretched(), Turned(), TurnedProduct()),
    *(Resonances(), Tilted(), Traced(), OwnDistribution()),
)

AUTO = Recipe(
    searches=(
        EndLines(),
        Summands(),
        InitialSample(),
        Climbs(),
        NewtonSteps(),
        TracingFirst(),
        ModeImages(),
        Flows(),
        Emulating(),
        SteppedWays(),
        EarlyWalk(),
        Adaptation(),
        Bounds(),
        Sweeping(),
        SummitLadder(),
        StairLine(),
        AtomLines(),
    ),
    tiers=(
        (WarmStart(),),
        (Conditioning(),),
        (Walks(),),
        (Train(),),
        (Preintegration(),),
        (AdaptiveMesh(),),
        (PrincipalAxes(),),
        SAMPLING_TIER,
    ),
    reserve=Tempering(),
    error_terms=(
        error_terms.mass_not_covered,
        error_terms.tail_beyond_the_survey,
        error_terms.rare_summands,
        error_terms.rounded_weights,
        error_terms.rounded_values,
        error_terms.mass_seldom_met,
        error_terms.steps,
    ),
)
