"""Which back end evaluates a job's formulas: NumPy, a kernel for the formula, or one that makes the points too."""

import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.job import Job
from integray.methods.domain import Domain, Placement
from integray.methods.domain.argument import Deferred, Scope, select
from integray.methods.graph import GraphError, Node
from integray.methods.graph.formula import Formula
from integray.methods.graph.loops import substituted
from integray.methods.kernels import cost
from integray.methods.kernels.cpu import Cpu
from integray.methods.kernels.device import Call, Device, Kernel
from integray.methods.kernels.gpu import Gpu
from integray.methods.kernels.writer import NotCompilable
from integray.methods.numerics.arrays import Array, Floats, Ints, on_host, power_of_two_below
from integray.methods.problem.source import Source

_REFERENCE_NUMBERS = 2**22  # in the widest array of the points that a kernel leaves to the reference
_POINTS_OF_A_SEARCH = 2**14
_KEPT_KERNELS = 16
_GPU_RESULTS = 2**24
_GPU_WORK = 2**36
_WORK_OF_A_PROPOSAL = {"cpu": 2**26, "gpu": 2**20}


class Evaluated(NamedTuple):
    """A source's points, with the values of the function as it was written. Arrays may lie on a GPU."""

    raw: Array
    log_jacobian: Floats | float
    sign: Floats | float
    log_weight: Floats | float
    slopes: Floats | None
    controls: Floats | None

    def on_host(self, columns: slice) -> "Evaluated":
        parts: list[Any] = list(self)
        return Evaluated(*(on_host(part[..., columns]) if hasattr(part, "shape") else part for part in parts))


class Engine:
    def __init__(self, job: Job, domain: Domain, formula: Formula) -> None:
        self._domain = domain
        self._formula = formula
        self.device: Device = Gpu() if job.device == "gpu" else Cpu()
        self.expected_points = 0 if job.tolerance else job.evaluations * job.replicates
        """Those of the round at hand. They decide what is worth compiling."""
        self._pays = functools.lru_cache(_KEPT_KERNELS)(cost.pays)
        self._kernel = functools.lru_cache(_KEPT_KERNELS)(_kernel)
        self._stages: dict[Hashable, _Stage | None] = {}
        if job.device == "gpu":
            try:
                Kernel(formula.results, self.device)
            except NotCompilable as lacking:
                raise InvalidJob.at(
                    "/device", f'The GPU back end does not take {lacking}. Use "device": "cpu".'
                ) from None

    @property
    def is_compiled(self) -> bool:
        """Whether the integrand, given its variables, is worked out by a kernel."""
        return self._kernel_for(self._formula.results) is not None

    def rows(self, formula: Formula, variables: Scope, count: int, is_constantly_used: bool = False) -> Array:
        """Do as `Formula.rows` does, for the integrand or a formula derived from it. Most of those serve a search."""
        kernel = self._kernel_for(formula.results, is_a_search=not (is_constantly_used or formula is self._formula))
        if kernel is None or not count:
            return formula.rows(variables, count)
        given = {node: variables[name] for name, node in formula.inputs.items()}
        rows = on_host(kernel.run([Call(count, given)]))
        if (doubted := _doubted(rows)).size:
            rows[:, doubted] = _by_reference(formula, select(variables, doubted), len(doubted))
        return rows

    def may_fuse(self, points: int) -> bool:
        """Return whether a fitted proposal is worth a kernel of its own, which will draw this many points."""
        work = self._formula.program.work + self._domain.dimension
        return points * work >= _WORK_OF_A_PROPOSAL[self.device.name]

    def fuses(self, source: Source) -> bool:
        stage = self._stage(source)
        return stage is not None and self._kernel_for(stage.results) is not None

    @property
    def gpu_block_size(self) -> int:
        """Enough points to fill a large GPU, unless their results would fill its memory or take many seconds."""
        work = self._formula.program.work + self._domain.dimension
        return power_of_two_below(min(_GPU_RESULTS / self._formula.row_count, _GPU_WORK / work))

    def block_size(self, source: Source, on_host: int) -> int:
        """Return how many of a source's points to make at once."""
        stage = self._stage(source)
        assert stage
        if self.device.name == "cpu":
            return on_host
        return min(self.gpu_block_size, power_of_two_below(4 * _GPU_RESULTS / sum(own.size for own in stage.results)))

    @np.errstate(all="ignore")
    def run(self, source: Source) -> Evaluated:
        """Make a source's points and evaluate them, in one kernel."""
        stage = self._stage(source)
        kernel = stage and self._kernel_for(stage.results)
        assert stage and kernel
        rows = kernel.run(source.calls())
        evaluated = stage.split(rows)
        self._repair(source, evaluated)
        return evaluated

    def _repair(self, source: Source, evaluated: Evaluated) -> None:
        """Let the reference work out the points at which the kernel has doubts, or found a fault."""
        if not (doubted := _doubted(evaluated.raw, evaluated.log_jacobian)).size:
            return
        for block in _in_blocks(doubted, self._domain.dimension):
            placement = self._domain.place(source.take(block))
            raw = _by_reference(self._formula, placement.values, len(block))
            evaluated.raw[:, block] = self.device.put(raw, float)
            for factors, own in ((evaluated.log_jacobian, placement.log_jacobian), (evaluated.sign, placement.sign)):
                if not isinstance(factors, float):
                    factors[block] = self.device.put(np.broadcast_to(own, len(block)), float)

    def placement(self, source: Source, evaluated: Evaluated) -> Placement:
        return Placement(_Unplaced(self._domain, source), source.count, evaluated.log_jacobian, evaluated.sign)

    def _kernel_for(self, results: Sequence[Node], is_a_search: bool = False) -> Kernel | None:
        nodes = tuple(results)
        if is_a_search:
            pays = self._pays(nodes, min(self.expected_points, _POINTS_OF_A_SEARCH))
            return self._kernel(nodes, Cpu()) if pays else None
        if self.device.name == "gpu" or self._pays(nodes, self.expected_points):
            return self._kernel(nodes, self.device)
        return None

    def _stage(self, source: Source) -> "_Stage | None":
        if (structure := source.structure) is None:
            return None
        if structure not in self._stages:
            if len(self._stages) == _KEPT_KERNELS:
                self._stages.clear()
            self._stages[structure] = _Stage.of(self._formula, self._domain, source)
        return self._stages[structure]


