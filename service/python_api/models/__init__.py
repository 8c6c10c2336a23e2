"""Models of probabilistic programming libraries, as a log density over the job's variables."""

from collections.abc import Mapping
from typing import Any

from integray.api_schemas.errors import InvalidJob
from integray.service.python_api.models.model import Model
from integray.service.python_api.models.of_numpyro import NumPyroModel
from integray.service.python_api.models.of_pymc import PyMCModel


def read_model(given: Any, args: tuple[Any, ...], keywords: Mapping[str, Any]) -> Model:
    if any(kind.__module__.startswith("pymc.") for kind in type(given).__mro__):
        if args or keywords:
            raise InvalidJob.at("/args", "A PyMC model holds its own data. Leave out args and parameters.")
        return PyMCModel(given)
    if not callable(given):
        raise InvalidJob.at("/variables", 'Give the priors, such as {"mu": stats.norm()}, or a NumPyro or PyMC model.')
    return NumPyroModel(given, args, keywords)
