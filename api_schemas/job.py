"""A job: what to integrate, over what, and how hard to try."""

import json
import re
import secrets
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from integray.api_schemas.base import WHOLE, Request, reject, suggestion
from integray.api_schemas.chain import Chain
from integray.api_schemas.correlation import Correlation
from integray.api_schemas.distribution import DistributionRequest
from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.histogram import MOST_BINS, HistogramRequest
from integray.api_schemas.options import MethodChoice
from integray.api_schemas.posterior import PosteriorRequest
from integray.api_schemas.sensitivity import SensitivityRequest
from integray.api_schemas.variables import NAMED_ONCE, Interval, Name, Numbers, Variable

DEFAULT_EVALUATIONS = 2**20
DEFAULT_EVALUATIONS_WITH_TOLERANCE = 2**30
MOST_EVALUATIONS = 2**44
MOST_DERIVATIVES = 60
TARGETS = ("integrand", "log_integrand", "event", "limit_state", "chain")
_SERVER = re.compile(
    r"(?P<scheme>https?)://(?P<host>(?:[\w-]{1,63}\.)*[\w-]{1,63}|\[[0-9a-f:.]+\])(?::(?P<port>\d{1,5}))?"
    r"(?P<path>(?:/[\w~-][\w.~-]*)*)/?",
    re.ASCII | re.IGNORECASE,
)
_NOT_FOR_CHAINS = (
    "variables",
    "correlation",
    "parameters",
    "controls",
    "expectations",
    "hints",
    "samples",
    "distribution",
    "posterior",
    "sensitivity",
    "histograms",
    "derivatives",
    "refine",
    "keep_calls",
)
_NOT_REFINED = ("distribution", "posterior", "histograms", "samples", "controls", "keep_calls")


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("The text holds a NUL character. Remove it.")
    return text


def _as_text(value: Any) -> Any:
    return repr(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


Text = Annotated[str, Field(max_length=1000), AfterValidator(_storable)]
FormulaText = Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]


class PythonFunction(Request):
    """A Python function, called with the variables and parameters as keywords."""

    function: Text
    """`module:name` in the service's `--integrands` folder, or a name defined in `source`."""
    source: Annotated[str, Field(min_length=1)] | None = None
    """A module's text. Accepted only under `--allow-code`."""
    vectorized: bool = True
    """Whether to offer it many points in one call. One that cannot take them is called point by point."""


def server_address(text: str) -> str:
    """Return a model server's URL in one spelling, so that two can be compared."""
    found = _SERVER.fullmatch(text.strip())
    if not found or not 0 < int(found["port"] or 1) < 2**16:
        raise ValueError("Write the server as http://host:4242, perhaps with a path, and with no login or query.")
    scheme = found["scheme"].lower()
    port = int(found["port"] or {"http": 80, "https": 443}[scheme])
    return f"{scheme}://{found['host'].lower()}:{port}{found['path']}"


def _as_json(config: dict[str, Any]) -> dict[str, Any]:
    try:
        json.dumps(config, allow_nan=False, ensure_ascii=False).encode()
    except (TypeError, ValueError, RecursionError):
        raise ValueError("Give only texts, finite numbers, lists and objects, which JSON can carry.") from None
    return config


class UmBridgeModel(Request):
    """A model behind a UM-Bridge server. Its input is the variables, flattened in order."""

    umbridge: Annotated[Text, AfterValidator(server_address)]
    """The server's URL. A service calls only those in its `--model-servers`."""
    model: Text = "forward"
    config: Annotated[dict[str, Any], AfterValidator(_as_json)] = {}
    """Sent with every request."""
    output: Annotated[int, Field(ge=0), WHOLE] = 0
    """Which number to use, counted from 0 through all the model's output vectors."""
    retry_seconds: float = Field(default=60, ge=0, le=3600)
    """How long a call keeps trying a server that is busy or away."""
    input_sizes: list[Annotated[int, Field(ge=0), WHOLE]] | None = None
    """The lengths of the model's input vectors. Without them the server is asked, once for the job."""
    concurrent_calls: Annotated[int, Field(ge=1), WHOLE] | None = None
    """How many calls the server works on at once. With `max_call_seconds` it is taken to be 1 unless given."""
    null_means: Literal["nan", "inf", "-inf"] | None = None
    """What an output of `null` stands for. The C++ server writes all three so."""

    @property
    def vectorized(self) -> bool:
        """The protocol takes one point a request."""
        return False


