"""What a model of any library comes to: its latent variables, and their joint log density with the data in JAX."""

import functools
import keyword
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from integray.api_schemas.errors import InvalidJob, pointer_to
from integray.methods.numerics.arrays import Floats
from integray.methods.tracing.jaxpr import in_double_precision
from integray.service.python_api.optional import require


@dataclass(frozen=True)
class Site:
    """A latent variable. One whose support is not a fixed box is sampled as its library's unconstrained value."""

    name: str
    shape: tuple[int, ...]
    low: Any = -np.inf
    high: Any = np.inf
    is_free: bool = False

    def bounds(self) -> dict[str, Any]:
        ends = [np.broadcast_to(np.asarray(end, float), self.shape).ravel() for end in (self.low, self.high)]
        shown = [end.tolist() if (end != end[0]).any() else float(end[0]) for end in ends]
        if not any(isinstance(end, list) for end in shown):
            return {"bounds": shown, "size": math.prod(self.shape) if self.shape else None}
        return {"ranges": np.column_stack(ends).tolist()}


class Model(ABC):
    """It is the job's `log_integrand`, and takes each variable with a row for each point."""

    sites: Sequence[Site]
    dims: Mapping[str, Sequence[str]] = {}
    coords: Mapping[str, Any] = {}

    @abstractmethod
    def functions(self) -> tuple[Callable[..., Any], Callable[..., Mapping[str, Any]]]:
        """Return two functions of one value for each site: the log density, and all the model's own variables."""

    @functools.cached_property
    def names(self) -> list[str]:
        """The sites' names as the job can have them."""
        names: list[str] = []
        for site in self.sites:
            name = re.sub(r"\W|^(?=\d)", "_", site.name) + "_free" * site.is_free
            while name in names or keyword.iskeyword(name) or name in ("self", "rng"):
                name += "_"
            names.append(name)
        return names

    def variables(self) -> dict[str, Any]:
        if not self.sites:
            raise InvalidJob.at("/variables", "The model has no latent variable. Give priors with a log likelihood.")
        return {name: site.bounds() for name, site in zip(self.names, self.sites, strict=True)}

    def __call__(self, **variables: Any) -> Any:
        values = self._shaped(variables)
        if len(values[0]) == 1:
            return self._compiled[0](*(own[0] for own in values))[None]
        return self._compiled[1](*values)

    def draws(self, variables: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return the model's variables in their own names and shapes, deterministic ones included."""
        with in_double_precision():
            found = require("jax").vmap(self.functions()[1])(*self._shaped(variables))
        return {name: np.asarray(values) for name, values in found.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @functools.cached_property
    def _compiled(self) -> tuple[Callable[..., Any], Callable[..., Any]]:
        jax, log_density = require("jax"), self.functions()[0]
        return jax.jit(log_density), jax.jit(jax.vmap(log_density))

    def _shaped(self, variables: Mapping[str, Any]) -> list[Any]:
        return [variables[name].reshape(-1, *site.shape) for name, site in zip(self.names, self.sites, strict=True)]


def refuse_improper(name: str) -> NoReturn:
    message = f"'{name}' has an improper prior, under which there is no evidence. Give it a proper one."
    raise InvalidJob.at(pointer_to("variables", name), message)


def refuse_discrete(name: str) -> NoReturn:
    message = f"'{name}' is a discrete latent variable. Sum it out in the model, as a mixture distribution does."
    raise InvalidJob.at(pointer_to("variables", name), message)