@dataclass(frozen=True)
class _Stage:
    """A point's whole work as one graph."""

    results: list[Node]
    raw_rows: int
    factors: list[Node | float | None]
    """The other fields of `Evaluated`. Those that are nodes are the last results."""

    @classmethod
    def of(cls, formula: Formula, domain: Domain, source: Source) -> "_Stage | None":
        graph = domain.names.graph
        try:
            with graph.unlimited():
                drawn = source.record(graph)
                placed = domain.record(drawn.points)
                raw = substituted(formula.results, placed.values)
        except GraphError:  # a variable or a proposal has no graph
            return None
        log_weight = 0.0 if drawn.log_weight is None else drawn.log_weight
        factors = [_if_fixed(own) for own in (placed.log_jacobian, placed.sign, log_weight, drawn.slopes)]
        factors.append(drawn.controls)
        return cls([*raw, *(own for own in factors if isinstance(own, Node))], formula.row_count, factors)

    def split(self, rows: Array) -> Evaluated:
        fields: list[Any] = [rows[: self.raw_rows]]
        start = self.raw_rows
        for own in self.factors:
            if isinstance(own, Node):
                fields.append(rows[start : start + own.size] if own.shape else rows[start])
                start += own.size
            else:
                fields.append(own)
        return Evaluated(*fields)


class _Unplaced(Deferred):
    """The variables at points that a kernel made and forgot. They are made again if anything asks for them."""

    def __init__(self, domain: Domain, source: Source) -> None:
        self._domain = domain
        self._source = source

    @functools.cached_property
    def _values(self) -> Scope:
        return self._domain.place(self._source.sample().points).values

    def at(self, points: Ints) -> Scope:
        if not points.size:
            return {name: np.empty((*shape, 0)) for name, shape in self._domain.names.variables.items()}
        return self._domain.place(self._source.take(points)).values

    def __getitem__(self, name: str) -> Floats:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._domain.variables)

    def __len__(self) -> int:
        return len(self._domain.variables)


def _kernel(results: tuple[Node, ...], device: Device) -> Kernel | None:
    try:
        return Kernel(results, device)
    except NotCompilable:
        return None


def _if_fixed(factor: Any) -> Node | float | None:
    if isinstance(factor, Node) and factor.constant is not None:
        return float(factor.constant[0])
    return factor


def _doubted(rows: Array, log_jacobian: Floats | float = 0.0) -> Ints:
    if not np.isnan(rows[0].max() + np.max(log_jacobian)):
        return np.empty(0, np.int64)
    return on_host(np.flatnonzero(np.isnan(rows[0]) | np.isnan(log_jacobian)))


def _in_blocks(points: Ints, widest: int) -> list[Ints]:
    return np.array_split(points, min(-(-len(points) * widest // _REFERENCE_NUMBERS), len(points)))


def _by_reference(formula: Formula, variables: Scope, count: int) -> Array:
    blocks = _in_blocks(np.arange(count), formula.program.widest)
    return np.hstack([formula.rows(select(variables, block), len(block)) for block in blocks])
