"""A PyMC model, through its own translation to JAX."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from integray.service.python_api.models.model import Model, Site, refuse_discrete, refuse_improper
from integray.service.python_api.optional import require


class PyMCModel(Model):
    def __init__(self, model: Any) -> None:
        for variable in model.free_RVs:
            if "Flat" in type(variable.owner.op).__name__:
                refuse_improper(variable.name)
            if np.dtype(variable.dtype).kind != "f":
                refuse_discrete(variable.name)
        ends = {variable.name: _ends(model, variable) for variable in model.free_RVs}
        in_boxes = [model[name] for name, own in ends.items() if own]
        conditioning = require("pymc.model.transform.conditioning")
        self._model = conditioning.change_value_transforms(model, dict.fromkeys(in_boxes))
        shapes = model.eval_rv_shapes()
        self.sites = []
        for variable in self._model.free_RVs:
            shape = tuple(map(int, shapes[self._model.rvs_to_values[variable].name]))
            box = ends[variable.name]
            self.sites.append(Site(variable.name, shape, *box) if box else Site(variable.name, shape, is_free=True))
        self.dims = {name: list(own) for name, own in model.named_vars_to_dims.items() if None not in own}
        self.coords = {name: list(own) for name, own in model.coords.items() if own is not None}

    def functions(self) -> tuple[Callable[..., Any], Callable[..., Mapping[str, Any]]]:
        require("jax")
        model, to_jax = self._model, require("pymc.sampling.jax").get_jaxified_graph
        log_density = to_jax(model.value_vars, [model.logp()])

        def variables(*values: Any) -> dict[str, Any]:
            own = [*model.free_RVs, *model.deterministics]
            found = to_jax(model.value_vars, model.replace_rvs_by_values(own))(*values)
            return {variable.name: value for variable, value in zip(own, found, strict=True)}

        return lambda *values: log_density(*values)[0], variables


def _ends(model: Any, variable: Any) -> tuple[Any, Any] | None:
    """Return the ends of a variable's support, if that is a box that no other variable moves."""
    transforms, transform = require("pymc.logprob.transforms"), model.rvs_to_transforms[variable]
    if transform is None:
        return -np.inf, np.inf
    if type(transform) is transforms.LogTransform:
        return 0.0, np.inf
    if type(transform) is transforms.LogOddsTransform:
        return 0.0, 1.0
    if not isinstance(transform, transforms.IntervalTransform):
        return None
    tensor = require("pytensor.tensor")
    given = zip(transform.args_fn(*variable.owner.inputs), (-np.inf, np.inf), strict=True)
    ends = [tensor.as_tensor(unbounded if end is None else end) for end, unbounded in given]
    if set(require("pytensor.graph").ancestors(ends)) & set(model.basic_RVs):
        return None
    return ends[0].eval(mode="FAST_COMPILE"), ends[1].eval(mode="FAST_COMPILE")
