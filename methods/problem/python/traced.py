"""A Python function that has been read as a graph, and is held to what the function itself gives."""

import sys
from collections.abc import Sequence

import numpy as np

from integray.api_schemas.errors import InvalidJob, JobFailed
from integray.api_schemas.job import Job, PythonFunction
from integray.methods.diagnostics.report import Report
from integray.methods.domain import Domain
from integray.methods.domain.argument import Scope, select
from integray.methods.formula.events import EventTree, is_condition, record_margins
from integray.methods.graph import GraphError, Node
from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import concatenate
from integray.methods.graph.layout import select as entry_of
from integray.methods.graph.rolling import rolled
from integray.methods.graph.rounding import rounding_errors
from integray.methods.numerics.arrays import Array, is_on_a_gpu, on_host
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem.integrand import FormulaIntegrand, Integrand
from integray.methods.problem.python.conventions import in_columns, point_by_point
from integray.methods.problem.python.integrand import PythonIntegrand
from integray.methods.problem.python.own_gradients import OwnGradients
from integray.methods.tracing import Opaque, Sandbox, StandIn, Tape, jaxpr
from integray.methods.tracing.arrays import SINGLE_PRECISION

_FIRST_POINTS = 16
_AGREEMENT = 1e-9
_ROUNDING_MARGIN = 100
_NEGLIGIBLE = 1e-290
_ASIDE = 1e-7
_MOST_SEPARATE_OUTPUTS = 64


def read(function: PythonIntegrand, job: Job, domain: Domain) -> Integrand:
    """Return the function as a graph if it can be. Otherwise it stays a black box, and is told why."""
    try:
        if reason := _obstacle(job):
            raise Opaque(reason)
        return TracedIntegrand(function, job, domain)
    except Opaque as opaque:
        function.opaque_because = f"The function {opaque}."
        function.is_single = str(opaque) == SINGLE_PRECISION
        if not _obstacle(job):
            function.gradients = OwnGradients.of(function, domain)
    except JobFailed:  # the run will meet this too, if it matters
        function.opaque_because = "The function failed at a trial point."
    if job.device == "gpu":
        raise InvalidJob.at("/device", f'Only a graph runs on a GPU. {function.opaque_because} Use "device": "cpu".')
    return function


def _obstacle(job: Job) -> str | None:
    if not isinstance(job.target, PythonFunction):
        return "is behind a server"
    if not job.trace:
        return 'is not read under "trace": false'
    if job.model_errors != "stop" or job.max_call_seconds or job.keep_calls:
        return "is not read under model_errors, max_call_seconds or keep_calls, which concern its real calls"
    return None


