"""Graphs to try rules on: one operation by itself, and random formulas."""

import inspect
import random

import numpy as np

from integray.methods.graph import OPS, Graph, apply

ARITY = {"where": 3, "replaced": 3, "whole_power": 1, "sinc": 1, "riemann_zeta": 1, "hurwitz_zeta": 2}
ARITY |= dict.fromkeys(["less", "less_equal", "greater", "greater_equal", "equal", "not_equal"], 2)
ARITY |= {"logical_and": 2, "logical_or": 2, "logical_not": 1, "exp": 1, "sin": 1, "cos": 1}
# Each form keeps numbers moderate, so that rounding stays small. S is a number, V a vector of 3, and W a 3×3 matrix.
FORMS = {
    "S": """
        (S + S); (S - S); tanh(S*S); S/(1 + S**2); sin(S); cos(S); exp(-abs(S)); log1p(S**2); arctan(S); expit(S);
        max(S, S); where(S > S, S, S); logaddexp(S, S); norm_cdf(S); (1 + tanh(S)**2)**tanh(S); sqrt(1 + S**2);
        sum(V); mean(V); prod(tanh(V)); max(V); logsumexp(V); tanh(V @ V); V[1]; W[2, 0]; mean(W); norm(V + 9)/9
    """,
    "V": """
        (V + V); tanh(V*S); sin(V); cumsum(V)/2; cumprod(cos(V)); V[::-1]; roll(V, 1); [S, S, S]; tanh(W @ V);
        tanh(V @ W); W[1]; W[:, 2]; mean(W, axis=0); max(W, axis=1); append(S, V[1:]); exp(V - max(V)); min(V, S)
    """,
    "W": "(W + V); tanh(W*S); W.T; tanh(outer(V, V)); tanh(W @ W); cos(W)",
}
LEAVES = {"S": ["x", "y", "a", "v[0]"], "V": ["v", "v*y", "w"], "W": ["M", "(M*x)"]}


def expression(kind, depth, rng, leaves):
    if not depth:
        return f"({rng.choice(leaves[kind])})"
    form = rng.choice(FORMS[kind].split(";")).strip()
    parts = (expression(own, rng.randrange(depth), rng, leaves) if own in FORMS else own for own in form)
    text = "".join(parts)
    return f"array({text})" if form.startswith("[") else f"({text})"


def formula_of(seed):
    rng = random.Random(seed)
    within = LEAVES | {"S": [*LEAVES["S"], "t", "t", "v[k]", "k/3"], "V": [*LEAVES["V"], "u", "u"]}
    after = LEAVES | {"S": ["t"], "V": ["u"]}
    return "\n".join(
        [
            f"t = {expression('S', 3, rng, LEAVES)}",
            f"u = {expression('V', 3, rng, LEAVES)}",
            "for k in range(3):",
            f"  t = sin(t) + {expression('S', 4, rng, within)}/2",
            f"  u = cos(u) + {expression('V', 4, rng, within)}/2",
            f"{expression('S', 3, rng, after)} + {expression('S', 3, rng, LEAVES)} + sin(t)*u[0]",
        ]
    )


def node_of(name):
    evaluate = OPS[name].evaluate
    arity = ARITY.get(name) or getattr(evaluate, "nin", None) or len(inspect.signature(evaluate).parameters)
    graph = Graph()
    inputs = [graph.input(f"x{place}", ()) for place in range(arity)]
    if name == "normal_score":
        return apply(name, inputs[0], 1 - inputs[0]), inputs[:1]
    if name == "fractional_power":
        return apply(name, inputs[0], np.floor(inputs[1]) + 0.3), inputs
    return apply(name, *inputs, attributes=(-3.0,) * (name == "whole_power")), inputs


def named(columns):
    return {f"x{place}": np.ascontiguousarray(column) for place, column in enumerate(columns)}
