"""What a formula may refer to."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from integray.api_schemas.limits import UNLIMITED, Limits
from integray.methods.graph import Graph, Op, Shape
from integray.methods.numerics.arrays import Array, Floats


@dataclass(frozen=True)
class Callout:
    """A value that Python code computes from the named variables, each with its sample axis last."""

    function: Callable[..., Array]
    variables: tuple[str, ...]
    shape: Shape

    @functools.cached_property
    def op(self) -> Op:
        return Op("a Python function", "array", self.function)


@dataclass(frozen=True)
class Names:
    """What a formula may refer to, and how large it may be."""

    variables: Mapping[str, Shape]
    parameters: Mapping[str, Floats]
    limits: Limits = UNLIMITED
    attached: Mapping[str, Any] = field(default_factory=dict)
    """Python objects that stand in the job under these names: callouts, and distributions. A service has none."""
    layouts: Mapping[str, Shape] = field(default_factory=dict)
    """The variables that are held as vectors and read as matrices, with the shapes of those."""
    graph: Graph = field(init=False, compare=False)
    """Shared, with its budget for checking, by everything that is built with these names."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "graph", Graph(self.limits))

    def shape_read(self, variable: str) -> Shape:
        return self.layouts.get(variable, self.variables[variable])

    def with_variables(self, variables: Mapping[str, Shape]) -> "Names":
        names = Names(variables, self.parameters, self.limits, self.attached, self.layouts)
        object.__setattr__(names, "graph", self.graph)
        return names
