"""Compiling and running formulas directly, on a fixed set of names."""

import numpy as np

from integray.api_schemas.limits import Limits
from integray.methods.formula import Names, compile_value

POINTS = 67  # enough for the kernels, and no multiple of a vector register
_rng = np.random.default_rng(5)
VARIABLES = {name: _rng.uniform(-2, 2, (*shape, POINTS)) for name, shape in {"x": (), "y": (), "v": (3,)}.items()}
PARAMETERS = {name: _rng.uniform(-2, 2, shape) for name, shape in {"a": (), "w": (3,), "M": (3, 3)}.items()}


def names():
    return Names({name: values.shape[:-1] for name, values in VARIABLES.items()}, PARAMETERS, Limits())


def evaluate(text):
    """With the sample on the last axis. The formula must keep its stated shape and leave its inputs alone."""
    formula = compile_value(text, names())
    inputs = {name: values.copy() for name, values in VARIABLES.items()}
    with np.errstate(all="ignore"):
        value = formula.value(inputs)
    assert value.shape[:-1] == formula.shape
    assert np.iscomplexobj(value) == formula.is_complex
    assert all(np.array_equal(inputs[name], VARIABLES[name]) for name in inputs)
    return np.broadcast_to(value, (*formula.shape, POINTS))


# Each is valid Python too.
LOOPS = [
    "t = x\nfor k in range(50):\n  t = t + sin(t)*y/50\nt",
    "t = 0\nfor k in range(len(v)):\n  t += v[k]*w[-1 - k]*k\nt",
    "t = 0\nfor k in range(2, -1, -1):\n  t = tanh(t + v[k - 1])\nt + k",
    "t = 0\nfor u in v:\n  last = u*x\n  t = max(t, last)\nt*last",
    "p, q = x, y\nfor k in range(7):\n  p, q = q, sin(p) + q\n[p, q]",
    "t = 1\ns = 0\nfor k in range(4):\n  s += sum(t)\n  t = t*v\ns",
    "u = v\nfor k in range(5):\n  u = tanh(M @ u + x)\nu",
    "u = v\nfor k in range(4):\n  u = u[::-1]*0.5 + roll(u, 1)*y\nu",
    "t = 0\nfor i in range(3):\n  s = x\n  for j in range(1, 3):\n    s = cos(s*M[i, j] + v[j])\n  t += s*v[i]\nt",
    "t = 0\nN = M*y\nfor k in range(2):\n  t += sum(N[k]*N[:, k + 1]*v) + sum(v[k:k + 2]**2) + sum(N[k, 1:])\nt",
    "t = 0\nc = cumsum(v)\nfor row in M*x:\n  t = t/2 + sin(row @ c)\nt",
    "t = 0\nclock = 0\nfor k in range(6):\n  clock += a\n  t += sin(clock*x)\n[t, clock]",
    "t = 0\nfor k in range(5):\n  t += a*k\nt*x",
    "for k in range(3):\n  x = x*y + 1\nx",
    "for i in range(3):\n  y = y + x\n  for j in range(2):\n    x = sin(y + j)\ny",
]
