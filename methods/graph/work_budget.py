"""A bound on the work of checking one job, however that work is spread over its formulas and variables."""

from integray.api_schemas.limits import Limits

_MICROSECONDS = 450_000


class WorkBudget:
    """Work is priced before it is done, in rough microseconds and never by the clock: a verdict must repeat."""

    def __init__(self, microseconds: float) -> None:
        self._left = microseconds

    @classmethod
    def under(cls, limits: Limits) -> "WorkBudget":
        usual = Limits()
        generosity = max(1, limits.formula_length / usual.formula_length, limits.array_size / usual.array_size)
        return cls(_MICROSECONDS * generosity)

    def covers(self, microseconds: float) -> bool:
        self._left -= microseconds
        return self._left >= 0


TOO_MUCH_WORK = (
    "the job's formulas and variables are too much to check together. Use vectors in place of many scalars, "
    "pass the results of long arithmetic as parameters, or use a Python function."
)
