"""Linear algebra, one matrix for each sample."""

import numpy as np

from integray.methods.graph.elementwise import chain
from integray.methods.graph.layout import reshape, transpose
from integray.methods.graph.node import GraphError, Node, Op, define, describe
from integray.methods.graph.reductions import reduce
from integray.methods.numerics.arrays import Array

_MOST_PRODUCTS = 2 * 10**9
_PRODUCTS_A_MICROSECOND = 5000


def matrix_product(left: Node, right: Node) -> Node:
    if not left.shape or not right.shape or left.shape[-1] != right.shape[0]:
        raise GraphError(f"cannot multiply {describe(left.shape)} by {describe(right.shape)}. Match their inner sizes.")
    shape = left.shape[:-1] + right.shape[1:]
    products = left.size * right.size // right.shape[0]
    if products > _MOST_PRODUCTS:
        raise GraphError("this matrix product is too large. Pass its result as a parameter.")
    is_complex = left.is_complex or right.is_complex
    if left is right and not shape and not is_complex:
        return reduce("sum", np.square(left))
    if left.constant is not None and right.constant is not None:
        left.graph.spend(products * (1 + 3 * is_complex) / _PRODUCTS_A_MICROSECOND)
    return left.graph.record(MATMUL, [left, right], shape, is_complex)


def outer(left: Node, right: Node) -> Node:
    return reshape(left, left.size, 1) * right


def _product(left: Array, right: Array) -> Array:
    if left.shape[-1] == 1 and right.ndim == 2:
        return left[..., 0] @ right
    if right.shape[-1] == 1 and left.ndim == 2:
        return right[..., 0].T @ left
    if left.shape[-1] == right.shape[-1] == 1:
        return (left[..., 0] @ right[..., 0])[..., None]
    rows = "i" * (left.ndim - 2)
    columns = "k" * (right.ndim - 2)
    return np.einsum(f"{rows}j...,j{columns}...->{rows}{columns}...", left, right)


def _product_back(cotangent: Node, node: Node) -> list[Node]:
    left, right = node.inputs
    if not node.shape:
        return [chain(cotangent, right), chain(cotangent, left)]
    if len(right.shape) == 1:
        return [outer(cotangent, right), matrix_product(cotangent, left)]
    if len(left.shape) == 1:
        return [matrix_product(right, cotangent), outer(left, cotangent)]
    return [matrix_product(cotangent, transpose(right)), matrix_product(transpose(left), cotangent)]


def _cofactors(matrix: Array) -> Array:
    """By the singular values, so that a singular matrix has them too."""
    stacked = np.moveaxis(matrix, -1, 0)
    is_finite = np.isfinite(stacked).all(axis=(1, 2), keepdims=True)
    left, values, right = np.linalg.svd(np.where(is_finite, stacked, 0.0))
    others = np.where(np.eye(len(matrix)), 1.0, values[:, None]).prod(axis=2)
    cofactors = (left * others[:, None]) @ right * np.linalg.det(left @ right)[:, None, None]
    return np.moveaxis(np.where(is_finite, cofactors, np.nan), 0, -1)


def _whitening(cov: Array) -> Array:
    """Return the upper triangular W with W·Wᵀ = cov⁻¹ for each sample, or NaN where there is none."""
    size = len(cov)
    factor = np.zeros(cov.shape)
    inverse = np.zeros(cov.shape)
    # NumPy's Cholesky factorisation raises if any one matrix fails, so it is written out here, a column at a time.
    for j in range(size):
        column = cov[j:, j] - np.einsum("ikn,kn->in", factor[j:, :j], factor[j, :j])
        factor[j:, j] = column / np.sqrt(np.where(column[0] > 0, column[0], np.nan))
        inverse[j, :j] = -np.einsum("kn,kin->in", factor[j, :j], inverse[:j, :j]) / factor[j, j]
        inverse[j, j] = 1 / factor[j, j]
    is_symmetric = np.isclose(cov, cov.swapaxes(0, 1), rtol=1e-8, atol=1e-12 * abs(cov).max(axis=(0, 1))).all(
        axis=(0, 1)
    )
    return np.where(is_symmetric, inverse.swapaxes(0, 1), np.nan)


def _whitening_back(cotangent: Node, whitening: Node) -> list[Node]:
    """dW = −W Φ(Wᵀ dC W), where Φ keeps the upper triangle and half the diagonal (after Murray 2016)."""
    size = whitening.shape[0]
    inner = matrix_product(transpose(whitening), cotangent) * (np.triu(np.ones((size, size))) - np.eye(size) / 2)
    return [-matrix_product(matrix_product(whitening, inner), transpose(whitening))]


def _det_back(cotangent: Node, node: Node) -> list[Node]:
    return [chain(cotangent, node.graph.record(_COFACTORS, node.inputs, node.inputs[0].shape))]


MATMUL = define(Op("matmul", "array", _product, _product_back))
DET = define(Op("det", "array", lambda matrix: np.linalg.det(np.moveaxis(matrix, -1, 0)), _det_back))
INV = define(Op("inv", "array", lambda matrix: np.linalg.inv(matrix[..., 0])[..., None]))
WHITENING = define(Op("whitening", "array", _whitening, _whitening_back))
_COFACTORS = Op("cofactors", "array", _cofactors)
