"""Every choice that `auto` makes by judgement, in one place.

`benchmarks/tuning.py` halves and doubles each of them on fresh problems. Constants that belong to one
numerical procedure, such as the step of a difference quotient, stay beside that procedure.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Sharing out the budget. Most sizes are counted in pilots (see `Effort.pilot_size`).
    pilot_share: float = 1 / 256
    """The share of a middling budget that one pilot run takes."""
    usual_pilot: float = 1024
    """Smaller pilots are raised towards this size, since a fit needs points whatever the budget."""
    ample_pilot: float = 8192
    """Beyond this size only searches grow, as the fourth root of the budget. Runs whose points are kept do not."""
    tight_pilot: float = 256
    """Smaller pilots are too small to refit on, and an optimiser learns more from an evaluation than they do."""
    initial_pilots: float = 8
    """The size of the initial sample."""
    round_pilots: float = 1.5
    """The least size of a round of adaptation."""
    search_pilots: float = 16
    """The least budget of a search for modes."""
    sweep_share: float = 3 / 16
    """The share of the budget that goes on uniform points, to look for narrow peaks beside known ones."""
    exploration_share: float = 0.65
    """The most of the budget that finding the mass may take."""
    training_share: float = 0.78
    """The most of the budget that everything before the counted run may take."""
    surrogate_budget: float = 2500
    """Up to this budget a function, or an event written as a formula, is learned by a surrogate."""
    surrogate_budget_of_a_model: float = 10_000
    """The same for a function's failure probability, which gains most."""

    # Adaptation.
    fitted_points: float = 500
    """The effective sample size that a fit in a few dimensions should rest on."""
    pool_points: float = 3000
    """The points kept between rounds, at the default budget."""
    patient_rounds: float = 3
    """After this many rounds at the real target, the candidates have better ways to improve."""
    widening: float = 0.6
    """What is added to a round's variances, as a share of them, over the square root of the dimension."""
    exploring_inflated_share: float = 0.2
    """The share of a round's points that goes to the inflated components."""
    clusters: float = 8
    """The most Gaussians that k-means starts from, beside those at known modes. An event gets twice as many."""
    outward_variance: float = 0.8
    """The least variance away from the origin in a round for an event, without which the levels stall."""

    # Searching for modes.
    starts: float = 16
    """The most points that an optimiser sets out from at once."""
    many_modes: float = 30
    """So many peaks are a ridge or a pattern, which sampling traces better than an optimiser."""
    sweep_power: float = 0.7
    """A sweep is made if the initial sample could describe only a lower power of the integrand than this."""

    # The candidates' proposals.
    inflated_share: float = 0.12
    """The share of a mixture's points that goes to the inflated components."""
    defensive_share: float = 0.04
    """The share of a mixture's points that goes to the nominal distribution."""
    stretch: float = 1.5
    """How much wider than its fit the stretched product map is, in one dimension."""

    # Transport maps.
    poor_variance: float = 30
    """They are learned if the best forecast is worse than that of independent points with this relative variance."""
    poor_posterior_variance: float = 0.15
    """The same for a steep integrand, which is most often a posterior, and suits them."""
    fair_efficiency: float = 0.25
    """Exploration has stalled while its rounds have a smaller effective share of their points than this."""
    posterior_adaptation_share: float = 0.15
    """The most of the budget that a stalled exploration of a posterior may take before they take over."""

    # The race.
    pilot_sets: float = 8
    """The independent point sets of a pilot, from whose scatter its error is forecast."""
    survivors: float = 4
    """The candidates refitted after the first round. Each of the next two rounds drops one."""
    progress: float = 3
    """The factor by which a refit must change the forecast variance to count as better, or as worse."""
    most_rounds: float = 10
    """The most rounds of refitting."""
    final_pilots: float = 4
    """The size of each run in the last round, which also chooses the point set."""
    rate_discount: float = 0.7
    """The share of a pilot's gain in convergence rate that is expected to last, under a weighted proposal."""

    # The counted run.
    confirming_pilots: float = 16
    """The least size of a run that stops at rounding error. It is the last chance to meet what training missed."""
    counted_sets: float = 10
    """The fewest independent point sets. More give a steadier error bar, and fewer a smaller error."""
    large_sets: float = 6
    """The fewest where no proposal does much better than uniform points, so that only larger sets can help."""
