"""VEGAS, with adaptive stratification and stage weights that are fixed in advance.

    estimate = Σₖ ωₖ Îₖ,        Îₖ = Σ over cells c of  volume(c) × the mean of Jₖ·f over the pairs in c

1. Map each axis through a grid of increments of equal probability. Jₖ is that map's Jacobian in stage k.
2. Under the map, draw pairs of points in equal cells, more of them where the last stage saw more variance.
3. Move the increments to even out the mean of (J·f)², and repeat.

The counted stages of a large budget lag: each is drawn as the stage before last advises, while the last is digested.

Source: Lepage (1978, 2021), with the weights of Owen and Zhou (1999).
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from integray.api_schemas.options.adaptive import GridOptions, VegasOptions
from integray.methods.algorithms.shared.staged import Staged
from integray.methods.algorithms.vegas.checks import audit_grid_noise, audit_lost_mass
from integray.methods.algorithms.vegas.schedule import Schedule
from integray.methods.diagnostics.marginals import POINTS_NEEDED, marginals
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Estimate, combine, on_common_scale
from integray.methods.estimation.tallies import merge_all
from integray.methods.method import Batch, Stage
from integray.methods.numerics.arrays import Floats, power_of_two_below
from integray.methods.numerics.points import UniformPoints
from integray.methods.point_sets.strata.allocation import apportion, defended
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.grid.grid import Grid
from integray.methods.proposals.grid.region import Region, RegionTally
from integray.methods.proposals.grid.strata import Strata
from integray.methods.proposals.grid.update import GridUpdate

Options = TypeVar("Options", bound=GridOptions)
Tally = tuple[RegionTally | None, ...]
_POINTS_AN_INCREMENT = 40
_FEWEST_INCREMENTS = 4
_MOST_INCREMENTS = 1000
_MOST_OVER_AXES = 2**16
_SEARCHING_STAGES = 4
_EVEN_SHARE = 0.3


@dataclass(frozen=True)
class State:
    budget: int
    index: int
    regions: list[Region]
    """They tile the cube. Only split_vegas has more than one."""
    early_draws: list[Draws]
    """The weightiest points of each early stage."""
    searching: bool = True
    """Whether the next stage keeps points, to leap to or to check the last grid on."""
    total: Estimate | None = None
    """The weighted sum of the stages so far."""
    regions_ahead: list[Region] | None = None
    """Those of the stage after the next, if it lags."""

    @property
    def pairs(self) -> int:
        """Of the next stage."""
        return sum(region.strata.pairs for region in self.regions)


def _shares(regions: list[Region], parts: list[Estimate]) -> Floats:
    """Return the regions' shares of the points: mostly by their standard deviations, and partly equal."""
    pairs = np.array([region.strata.pairs for region in regions], float)
    errors = np.sqrt([part.variances[0] for part in on_common_scale(parts)]) * pairs
    return defended(errors * np.sqrt(pairs), np.ones(len(regions)), _EVEN_SHARE)


