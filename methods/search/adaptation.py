"""Closing in on the target round by round, as in population Monte Carlo (Cappé et al. 2008).

Each round samples from a Gaussian mixture, adds its draws to a pool, moves the target as far towards the real one
as the pool can describe, and fits the next mixture there.
"""

from dataclasses import replace

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.estimation.priority_sampling import thin
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.proposals.channels import Channels
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits.clustering import Clustering
from integray.methods.proposals.gaussian import GRID, RADIAL_KNOTS, Gaussian, normal_log_radii
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.product_map import ProductMap
from integray.methods.proposals.proposal import Proposal, Uniform
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transforms.spline import Spline
from integray.methods.search.gaps import Gap
from integray.methods.search.modes import Mode, distinct
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target

_VALIDATION_POINTS = 1200
_HIDDEN_MODE = 1e-5  # a mode with more of the mass than this must be sampled before adaptation ends
FEWEST_DRAWS_AT_A_MODE = 30
_MANY_DIMENSIONS = 12
_STEEP = 50.0  # poles and power laws fall by under 30, and the posteriors that need tempering by over 100
_HEAVY_TAIL_LOG_WIDTH = 2.5  # of its typical point, over that of the mode; two deviations reach from 1 to 150 times


def initial_samplers(dimension: int, size: int) -> list[ImportanceSampler]:
    """Return the nominal distribution, and a wider one that reaches the edges and the far tails."""
    deviation = 1 + 1.5 * min(np.sqrt(6 / dimension), 1)
    gaussian = Gaussian.of(np.zeros(dimension), np.full(dimension, deviation**2))
    wide = GaussianMixture(
        Coordinates.scores(dimension), [gaussian], np.ones(1), inflated_share=0.01, defensive_share=0.01
    )
    return [
        ImportanceSampler.in_powers_of_two(Uniform(), size * 3 // 4, fewest_sets=6),
        ImportanceSampler.in_powers_of_two(wide, size // 4, fewest_sets=2),
    ]


def initial_survey(target: Target, survey: Survey, draws: Draws, rng: np.random.Generator) -> Survey:
    log_scales = draws.log_totals()
    structure = survey.structure
    # Several outputs are blended in units of their scales.
    units = log_scales * (len(log_scales) > 1)
    sites = [(site.gaussian, site.log_mass - units[min(site.output, len(units) - 1)]) for site in structure.located]
    modes = distinct([Mode(gaussian, float(log_mass)) for gaussian, log_mass in sites if gaussian], len(sites))
    survey = _stepped(target, replace(survey, pool=draws, log_scales=log_scales, modes=modes), rng)
    enough = min(4 * target.effort.wanted_points, draws.count / 6)
    is_described = survey.is_final and effective_size(survey.weights) > enough
    is_crowded = len(modes) > target.effort.most_components
    return replace(
        survey,
        is_described=is_described,
        is_crowded=is_crowded,
        is_steep=fall(draws.logs[0]) > _STEEP,
        may_hide_peaks=target.may_hide_peaks(survey),
    )


def fall(logs: Floats) -> float:
    """Return how far the logarithm falls from its highest to its lowest decile, where the integrand is not 0."""
    live = logs[logs > -np.inf]
    return float(live.max() - np.quantile(live, 0.1)) if live.size else 0.0


def after_round(
    target: Target, survey: Survey, samplers: list[ImportanceSampler], draws: Draws, rng: np.random.Generator
) -> Survey:
    """Old points that the new samplers cover lose their weight. Any others keep it, so no mass is forgotten."""
    old = survey.pool
    intensities = [old.log_intensity, *(sampler.log_intensity(old.scores) for sampler in samplers)]
    pool = Draws.joined([replace(old, log_intensity=log_sum_exp(np.array(intensities))), draws])
    grown = replace(survey, pool=pool, log_scales=pool.log_totals(), rounds=survey.rounds + 1, is_described=False)
    return _stepped(target, grown, rng)


def next_samplers(target: Target, survey: Survey, rng: np.random.Generator) -> list[ImportanceSampler]:
    """Return the next round's samplers; none if there is nothing to go by."""
    effort = target.effort
    proposals: list[Proposal] = []
    if survey.can_cluster:
        # A Gaussian's small misfit on each axis, or across each step of a discrete input, multiplies over the axes.
        # And the points may be too few for a cluster on each branch of a union.
        if target.tilt.tables or target.has_branches or survey.tilts:
            proposals.append(target.tilted(survey))
        elif effort.dimension > _MANY_DIMENSIONS and (survey.rounds or not survey.modes):
            proposals.append(ProductMap.fitted(survey.pool.scores, survey.capped_weights(effort)))
        fit = clustering(target, survey, rng)
        gaussians = [target.widened(gaussian, caution=1.0) for gaussian in fit.gaussians]
        scores = Coordinates.scores(effort.dimension)
        proposals.append(GaussianMixture(scores, gaussians, fit.masses, effort.tuning.exploring_inflated_share))
    if survey.modes:
        proposals.append(target.mixture_at(survey.modes))
    if isinstance(by_summands := survey.structure.proposal(target.problem), Channels):
        proposals.append(by_summands)
    if effort.expects_tempering and survey.modes and not (survey.rounds or survey.structure.is_complete):
        proposals.append(_heavy_tailed(target, survey.modes[0]))
    sizes = [effort.round_size] + [effort.round_size // 2] * len(proposals)
    return [ImportanceSampler.in_powers_of_two(*pair, fewest_sets=2) for pair in zip(proposals, sizes, strict=False)]


def _heavy_tailed(target: Target, mode: Mode) -> GaussianMixture:
    """Return a proposal at all distances from a mode. A slab around a spike has no top that a search could find."""
    reference = normal_log_radii(target.effort.dimension)
    radii = np.median(reference) + _HEAVY_TAIL_LOG_WIDTH * (1 + GRID[RADIAL_KNOTS] / 2)
    gaussian = replace(mode.gaussian, radial=Spline.through(reference[RADIAL_KNOTS], radii[None]))
    return GaussianMixture(target.coordinates, [gaussian], np.ones(1), inflated_share=0.0)


def clustering(target: Target, survey: Survey, rng: np.random.Generator) -> Clustering:
    """Fit a Gaussian mixture to the present step, starting from k-means and from the known modes."""
    effort = target.effort
    points = survey.points(effort, rng)
    points_a_cluster = max(5 * effort.dimension, 15 * effort.dimension - 80) + 15
    most = min(effort.most_components, target.most_clusters)
    count = int(np.clip(effective_size(points.weights) / points_a_cluster, 1, most))
    fit = Clustering.by_k_means(points, count, rng)
    if len(survey.modes) > 1:
        scores = Coordinates.scores(effort.dimension)
        spread = target.spread_at(survey.step)
        at_modes = [mode.gaussian.carried(target.coordinates, scores, spread) for mode in survey.modes]
        masses = np.r_[np.full(len(at_modes), 1 / len(at_modes)), fit.masses / 4]
        fit = Clustering.of(points, at_modes + fit.gaussians, masses)
    return fit.improved(2).heaviest(effort.most_components)


def aligned_mixture(target: Target, fit: Clustering) -> GaussianMixture:
    """Return the fit, widened a little, with each Gaussian's first coordinate pointing across an event's boundary."""
    gaussians = [target.widened(gaussian, caution=0.5).aligned() for gaussian in fit.gaussians]
    scores = Coordinates.scores(target.problem.dimension)
    return GaussianMixture(scores, gaussians, fit.masses, target.effort.tuning.inflated_share, defensive_share=0.01)


def rough_model(target: Target, survey: Survey, rng: np.random.Generator) -> GaussianMixture:
    """Fit one Gaussian to each separate mode, in the variables' own values."""
    fit = clustering(target, survey, rng)
    groups = fit.groups()
    coordinates = Coordinates.values(target.problem.domain)
    points = fit.points.in_coordinates(coordinates)
    return GaussianMixture(coordinates, [points.gaussian(group) for group in groups], groups @ points.weights)


def overlooked(target: Target, survey: Survey, modes: list[Mode]) -> list[Mode]:
    """Return those of the modes that matter, and lie where the draws are too sparse to have measured them."""
    pool = survey.pool
    if not pool.count:
        return modes
    total = log_sum_exp(pool.log_masses(survey.log_scales))
    hidden = []
    for mode in modes:
        if mode.log_mass > total + np.log(_HIDDEN_MODE):
            centre, log_jacobian = target.coordinates.forward(mode.gaussian.mean[:, None])
            log_volume = log_jacobian[0] + mode.gaussian.log_normaliser
            nearest = np.argmin(np.sum((pool.scores - centre.scores()) ** 2, axis=0))
            if pool.log_intensity[nearest] + log_volume < np.log(FEWEST_DRAWS_AT_A_MODE):
                hidden.append(mode)
    return hidden


def validation_points(target: Target, survey: Survey, rng: np.random.Generator) -> Draws:
    """Return points that stand for all the mass found, light parts included, for testing a proposal's reach."""
    log_scales = survey.log_scales
    drawn = survey.pool.thinned(np.sqrt(normalised(survey.pool.log_masses(log_scales))), _VALIDATION_POINTS, rng)
    if particles := survey.particles:
        return Draws.averaged([_with_stand_ins(target, drawn, particles.unreached_modes, log_scales), particles.draws])
    return _with_stand_ins(target, drawn, survey.modes, log_scales)


def _with_stand_ins(target: Target, drawn: Draws, modes: list[Mode], log_scales: Floats) -> Draws:
    if not modes:
        return drawn
    scores = target.coordinates.forward(np.array([mode.top for mode in modes]).T)[0].scores()
    log_masses = np.array([mode.log_mass for mode in modes])
    stand_ins = Draws.stand_ins(scores, target.log_heights(modes), log_masses, log_scales, len(drawn.margins))
    return Draws.joined([drawn, stand_ins])


def _stepped(target: Target, survey: Survey, rng: np.random.Generator) -> Survey:
    """Move the target on, and thin the pool to the points that matter there or to the real target."""
    effort = target.effort
    pool = survey.pool
    following = target.next_step(survey)
    if following is None:
        return replace(survey, pool=pool.take(np.arange(0)), weights=np.zeros(0))
    step, weights = following
    flattened = np.sqrt([weights, normalised(pool.log_masses(survey.log_scales))])
    sizes = weights + sum(roots / (roots.sum() or 1) for roots in flattened)
    kept, chances = thin(sizes, effort.pool_size, rng)
    weights = weights[kept] / chances
    is_patient = survey.rounds_at_target < effort.tuning.patient_rounds
    is_fair = step.is_real and effective_size(weights) > effort.wanted_points / 8
    survey = survey.resolving("laggard")
    if step.has_laggard:
        survey = survey.with_gaps(Gap("laggard"))
    return replace(
        survey,
        pool=pool.kept_by_chance(kept, np.log(chances)),
        weights=weights / (weights.sum() or 1),
        step=step,
        is_final=step.is_final or (is_fair and not is_patient),
        rounds_at_target=survey.rounds_at_target + step.is_real,
    )
