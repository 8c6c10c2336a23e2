"""The result that Python callers get, wherever the job ran."""

import math
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import PrivateAttr

from integray.api_schemas import results
from integray.service.display.results import result_tables
from integray.service.python_api import saved
from integray.service.python_api.origin import Origin

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from integray.methods.numerics.arrays import Array

Part = Literal[
    "sensitivity", "posterior", "histograms", "derivatives", "expectations", "outputs", "stages", "samples", "calls"
]


class Result(results.Result):
    """An estimate with its error bar and warnings, and the request, stages and samples behind them.

    It has every field of a job's `result`: `estimate`, `standard_error`, `interval`, `log_estimate`,
    `relative_error`, `warnings`, `seed`, `outputs`, `expectations`, `posterior` and the others.

    Examples:
        >>> import integray
        >>> result = integray.integrate("exp(-x**2)", {"x": ("-inf", "inf")}, rtol=1e-5, rng=1)
        >>> round(float(result) ** 2, 3)
        3.142
        >>> f"{result:.3f}"
        '1.772 ± 0.000'
        >>> result.seed, result.warnings
        (1, [])
    """

    _origin: Origin = PrivateAttr()
    _unpacks: bool = PrivateAttr(default=False)
    _model: Any = PrivateAttr(default=None)

    @classmethod
    def of(cls, result: results.Result, origin: Origin, unpacks: bool = False) -> Self:
        """Return a job's result, joined to the run behind it."""
        made = cls.model_construct(**vars(result) | {"seed": origin.request.get("seed")})
        made._origin = origin
        made._unpacks = unpacks
        return made

    @property
    def request(self) -> dict[str, Any]:
        """The job as accepted, with its defaults and seed filled in."""
        return self._origin.request

    def stages(self) -> Sequence[results.StageRow]:
        """Return each stage's estimate, variance, weight and evaluations. Those of weight 0 only trained."""
        return self._origin.stages()

    def samples(self) -> dict[str, "Array"]:
        """Return the weighted samples of a job that asked for them: `names`, `points`, `values` and `weights`."""
        return self._origin.samples()

    def unweighted(self, count: int) -> "Array":
        """Return so many distinct points of equal weight, as (count, d), from a job that asked for `samples`.

        Raises:
            ValueError: The samples cannot give so many. The message says how many they can.
        """
        from integray.methods.results.samples import unweighted

        return unweighted(self.samples(), count)["points"]

    def calls(self) -> str:
        """Return every point that was evaluated, with its value, as the text of a CSV file."""
        if calls := self._origin.calls():
            return calls
        raise LookupError("This run kept no calls. Ask for them, as in integrate(..., keep_calls=True).")

    def plot(
        self,
        kind: Literal["convergence", "corner", "sensitivity", "histograms", "distribution"] = "convergence",
        *,
        variables: Sequence[str] | None = None,
    ) -> "Figure":
        """Return a Matplotlib figure.

        Args:
            kind: `convergence` shows the estimate and its error as the run went on. `corner` shows the samples
                of the posterior or of the failure region, pair by pair. `sensitivity` shows the Sobol' indices,
                `histograms` the job's histograms, and `distribution` its quantiles and expected shortfalls.
            variables: The variables or coordinates of a corner plot. By default the first eight coordinates.
        """
        from integray.service.python_api import plots

        if kind == "convergence":
            return plots.convergence(self, self.request, self.stages())
        if kind == "corner":
            return plots.corner(self.request, self.samples(), variables)
        if kind == "sensitivity":
            return plots.sensitivity(self)
        if kind == "histograms":
            return plots.histograms(self)
        if kind == "distribution":
            return plots.distribution(self)
        kinds = "convergence, corner, sensitivity, histograms and distribution"
        raise ValueError(f"There is no plot {kind!r}. Choose from {kinds}.")

    def to_pandas(self, part: Part | None = None) -> "pandas.DataFrame":
        """Return a part of the result as a table: by default the first of these that it has.

        Args:
            part: `sensitivity`, `posterior`, `histograms`, `derivatives`, `expectations`, `outputs`, `stages`,
                `samples` or `calls`.
        """
        from integray.service.python_api import frames

        if part == "stages":
            return frames.of_stages(self.stages())
        if part == "samples":
            return frames.of_samples(self.samples())
        if part == "calls":
            return frames.of_calls(self.calls())
        return frames.of_figures(self, part)

    def to_arviz(self, draws: int | None = None) -> Any:
        """Return ArviZ's data for one chain of equally weighted draws, resampled from the weighted samples.

        There are as many draws as the samples' effective number, unless `draws` is given.
        Those of a NumPyro or PyMC model have its own names and shapes, and its deterministic variables.
        """
        from integray.service.python_api import frames

        return frames.inference_data(self, self.samples(), draws, self._model)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file with the request, stages, samples and learned proposal, which `integray.load` reads."""
        saved.write(self, self._origin, path)

    def __float__(self) -> float:
        if self.estimate is not None:
            return self.estimate
        return math.nan if self.log_estimate is None else math.inf

    def __format__(self, spec: str) -> str:
        if not spec:
            return str(self)
        error = math.inf if self.standard_error is None else self.standard_error
        return f"{float(self):{spec}} ± {format(error, spec).lstrip('+')}"

    def __iter__(self) -> Iterator[Any]:  # type: ignore[override]
        """Give SciPy's (value, error) after a call in SciPy's form, and else the fields as any pydantic model does."""
        if self._unpacks:
            return iter((float(self), self.standard_error))
        return super().__iter__()

    def __getitem__(self, index: int) -> Any:
        return (float(self), self.standard_error)[index]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, result_tables(self, self.request)))

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in result_tables(self, self.request))


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote, in this release or an earlier one.

    It has its request, stages and samples, and can be the `warm_start` of another job.

    Raises:
        ValueError: The file is not a saved result, or is from a later release.

    Examples:
        >>> import integray
        >>> result = integray.integrate("exp(-x**2)", {"x": (0, 1)}, evaluations=4096)
        >>> result.save("gaussian.integray")
        >>> integray.load("gaussian.integray").estimate == result.estimate
        True
    """
    return Result.of(*saved.read(path))
