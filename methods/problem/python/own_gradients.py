"""The gradient of a black box that is written in PyTorch or JAX, by that library's own differentiation."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from integray.methods.domain import Domain
from integray.methods.domain.argument import Scope, select
from integray.methods.numerics.arrays import Floats
from integray.methods.problem.python.conventions import in_columns, in_few_shapes, in_rows, point_by_point
from integray.methods.problem.python.integrand import PythonIntegrand
from integray.methods.problem.python.tensors import Tensors
from integray.methods.problem.python.trial import trial_points

_STEP = 1e-4
_AGREEMENT = 1e-3
_SINGLE_STEP, _SINGLE_AGREEMENT = 1e-2, 0.1


class OwnGradients:
    """Gives rows of the function's value, and then of its slope by each entry of each variable."""

    def __init__(self, function: PythonIntegrand, domain: Domain) -> None:
        self._shapes = {name: domain.names.shape_read(name) for name in domain.names.variables}
        self._function = function
        self._choice = function.choice
        self._call = function.choice.call
        self._uses_jax = self._call.uses_jax

    @classmethod
    def of(cls, function: PythonIntegrand, domain: Domain) -> "OwnGradients | None":
        """Return None unless the library can differentiate the function, and differences agree with it."""
        if not (function.choice.call.uses_jax or function.choice.call.uses_torch):
            return None
        gradients = cls(function, domain)
        try:
            return gradients if gradients._is_sound(trial_points(domain)) else None
        except Exception:  # such as a loop that has no reverse, or a step in NumPy
            return None

    def __call__(self, variables: Scope, count: int) -> Floats:
        block = functools.partial(in_few_shapes, self._by_jax) if self._uses_jax else self._where_defined
        with self._function.running():
            return np.hstack([block(*part) for part in self._choice.portions(variables, count)])

    def _is_sound(self, points: Scope) -> bool:
        """A function that leaves the library halfway, as by `detach`, has a gradient, and it is wrong."""
        count, rng = next(iter(points.values())).shape[-1], np.random.default_rng(0)
        is_single = self._call.tensors and self._call.tensors.dtype.itemsize < 8
        step, agreement = (_SINGLE_STEP, _SINGLE_AGREEMENT) if is_single else (_STEP, _AGREEMENT)
        moves = {name: step * own * rng.uniform(-1, 1, own.shape) for name, own in points.items()}
        ahead, behind = (
            self._function.rows({name: own + sign * moves[name] for name, own in points.items()}, count, probe=True)
            for sign in (1, -1)
        )
        terms = self(points, count)[1:] * np.vstack(list(moves.values()))
        misfits = abs((ahead[0] - behind[0]) / 2 - terms.sum(axis=0)) / np.linalg.norm(terms, axis=0)
        return len(ahead) == 1 and bool(np.nanmedian(misfits) < agreement)

    def _shaped(self, name: str, rows: Any) -> Any:
        """From a row for each point to the shape that the function takes. Both libraries' arrays can do this."""
        return rows.reshape(len(rows), *self._shapes[name])

    def _where_defined(self, variables: Scope, count: int) -> Floats:
        """PyTorch's distributions raise on a scale that has overflowed. A search only needs to be told NaN there."""
        try:
            return self._by_torch(variables, count)
        except (ValueError, sys.modules["torch"].linalg.LinAlgError):
            if count == 1:
                return np.full((1 + sum(own.size for own in variables.values()), 1), np.nan)
        halves = np.array_split(np.arange(count), 2)
        return np.hstack([self._where_defined(select(variables, own), len(own)) for own in halves])

    def _by_torch(self, variables: Scope, count: int) -> Floats:
        torch, call, convention = sys.modules["torch"], self._call, self._choice.convention
        tensors = call.tensors or Tensors("cpu", torch.float64)
        leaves = {name: tensors.of(own.reshape(-1, count).T).requires_grad_() for name, own in variables.items()}
        given = {name: self._shaped(name, own) * 1 for name, own in leaves.items()}  # the function may write to these
        with torch.enable_grad():
            if convention is in_rows:
                values = call.raw(given)
            elif convention is in_columns:
                values = call.raw({name: own.movedim(0, -1) for name, own in given.items()})
            else:
                places = range(count) if convention is point_by_point else [slice(at, at + 1) for at in range(count)]
                values = torch.stack([call.raw({name: own[at] for name, own in given.items()}) for at in places])
            slopes = torch.autograd.grad(values.sum(), list(leaves.values()), materialize_grads=True)
        return torch.hstack([values.reshape(count, 1), *slopes]).numpy(force=True).T.astype(float)

    def _by_jax(self, variables: Scope, count: int) -> Floats:
        values, slopes = self._compiled({name: own.reshape(-1, count).T for name, own in variables.items()})
        return np.vstack([np.asarray(values), *(np.asarray(slopes[name]).T for name in variables)]).astype(float)

    @functools.cached_property
    def _compiled(self) -> Callable[..., Any]:
        jax, takes_points = sys.modules["jax"], self._choice.convention in (point_by_point, in_columns)

        def at_a_point(entries: dict[str, Any]) -> Any:
            rows = {name: self._shaped(name, own[None]) for name, own in entries.items()}
            return self._call.raw({name: own[0] if takes_points else own for name, own in rows.items()}).reshape(())

        return jax.jit(jax.vmap(jax.value_and_grad(at_a_point)))