class TracedIntegrand(FormulaIntegrand):
    """Building one raises Opaque if the function cannot be read, or if its graph gives other values."""

    def __init__(self, function: PythonIntegrand, job: Job, domain: Domain) -> None:
        self.function = function
        self._job = job
        self._blocks = 0
        self.is_score = False
        """Whether it is an event whose one margin is the function's own value."""
        spreads = np.resize([1.0, 1.0, 1.0, 2.0], _FIRST_POINTS)
        points = domain.place(
            ScorePoints(np.random.default_rng(0).normal(0, spreads, (domain.dimension, _FIRST_POINTS)))
        )
        if {"jax", "torch"} & sys.modules.keys() and not function.choice.tried_on:  # only a call shows their use
            function.rows(select(points.values, np.arange(1)), 1, probe=True)
        if function.choice.call.uses_torch:
            raise Opaque("is written in PyTorch")
        with domain.names.graph.unlimited():
            outputs = _record(function, domain)
            results, event = self._as_event(outputs) if job.is_event else (outputs, None)
            formula = Formula(rolled(results))
        if formula.program.widest > domain.names.limits.array_size:
            raise Opaque("holds very large arrays")
        self.formula = formula
        self.event = event
        with np.errstate(all="ignore"):
            if self._differs(points.values, formula.rows(points.values, _FIRST_POINTS)).any():
                raise Opaque("gives other values than the graph that was read from it")
        super().__init__(formula, event, job, domain)

    def lifted(self, job: Job, domain: Domain, parameters: Sequence[str]) -> Node | None:
        taken = [name for name in parameters if name in self.function.choice.call.taken]
        try:
            with domain.names.graph.unlimited():
                outputs = _record(self.function, domain, taken)
                results = self._as_event(outputs)[0] if job.is_event else outputs
                return entry_of(concatenate(rolled(results)[:1]), 0)
        except Opaque:
            return None

    def confirmed(self, variables: Scope, rows: Array) -> Array:
        """Let the function speak where the graph is not finite: it may raise there, or have a value of its own."""
        if is_on_a_gpu(rows) or np.isfinite(rows.sum()):
            return rows
        is_odd = (
            np.isnan(rows) if self.event else ~np.isfinite(rows) & ~((rows == -np.inf) & bool(self._job.log_integrand))
        )
        if not (points := np.flatnonzero(is_odd.any(axis=0))).size:
            return rows
        own = self.function.rows(select(variables, points), len(points))
        if not self.event:
            rows = rows.copy()
            rows[:, points] = np.where(is_odd[:, points], own, rows[:, points])
        return rows

    def audit(self, variables: Scope, rows: Array, sizes: Array) -> None:
        """Compare the first, second, fourth block and so on with the function, at its weightiest point and another."""
        self._blocks += 1
        if self._blocks.bit_count() > 1:
            return
        points = np.array([int(abs(sizes).argmax()), self._blocks % rows.shape[1]])
        chosen = select(variables, points)
        if not (is_different := self._differs(chosen, on_host(rows[:, points]))).any():
            return
        # On the very edge of a step, rounding alone may choose the other side.
        beside = {name: own * (1 + _ASIDE) for name, own in chosen.items()}
        if (is_different & self._differs(beside, self.formula.rows(beside, len(points)))).any():
            message = 'The function no longer gives the values of the graph that was read from it. Set "trace": false.'
            raise JobFailed("integrand_error", message)

    def report(self) -> Report:
        return self.function.report()

    def _differs(self, variables: Scope, rows: Array) -> Array:
        """The graph was read from one point. So only a batch that differs from it need be tried point by point."""
        is_apart = self._is_apart(variables, rows)
        if is_apart.any():
            self.function.rows(variables, rows.shape[1], probe=True)
        return is_apart

    def _is_apart(self, variables: Scope, rows: Array) -> Array:
        own = self.function.rows(variables, rows.shape[1], probe=True, checks_batch=False)
        compared = slice(1 + self.is_score) if self.event else slice(None)
        if own[compared].shape != rows[compared].shape or np.iscomplexobj(own) != np.iscomplexobj(rows):
            return np.ones(rows.shape[1], bool)
        gaps = abs(own[compared] - rows[compared])
        is_apart = (gaps > _AGREEMENT * abs(own[compared]) + _NEGLIGIBLE) | (np.isinf(own[compared]) & (gaps > 0))
        if is_apart.any():
            is_apart &= gaps > _ROUNDING_MARGIN * rounding_errors(self.formula, variables, rows)[compared]
        return np.logical_or.reduce(is_apart)

    def _as_event(self, outputs: list[Node]) -> tuple[list[Node], EventTree]:
        value = outputs[0]
        if len(outputs) > 1 or value.shape or value.is_complex or (is_condition(value) and self._job.limit_state):
            raise Opaque("does not return one real score")
        self.is_score = not is_condition(value)
        indicator = value < 0 if self._job.limit_state else value > 0 if self.is_score else value
        margins: list[Node] = []
        try:
            tree = record_margins(indicator, margins)
        except GraphError:
            raise Opaque("joins too many comparisons") from None
        return [indicator, *margins], tree


def _record(function: PythonIntegrand, domain: Domain, parameters: Sequence[str] = ()) -> list[Node]:
    """Call a copy of the function on one point, in the way in which the function itself takes points."""
    choice, tape = function.choice, Tape(domain.names.graph)
    takes_points = choice.convention in (point_by_point, in_columns) or choice.checked_by is point_by_point
    batch = () if takes_points else (1,)
    variables = {
        name: StandIn.of_node(tape, tape.graph.input(name, shape), (*batch, *domain.names.shape_read(name)))
        for name, shape in domain.names.variables.items()
    }
    for name in parameters:
        shape = domain.names.parameters[name].shape
        variables[name] = StandIn.of_node(tape, tape.graph.input(name, shape), shape)
    try:
        if choice.call.uses_jax:
            returned = jaxpr.call_on(tape, choice.call.raw, variables)
        else:
            sandbox = Sandbox(tape)
            returned = choice.call.call_copy(sandbox.copy, variables)
            sandbox.check_unchanged()
        parts = returned if isinstance(returned, list | tuple) else [returned]
        ids = np.concatenate([StandIn.of(tape, part).ids.ravel() for part in parts])
        outputs = (
            [tape.number(entry) for entry in ids.tolist()] if len(ids) <= _MOST_SEPARATE_OUTPUTS else [tape.node(ids)]
        )
    except Exception as error:
        raise Opaque(tape.refusal or f"does what a stand-in cannot ({type(error).__name__}: {error})") from None
    if tape.refusal:
        raise Opaque(tape.refusal)
    return outputs
