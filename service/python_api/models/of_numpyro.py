"""A NumPyro model, as its own samplers take it."""

import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from integray.api_schemas.errors import InvalidJob
from integray.methods.tracing.jaxpr import in_double_precision
from integray.service.python_api.models.model import Model, Site, refuse_discrete, refuse_improper
from integray.service.python_api.optional import require

_CLIPPED = 700.0  # from minus this on NumPyro clips a simplex's entries, and its density would never die away


class NumPyroModel(Model):
    def __init__(self, model: Callable[..., Any], args: tuple[Any, ...], keywords: Mapping[str, Any]) -> None:
        advice = 'Give the priors after a log likelihood, as {"mu": stats.norm()}, or a NumPyro model its args.'
        if "numpyro" not in sys.modules:
            raise InvalidJob.at("/variables", advice)
        try:
            inspect.signature(model).bind(*args, **keywords)
        except TypeError as error:
            raise InvalidJob.at("/variables", f"The function cannot be called ({error}). {advice}") from None
        self._model, self._args, self._keywords = model, args, dict(keywords)
        with in_double_precision():
            first, second = self._latent(seed=0), self._latent(seed=1)
            self.sites = [_site(name, first[name], second[name]) for name in first]

    def functions(self) -> tuple[Callable[..., Any], Callable[..., Mapping[str, Any]]]:
        numpyro = require("numpyro")

        def log_density(*values: Any) -> Any:
            model, log_jacobians = self._given(values)
            return numpyro.infer.util.log_density(model, self._args, self._keywords, {})[0] + sum(log_jacobians)

        def variables(*values: Any) -> dict[str, Any]:
            trace = numpyro.handlers.trace(self._given(values)[0]).get_trace(*self._args, **self._keywords)
            kept = (site for site in trace.values() if _is_latent(site) or site["type"] == "deterministic")
            return {site["name"]: site["value"] for site in kept}

        return log_density, variables

    def _given(self, values: tuple[Any, ...]) -> tuple[Callable[..., Any], list[Any]]:
        """Return the model with these values, and a list to which running it adds their log Jacobians."""
        numpyro = require("numpyro")
        pairs = list(zip(self.sites, values, strict=True))
        free = {site.name: value for site, value in pairs if site.is_free}
        log_jacobians: list[Any] = []

        def constrained(message: Mapping[str, Any]) -> Any:
            if (value := free.get(message["name"])) is None:
                return None
            transform = numpyro.distributions.biject_to(message["fn"].support)
            log_jacobians.append(transform.log_abs_det_jacobian(value, transform(value)).sum())
            if message["fn"].support is numpyro.distributions.constraints.simplex:
                log_jacobians.append((value + _CLIPPED).clip(max=0).sum())
            return transform(value)

        model = numpyro.handlers.substitute(self._model, {site.name: own for site, own in pairs if not site.is_free})
        return numpyro.handlers.substitute(model, substitute_fn=constrained) if free else model, log_jacobians

    def _latent(self, seed: int) -> dict[str, Any]:
        numpyro = require("numpyro")

        def start(message: Mapping[str, Any]) -> Any:
            if message["type"] == "plate" and message["args"][1] not in (None, message["args"][0]):
                raise InvalidJob.at("/log_integrand", f"The plate '{message['name']}' subsamples. Use all the data.")
            if _is_latent(message):
                _check(message)
            return numpyro.infer.init_to_uniform(message)

        model = numpyro.handlers.substitute(numpyro.handlers.seed(self._model, seed), substitute_fn=start)
        trace = numpyro.handlers.trace(model).get_trace(*self._args, **self._keywords)
        return {name: message for name, message in trace.items() if _is_latent(message)}


def _is_latent(message: Mapping[str, Any]) -> bool:
    return message["type"] == "sample" and not message["is_observed"]


def _check(message: Mapping[str, Any]) -> None:
    distributions, law = require("numpyro").distributions, message["fn"]
    while law is not None:
        if isinstance(law, distributions.ImproperUniform | distributions.MaskedDistribution):
            refuse_improper(message["name"])
        law = getattr(law, "base_dist", None)
    if message["fn"].support.is_discrete:
        refuse_discrete(message["name"])


def _site(name: str, message: Mapping[str, Any], again: Mapping[str, Any]) -> Site:
    """`again` is the same site at other values of those before it, which may move its support."""
    shape, ends = np.shape(message["value"]), _ends(message)
    if ends and all(map(np.array_equal, ends, _ends(again) or ())):
        return Site(name, shape, *ends)
    transform = require("numpyro").distributions.biject_to(message["fn"].support)
    return Site(name, transform.inverse_shape(shape), is_free=True)


def _ends(message: Mapping[str, Any]) -> tuple[Any, Any] | None:
    constraints, support = require("numpyro").distributions.constraints, message["fn"].support
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    if support is not constraints.real and not hasattr(support, "lower_bound") and not hasattr(support, "upper_bound"):
        return None
    return np.asarray(getattr(support, "lower_bound", -np.inf)), np.asarray(getattr(support, "upper_bound", np.inf))