class GridMethod(Staged[Options, State, Tally]):
    def start(self, budget: int) -> State:
        grid = Grid.uniform(self.problem.dimension, self._increments(budget))
        return State(budget, 0, [Region(grid, Strata.even(grid.dimension, self._schedule(budget).pairs[0]))], [])

    def restart(self, state: State, budget: int) -> State:
        """Start from scratch, since a grid trained on a small pilot may already have lost a peak."""
        return replace(self.start(budget), early_draws=state.early_draws[-_SEARCHING_STAGES:])

    def plan(self, state: State) -> Stage | None:
        if state.index == self.options.stages:
            return None
        pairs = state.pairs
        # Larger batches than usual, since each returns a histogram of the grid.
        # Their number is a power of two, so that a worker's share merges into a single histogram.
        batches = power_of_two_below(max(3 * pairs / self.problem.batch_size(8 * pairs), 1))
        return Stage(pairs, -(-pairs // batches), self._schedule(state.budget).weights[state.index])

    def ahead(self, state: State) -> State | None:
        if state.regions_ahead is None:
            return None
        return replace(state, index=state.index + 1, regions=state.regions_ahead, regions_ahead=None)

    def sample(self, state: State, batch: Batch) -> Tally:
        parts = batch.parts(region.strata.pairs for region in state.regions)
        teaches = self._schedule(state.budget).pupil_of(state.index) < self.options.stages
        return tuple(
            region.tally(self.problem, part, state.pairs, state.searching, teaches) if part else None
            for region, part in zip(state.regions, parts, strict=True)
        )

    def update(self, state: State, tally: Tally, rng: np.random.Generator) -> tuple[State, Estimate]:
        tallies = [own for own in tally if own is not None]
        parts = [own.sums.estimate() for own in tallies]
        estimate = combine(parts, [region.strata.pairs / state.pairs for region in state.regions])
        if weight := float(self._schedule(state.budget).weights[state.index]):
            state = replace(state, total=combine([estimate, state.total or estimate], [weight, bool(state.total)]))
        if (pool := merge_all(own.pool for own in tallies)) is not None:
            state = replace(state, early_draws=[*state.early_draws, pool.draws()])
        return self._following(state, tallies, parts), estimate

    def report(self, state: State) -> Report:
        assert state.total is not None
        rng = np.random.default_rng(0)
        drawn = [region.preview(POINTS_NEEDED * region.strata.pairs // state.pairs, rng) for region in state.regions]
        diagnostics = {
            "increments": state.regions[0].grid.increments,
            "cells": sum(region.strata.cells for region in state.regions),
            "marginals": marginals(self.problem.domain, UniformPoints(np.concatenate(drawn, axis=1))),
        }
        weights = self._schedule(state.budget).weights[: state.index]
        counted = int(np.count_nonzero(weights))
        total = combine([state.total], [1 / weights.sum()])
        lost_mass = audit_lost_mass(state.early_draws, state.regions, counted, total)
        grid_noise = audit_grid_noise(state.early_draws, 2 * state.pairs, counted, total)
        return joined([Report(diagnostics), lost_mass, grid_noise])

    def divide(self, state: State, grids: list[Grid]) -> list[list[Grid]]:
        """Return the pieces that each region's refined grid becomes."""
        return [[grid] for grid in grids]

    def _following(self, state: State, tallies: list[RegionTally], parts: list[Estimate]) -> State:
        """Return the next stage's state. What this stage taught goes to the first whose regions are not yet fixed."""
        ahead = self.ahead(state)
        pupil = self._schedule(state.budget).pupil_of(state.index)
        if pupil == self.options.stages:
            return ahead or replace(state, index=pupil)
        adapted = self._adapted(state, tallies, parts, pupil)
        if ahead:
            return replace(ahead, regions_ahead=adapted.regions)
        if self._schedule(state.budget).lags(pupil + 1):
            return replace(adapted, index=pupil, regions_ahead=adapted.regions)
        return replace(adapted, index=pupil)

    def _adapted(self, state: State, tallies: list[RegionTally], parts: list[Estimate], pupil: int) -> State:
        updates = [GridUpdate.of(*both, self.options.damping) for both in zip(state.regions, tallies, strict=True)]
        if state.regions_ahead:
            updates = [update.after(region) for update, region in zip(updates, state.regions_ahead, strict=True)]
        pieces = self.divide(state, [update.grid for update in updates])
        counts = [len(own) for own in pieces]
        pairs = self._schedule(state.budget).pairs[pupil]
        sizes = iter(apportion(pairs, np.repeat(_shares(state.regions, parts) / counts, counts)).tolist())
        regions = [
            update.region(grid, next(sizes), self.options.stratification)
            for update, own in zip(updates, pieces, strict=True)
            for grid in own
        ]
        unsettled = len(regions) > 1 or any(update.tempered for update in updates)
        return replace(state, regions=regions, searching=unsettled and state.index + 1 < _SEARCHING_STAGES)

    def _schedule(self, budget: int) -> Schedule:
        return Schedule.of(self.options, budget)

    def _increments(self, budget: int) -> int:
        supported = min(self.stage_size(budget) // _POINTS_AN_INCREMENT, _MOST_OVER_AXES // self.problem.dimension)
        return self.options.increments or min(max(supported, _FEWEST_INCREMENTS), _MOST_INCREMENTS)


class Vegas(GridMethod[VegasOptions]):
    """One grid over the whole cube."""


METHOD = Vegas