def _kind_of_target(value: Any) -> str:
    if isinstance(value, UmBridgeModel) or (isinstance(value, dict) and "umbridge" in value):
        return "<model>"
    return "<function>" if isinstance(value, dict | PythonFunction) else "<formula>"


Target = Annotated[
    Annotated[FormulaText, Tag("<formula>")]
    | Annotated[PythonFunction, Tag("<function>")]
    | Annotated[UmBridgeModel, Tag("<model>")],
    Discriminator(_kind_of_target),
]


_HalfWidth = Annotated[float, Field(ge=0)]
HalfWidths = Annotated[
    Annotated[_HalfWidth, Tag("<number>")] | Annotated[list[_HalfWidth], Field(min_length=1), Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<number>"),
]


class Tolerance(Request):
    """The wanted half-width of the interval: the larger of the two."""

    relative: HalfWidths = 0.0
    """One number, or one for each output."""
    absolute: HalfWidths = 0.0

    @model_validator(mode="after")
    def _ask_for_something(self) -> Self:
        if len({len(own) for own in (self.relative, self.absolute) if isinstance(own, list)}) > 1:
            raise ValueError("The two lists differ in length. Give each an entry for every output.")
        if not all(map(any, self.of_outputs(self.outputs or 1))):
            raise ValueError('Give a positive "relative" or "absolute" half-width.')
        return self

    @property
    def outputs(self) -> int | None:
        """How many it is meant for, if it has one for each."""
        return next((len(own) for own in (self.relative, self.absolute) if isinstance(own, list)), None)

    def of_outputs(self, count: int) -> list[tuple[float, float]]:
        """Return the relative and the absolute half-width of each."""
        if self.outputs not in (None, count):
            message = (
                f"This is for {self.outputs} outputs, and there are {count}. A complex value is two. Give one for each."
            )
            raise InvalidJob.at("/tolerance", message)
        relative, absolute = (own if isinstance(own, list) else [own] * count for own in (self.relative, self.absolute))
        return list(zip(relative, absolute, strict=True))


class Control(Request):
    """A control variate: a formula whose integral over the job's variables is known."""

    expression: FormulaText
    integral: float
    form: Literal["regression", "difference", "ratio"] = "regression"
    """Subtract its error times a fitted coefficient, or its error as it is; or scale by integral over estimate."""

    @model_validator(mode="after")
    def _check_ratio(self) -> Self:
        if self.form == "ratio" and not self.integral:
            reject("form", "A ratio needs an integral that is not 0. Use regression.")
        return self


_EXAMPLE: dict[str, Any] = {
    "name": "Gaussian in three dimensions",
    "integrand": "exp(-sum(x**2)/a**2)",
    "variables": {"x": {"bounds": ["-inf", "inf"], "size": 3}},
    "parameters": {"a": 0.5},
}


class Job(Request):
    """Give one of `integrand`, `log_integrand`, `event` and `limit_state`, with `variables`; or else a `chain`."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: Text | None = None
    integrand: Target | None = None
    """What to integrate: a formula, a Python function or a UM-Bridge model. A final list gives several outputs."""
    log_integrand: Target | None = None
    """Its logarithm, for values that would under- or overflow."""
    event: Target | None = None
    """A comparison whose probability is wanted, such as `max(z) > 6`."""
    limit_state: Target | None = None
    """A function g whose probability of failure, g < 0, is wanted, such as `R - S`."""
    chain: Chain | None = None
    """An absorbing Markov chain whose expected scores are wanted, in place of an integrand and variables."""
    variables: Annotated[dict[Name, Variable], NAMED_ONCE] = {}
    """In order: a bound or a distribution's argument may use earlier variables."""
    correlation: Correlation | None = None
    """Makes some of the distributions dependent, by a Gaussian copula."""
    parameters: Annotated[dict[Name, Numbers], NAMED_ONCE] = {}
    """Named numbers, vectors and matrices."""
    method: MethodChoice = Field("auto", validate_default=True)
    """A method's name, or an object with `name` and its options."""
    evaluations: Annotated[int, Field(ge=2, le=MOST_EVALUATIONS), WHOLE] = DEFAULT_EVALUATIONS
    """Most integrand calls per replicate, training included. 2^30 by default when `tolerance` is given."""
    replicates: Annotated[int, Field(ge=1), WHOLE] = 1
    """Independent repeats of the whole method, averaged with equal weights."""
    tolerance: Tolerance | None = None
    max_seconds: float | None = Field(default=None, gt=0, le=1e9)
    """A limit on the time for which the job has workers. The job ends with the best result it has."""
    device: Literal["cpu", "gpu"] = "cpu"
    """Where a formula is sampled and evaluated. `gpu` needs an NVIDIA GPU, and the extra of that name."""
    controls: list[Control] = Field(default=[], max_length=50)
    """Control variates: formulas with known integrals that resemble the integrand."""
    control_fit: Literal["one_shot", "pilot", "cross_fitted"] = "one_shot"
    """Where their coefficients come from: the same samples, a pilot run, or the other half of the samples."""
    expectations: dict[Text, FormulaText] = Field(default={}, max_length=100)
    """Formulas whose means under the normalised integrand are wanted. A vector gives one for each entry."""
    posterior: PosteriorRequest | None = None
    """Summarise every variable under the normalised integrand. `{}` asks for the usual figures."""
    distribution: DistributionRequest | None = None
    """Quantiles, the distribution function and a histogram of the integrand's value at random variables."""
    sensitivity: SensitivityRequest | None = None
    """`{}` asks how much of the variance of the integrand's value is due to each variable: its Sobol' indices."""
    histograms: dict[Text, HistogramRequest] = Field(default={}, max_length=20)
    """The integral, split into bins by the value of a formula."""
    derivatives: list[Name] = Field(default=[], max_length=MOST_DERIVATIVES)
    """Parameters with respect to which the answer is to be differentiated, wherever they stand."""
    refine: Name | None = None
    """A parameter, such as a number of steps. The answer is the limit as it doubles without end."""
    covariance: bool = True
    """Whether to report the covariance of several outputs. It is off above 64 outputs."""
    hints: list[dict[Name, Numbers]] = Field(default=[], max_length=100)
    """Points near the mass, each with a value for every variable."""
    warm_start: Text | None = None
    """The id of a finished job whose learned proposal this one starts from."""
    samples: Annotated[int, Field(ge=0, le=100_000), WHOLE] = 0
    """How many weighted samples to keep for download."""
    seed: Annotated[int, Field(ge=0, lt=2**64), WHOLE] = Field(default_factory=lambda: secrets.randbits(48))
    """Drawn and reported when absent."""
    nonfinite: Literal["fail", "zero"] = "fail"
    """What a NaN or an infinity from the integrand does: `fail` the job, or count as `zero`."""
    model_errors: Literal["stop", "failure", "safe"] = "stop"
    """For an event: an exception, a NaN or a time-out at a point may `stop` the job, be a `failure`, or be `safe`."""
    max_call_seconds: float | None = Field(default=None, gt=0, le=1e8)
    """A call of a Python function or a UM-Bridge model that takes longer is an error at its point."""
    trace: bool = True
    """Whether to read a Python function as a graph, by running a copy of it on stand-ins."""
    keep_calls: bool | None = None
    """Whether to keep every point and its value, as CSV. By default a function's are kept, up to 10,000."""
    confidence: float = Field(default=0.95, gt=0, lt=1)
    """The level of the interval."""
    exact: float | None = None
    """A known answer to report the error against."""
    labels: dict[Text, Text] = Field(default={}, max_length=64)

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        given = {key: value for key, value in data.items() if value is not None or key not in cls.model_fields}
        if "chain" in given and given.get("method", "auto") in ("auto", {"name": "auto"}):
            given["method"] = "kollman"
        return {"evaluations": DEFAULT_EVALUATIONS_WITH_TOLERANCE} | given if "tolerance" in given else given

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        given = [field for field in TARGETS if getattr(self, field) is not None]
        if len(given) != 1:
            culprit = given[-1] if given else "integrand"
            reject(culprit, "Give exactly one of integrand, log_integrand, event, limit_state and chain.")
        if self.chain:
            self._check_chain()
        elif not self.variables:
            reject("variables", 'Give at least one variable, such as {"x": [0, 1]}.')
        if self.model_errors != "stop" and not self.is_event:
            reject("model_errors", 'Only an event or a limit_state can fail or be safe. Use "nonfinite": "zero".')
        if self.max_call_seconds and isinstance(self.target, str):
            reject("max_call_seconds", "Only a function's calls are timed. Use max_seconds for a formula.")
        if (bins := sum(len(request.all_edges) - 1 for request in self.histograms.values())) > MOST_BINS:
            reject("histograms", f"These have {bins:,} bins in all, and the limit is {MOST_BINS}. Use fewer.")
        forms = [control.form for control in self.controls]
        if forms.count("ratio") > 1:
            reject("controls", "Only one control can be a ratio. Use regression for the others.")
        if self.control_fit != "one_shot" and "regression" not in forms:
            reject("control_fit", "There is no regression control to fit. Add one, or leave this out.")
        for name in self.variables.keys() & self.parameters.keys():
            reject("parameters", f"'{name}' is both a variable and a parameter. Rename one of them.")
        return self

    def check_varied_parameters(self) -> None:
        """Raise InvalidJob at a fault in `derivatives` or `refine`. An experiment's grid may supply the parameters."""
        for field, names in (("derivatives", self.derivatives), ("refine", [self.refine] if self.refine else [])):
            for name in names:
                if name not in self.parameters:
                    raise InvalidJob.at(
                        f"/{field}", f"'{name}' is not among the parameters. {suggestion(name, list(self.parameters))}"
                    )
            if names and self.sensitivity:
                raise InvalidJob.at(
                    f"/{field}", "Sobol' indices have points of their own. Ask for them in another job."
                )
        if self.derivatives and self.distribution:
            raise InvalidJob.at("/derivatives", "A distribution has points of its own. Ask for it in another job.")
        if len(set(self.derivatives)) < len(self.derivatives):
            raise InvalidJob.at("/derivatives", "A parameter is named twice. Name each once.")
        if not self.refine:
            return
        if self.refine in self.derivatives:
            raise InvalidJob.at("/derivatives", f"The limit does not depend on '{self.refine}'. Leave it out.")
        if isinstance(start := self.parameters[self.refine], list) or start <= 0:
            raise InvalidJob.at("/refine", f"'{self.refine}' must be one positive number, to be doubled.")
        for field in _NOT_REFINED:
            if getattr(self, field):
                raise InvalidJob.at(
                    f"/{field}", "This cannot be refined. Leave out refine, and give the parameter a large value."
                )

    def _check_chain(self) -> None:
        if self.method.name != "kollman":
            reject("method", f"{self.method.name} cannot solve a chain. Use kollman, or leave the method out.")
        for field in _NOT_FOR_CHAINS:
            if getattr(self, field):
                reject(field, f"A chain takes no {field}. Leave this out.")
        if self.device == "gpu":
            reject("device", "A chain runs on CPUs only. Leave this out.")

    @property
    def is_event(self) -> bool:
        """Whether the integrand is the indicator of a region, given as an `event` or by a `limit_state`."""
        return self.event is not None or self.limit_state is not None

    @property
    def is_probability(self) -> bool:
        """Whether it is an event over distributions alone. With an interval among them, an event has a volume."""
        return self.is_event and not any(isinstance(spec, Interval) for spec in self.variables.values())

    @property
    def target_field(self) -> str:
        return next(field for field in TARGETS if getattr(self, field) is not None)

    @property
    def target(self) -> str | PythonFunction | UmBridgeModel:
        """A chain has nothing to evaluate, and stands on the formula 0."""
        return "0" if self.chain else getattr(self, self.target_field)
