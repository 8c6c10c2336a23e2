"""Whether a kernel pays for its compilation. That is worked out from the graph, never by the clock, so bits repeat.

The figures are rough nanoseconds, from one core with AVX-512. Only their ratios matter.
"""

from collections.abc import Sequence

from integray.methods.graph import Node, walk
from integray.methods.graph.matrices import MATMUL
from integray.methods.kernels import vector_math
from integray.methods.kernels.scalar_functions import IN_C

_A_KERNEL = 20e6
_AN_OPERATION = 0.7e6
_A_FUNCTION = 6e6
_MARGIN = 3  # every worker compiles, while they share the points
_NUMPY_CALL = 1000.0
_NUMPY_PASS = 0.35  # for each number that a step reads or writes
_SLOWER_PRODUCT = 0.03  # than in BLAS
_SLOWER_FUNCTION = 8.0  # where NumPy has vector instructions, and a kernel calls the C library
_POINTS_A_CALL = 4096
_SEARCH_CALLS = 300  # with few points each


def pays(results: Sequence[Node], points: int) -> bool:
    calls = points / _POINTS_A_CALL + min(_SEARCH_CALLS, points / 30)
    saved, cost = _balance(results, (), points, calls)
    return saved > _MARGIN * (_A_KERNEL + cost)


def _balance(results: Sequence[Node], leaves: Sequence[Node], points: float, calls: float) -> tuple[float, float]:
    """Return the time that a kernel would save, and that which it would take to compile."""
    saved = cost = 0.0
    given = set(leaves)
    for node in walk(results, given):
        if node in given or node.constant is not None or node.op.kind == "leaf":
            continue
        if node.op.kind == "loop":
            body = node.attributes[0]
            each, inner = _balance([*body.updates, *body.kept], body.leaves, points, calls)
            saved += body.count * each
            cost += inner
            continue
        saved += calls * _NUMPY_CALL + points * _saved_a_point(node)
        is_long = node.op.code in vector_math.LIBRARY or node.op.kind in ("generator", "source")
        cost += _A_FUNCTION if is_long else _AN_OPERATION
    return saved, cost


def _saved_a_point(node: Node) -> float:
    if node.op.kind == "view":
        return 0.0
    if node.op.code in IN_C:
        return -_SLOWER_FUNCTION * node.size
    if node.op.name == "logaddexp":  # NumPy's own calls the C library
        return _SLOWER_FUNCTION * node.size
    if node.op is MATMUL:
        return node.size * (_NUMPY_PASS - _SLOWER_PRODUCT * node.inputs[1].shape[0])
    if node.op.kind in ("generator", "source"):
        return 3 * _NUMPY_PASS * node.size
    return _NUMPY_PASS * max([node.size, *(part.size for part in node.inputs)])
