"""Hard integrals, expectations and rare-event probabilities by Monte Carlo, with error bars that hold.

`integrate`, `expectation`, `probability`, `evidence`, `sensitivity` and `compare` run in this process.
`Client` talks to a service.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from integray.service.python_api.bayes_factors import BayesFactors
    from integray.service.python_api.client import Client
    from integray.service.python_api.compare import Comparison
    from integray.service.python_api.warning import IntegrationWarning
    from integray.api_schemas.errors import InvalidJob
    from integray.api_schemas.errors import JobFailed
    from integray.service.python_api.result import Result
    from integray.service.python_api.connection import ServiceError
    from integray.service.python_api.bayes_factors import bayes_factors
    from integray.service.python_api.compare import compare
    from integray.service.python_api.questions import evidence
    from integray.service.python_api.questions import expectation
    from integray.service.python_api.integrate import integrate
    from integray.service.python_api.result import load
    from integray.service.python_api.questions import probability
    from integray.service.python_api.questions import sensitivity
    from integray.service.job_files import read_job

__all__ = ["BayesFactors", "Client", "Comparison", "IntegrationWarning", "InvalidJob", "JobFailed", "Result", "ServiceError", "bayes_factors", "compare", "evidence", "expectation", "integrate", "load", "probability", "read_job", "sensitivity"]

# Loaded at first use: every worker and every command imports this package, and a client needs no SciPy.
_HOMES = {
    "BayesFactors": "service.python_api.bayes_factors",
    "Client": "service.python_api.client",
    "Comparison": "service.python_api.compare",
    "IntegrationWarning": "service.python_api.warning",
    "InvalidJob": "api_schemas.errors",
    "JobFailed": "api_schemas.errors",
    "Result": "service.python_api.result",
    "ServiceError": "service.python_api.connection",
    "bayes_factors": "service.python_api.bayes_factors",
    "compare": "service.python_api.compare",
    "evidence": "service.python_api.questions",
    "expectation": "service.python_api.questions",
    "integrate": "service.python_api.integrate",
    "load": "service.python_api.result",
    "probability": "service.python_api.questions",
    "read_job": "service.job_files",
    "sensitivity": "service.python_api.questions",
}

if not TYPE_CHECKING:
    from integray.api_schemas.importing import import_in_turn

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_in_turn(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
