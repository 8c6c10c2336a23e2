"""The components of a mixture proposal, and the user's own, which replace the distributions of some variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from integray.api_schemas.base import suggestion
from integray.api_schemas.errors import InvalidJob, pointer_to
from integray.api_schemas.options.importance import Proposal, shares_of
from integray.methods.domain import Placement
from integray.methods.domain.argument import Scope, select
from integray.methods.domain.domain import build_variable
from integray.methods.domain.elliptical import Elliptical
from integray.methods.domain.interval import Interval
from integray.methods.domain.variable import Variable
from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.numerics.points import ALL, ScorePoints, UniformPoints
from integray.methods.problem import Problem
from integray.methods.proposals.given.tilting import tilted

_LARGEST_LOG_DENSITY = 1e5  # stands for the infinity at a singular end


@dataclass(frozen=True)
class Draw:
    """Points with their log densities, up to a term that is the same for every distribution at one point."""

    placement: Placement
    log_nominal: Floats
    """Under the nominal distribution; -inf outside its domain."""
    log_components: Floats
    """(components, n)."""


class Components(Protocol):
    shares: Floats
    defensive: bool
    """Whether one of them is the nominal distribution, which bounds the weights."""

    def draw(self, uniforms: Floats, chosen: Ints) -> Draw:
        """Draw so that point i comes from component `chosen[i]`."""

    def weigh(self, points: ScorePoints) -> Draw:
        """Return the densities at points of the job's own cube."""


class GivenComponents:
    def __init__(self, problem: Problem, proposals: Sequence[Proposal], pointer: str) -> None:
        if problem.domain.copula:
            raise InvalidJob.at("/correlation", "Given proposals cannot be weighed against a copula. Use auto.")
        self._domain = problem.domain
        self.shares = np.array(shares_of(proposals))
        self._replacements = [
            _replacements_of(problem, proposal, f"{pointer}/{i}") for i, proposal in enumerate(proposals)
        ]
        self._replaced = {name for replacements in self._replacements for name in replacements}
        self.defensive = not all(self._replacements)

    def draw(self, uniforms: Floats, chosen: Ints) -> Draw:
        """Draw variable by variable. A draw that leaves the domain ends there, with weight 0.

        It is moved back inside, so that no later variable, nor the integrand, is given a value it was not meant for.
        """
        count = len(chosen)
        values: dict[str, Floats] = {}
        placement = Placement(values, count)
        logs = np.zeros((1 + len(self._replacements), count))
        inside = np.ones(count, bool)
        for name, own in self._domain.variables.items():
            rows = uniforms[self._domain.rows[name]]
            with np.errstate(all="ignore"):
                if name in self._replaced:
                    drawn = np.empty((own.size or 1, count))
                    for index, replacements in enumerate(self._replacements):
                        _place_some(replacements.get(name, own), rows, chosen == index, values, drawn)
                    densities = self._log_densities(name, drawn, values)
                    logs += np.where(inside, densities, 0.0)
                    inside &= densities[0] > -np.inf
                    _place_some(own, rows, ~inside, values, drawn)
                    log_jacobian = 0.0 if own.is_distribution else np.where(inside, -densities[0], 0.0)
                    sign = _orientation(own, values)
                else:
                    drawn, log_jacobian, sign = own.place(UniformPoints(rows), ALL, values)
            values[name] = drawn if own.size else drawn[0]
            placement = replace(
                placement, log_jacobian=placement.log_jacobian + log_jacobian, sign=placement.sign * sign
            )
        return Draw(placement, logs[0], logs[1:])

    def weigh(self, points: ScorePoints) -> Draw:
        placement = self._domain.place(points)
        logs = np.zeros((1 + len(self._replacements), points.count))
        with np.errstate(all="ignore"):
            for name in filter(self._replaced.__contains__, self._domain.variables):
                logs += self._log_densities(name, np.atleast_2d(placement.values[name]), placement.values)
        return Draw(placement, logs[0], logs[1:])

    def _log_densities(self, name: str, values: Floats, scope: Scope) -> Floats:
        """Return one variable's log density under the job's distribution, then under each component."""
        own = self._domain.variables[name].log_density(values, scope)
        others = [
            replacements[name].log_density(values, scope) if name in replacements else own
            for replacements in self._replacements
        ]
        logs = np.array([own, *np.minimum(others, _LARGEST_LOG_DENSITY)])
        return np.where(np.isnan(logs), -np.inf, logs)


def _place_some(given: Variable, uniforms: Floats, which: Bools, scope: Scope, out: Floats) -> None:
    if which.all():
        out[:] = given.place(UniformPoints(uniforms), ALL, scope).values
    elif which.any():
        points = UniformPoints(uniforms.compress(which, axis=1))
        out[:, which] = given.place(points, ALL, select(scope, which)).values


def _orientation(variable: Variable, scope: Scope) -> Floats | float:
    if not isinstance(variable, Interval):
        return 1.0
    low, high = variable.bounds(scope)
    return np.where(high < low, -1.0, 1.0).prod(axis=0)


def _replacements_of(problem: Problem, proposal: Proposal, pointer: str) -> dict[str, Variable]:
    domain = problem.domain
    for field, given in (("variables", proposal.variables), ("tilt", proposal.tilt)):
        for name in sorted(given.keys() - domain.variables.keys()):
            advice = suggestion(name, domain.variables)
            raise InvalidJob.at(pointer + pointer_to(field, name), f"The job has no variable '{name}'. {advice}")
    replacements = {}
    shapes = list(domain.names.variables.items())
    for position, (name, own) in enumerate(domain.variables.items()):
        earlier = domain.names.with_variables(dict(shapes[:position]))
        here = pointer + pointer_to("tilt" if name in proposal.tilt else "variables", name)
        if name in proposal.tilt:
            replacements[name] = tilted(problem.job.variables[name], own.size, proposal.tilt[name], earlier, here)
        elif name in proposal.variables:
            spec = proposal.variables[name]
            replacements[name] = build_variable(spec.model_copy(update={"size": spec.size or own.size}), earlier, here)
        if name in replacements:
            _check_match(name, own, replacements[name], here)
    return replacements


def _check_match(name: str, own: Variable, given: Variable, pointer: str) -> None:
    if (given.size or 1) != (own.size or 1):
        raise InvalidJob.at(
            pointer, f"This has {given.size or 1} coordinates and the job's '{name}' has {own.size or 1}."
        )
    if given.width != own.width:
        raise InvalidJob.at(pointer, "A dirichlet lies on a simplex, so it can only stand for another dirichlet.")
    if given.is_discrete != own.is_discrete:
        kind = "discrete" if own.is_discrete else "continuous"
        raise InvalidJob.at(pointer, f"The job's '{name}' is {kind}. Give a {kind} distribution here too.")
    if any(isinstance(variable, Elliptical) and variable.is_singular for variable in (own, given)):
        raise InvalidJob.at(
            pointer, "A singular covariance has no density to weigh by. Write the variable with fewer coordinates."
        )
