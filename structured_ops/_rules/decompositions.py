"""Eigenvectors, singular vectors, Cholesky factors and pseudoinverses, as operators."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from .._algebra.function import dense_function
from .._algebra.named import Named
from .._algebra.stored import Dense, Triangular
from .._algebra.vectors import Vectors, columns_of, completion, eigenvectors_of
from .._arrays import Array, Space, checks, known, to_numpy
from .._arrays.limits import check_dense, not_positive_definite
from .._arrays.numerics import negligible, nonzero, phase
from .._arrays.types import EighResult, EigResult, SVDResult
from .._families.banded.diagonal import Diagonal
from .._kernels.fourier import padded
from .._operator import fallbacks, functions
from .._operator.conditioning import has_full_rank
from .._operator.operator import StructuredOperator
from .._operator.tree import Call
from . import bands, unary
from .chains import named
from .operations import function, power


def _as_result(vectors: Any, op: Any, action: str, *args: Any) -> Any:
    if not isinstance(vectors, Dense):
        vectors = Named([op], vectors._space, Call(action, args, {}), vectors.shape, vectors)
    return named(vectors, op, action, *args)


def _ascending(values: Array, what: str) -> Array:
    if known(values[0], complex) is None:
        raise TypeError(f"{what} needs values to sort, and the operator is being traced")
    return np.argsort(to_numpy(values).real, kind="stable")


def eig(op: Any) -> Any:
    values = op.eigvals()
    return EigResult(values, _as_result(eigenvectors_of(op, op._space.complex), op, "eigenvectors"))


def eigh(op: Any, first: int, last: int) -> Any:
    space, is_whole = op._space, last - first == op.n - 1
    if not is_whole and (columns := op._eigenvector_subset(first, last)) is not None:
        vectors: Any = Dense(columns, space)
    elif op._is_normal():
        order = _ascending(op._spectrum(), "eigh")
        vectors = columns_of(eigenvectors_of(op), order[first : last + 1], space)
    else:
        w, columns = fallbacks.hermitian_eigenpairs(op, "eigenvectors")
        vectors = _as_result(
            Dense(columns[:, first : last + 1], space), op, "sorted eigenvectors", first, last
        )
        return EighResult(space.adapter.copy(space.real.narrow(w[first : last + 1])), vectors)
    values = op.eigvalsh(subset_by_index=None if is_whole else (first, last))
    return EighResult(values, _as_result(vectors, op, "sorted eigenvectors", first, last))


def structured_svd(op: Any) -> tuple[Any, Array, Any] | None:
    """U, S and Vh as `_svd` gives them, if they need no dense matrix."""
    if (found := op._svd()) is not None or not (
        op._is_normal() and op._eigenbasis()._has_functions()
    ):
        return found
    # A normal matrix is a unitary one times a positive one, in the same basis.
    noise = op._rtol * op._singular_range()[1]

    def directions(w: Array) -> Array:
        xp = Space.of(w).xp
        return xp.where(xp.abs(w) <= noise, xp.ones_like(w), phase(w))

    vectors = columns_of(eigenvectors_of(op), np.arange(op.n), op._space)
    rotation = function(op, functions.of_spectrum(directions))
    return rotation @ vectors, op._space.xp.abs(op._spectrum()), vectors.H


def _dense_svd(op: Any) -> tuple[Any, Array, Any]:
    space = op._space
    left, sizes, right = space.xp.linalg.svd(
        space.working.asarray(op._fallback("svd")), full_matrices=False
    )
    return Dense(left, space), sizes, Dense(right, space)


def any_svd(op: Any) -> tuple[Any, Array, Any]:
    return op._cached("svd", lambda: structured_svd(op) or _dense_svd(op))


def svd(op: Any) -> Any:
    (left, sizes, right), space, count = any_svd(op), op._space, min(op.shape)
    if not (isinstance(left, Dense) and left.shape[1] == count):
        sizes = padded(sizes, count)
        order = _ascending(-sizes, "svd")
        sizes = space.take(sizes, order)
        left, right = (columns_of(_completed(v, count), order, space) for v in (left, right.H))
        right = right.H
    sides = (_as_result(v, op, "singular vectors", side) for side, v in ((0, left), (2, right)))
    return SVDResult(next(sides), space.adapter.copy(space.real.narrow(sizes)), next(sides))


def _completed(vectors: Any, count: int) -> Any:
    """With at least `count` orthonormal columns."""
    if vectors.shape[1] == count:
        return vectors
    check_dense(vectors.shape, vectors._space.dtype.itemsize)
    plans, m = completion(vectors._dense(vectors._space.working)), vectors.shape[0]
    return Vectors(vectors, vectors._space, (m, m), lambda _: plans, orthonormal=True)


def with_singular_values(op: Any, values: Array) -> Any:
    """V @ Diagonal(values) @ U.H, for the SVD of `op`."""
    left, _, right = any_svd(op)
    return right.H @ Diagonal(op._space.asarray(values), dtype=op._space) @ left.H


def pinv(op: Any, rtol: float | None) -> StructuredOperator:
    threshold, is_invertible = checks.tolerance(rtol, op._rank_rtol), has_full_rank(op, rtol)
    if is_invertible and rtol is None:
        return power(op, -1)
    result = unary.raised(op, -1) if is_invertible else op._pseudoinverse(threshold)
    return named(result or _pseudoinverse(op, threshold), op, "pinv", rtol=threshold)


def _pseudoinverse(op: Any, rtol: float) -> Any:
    f = functions.pseudoinverse(rtol)
    if op._is_normal():
        return unary.mapped(op, f)
    if op._svd() is None:
        return dense_function(op, f)
    sizes, xp = any_svd(op)[1], op._space.xp
    weights = xp.where(negligible(sizes, rtol), xp.zeros_like(sizes), 1 / nonzero(sizes))
    inner = with_singular_values(op, weights)
    return Named([op], op._space, Call("pinv", (), {"rtol": rtol}), inner.shape, inner)


def cholesky(op: Any) -> StructuredOperator:
    return named(op._cholesky() or bands.cholesky(op) or _dense_cholesky(op), op, "cholesky")


def _dense_cholesky(op: Any) -> Dense:
    space, matrix = op._space, op._space.working.asarray(op._fallback("cholesky"))
    try:
        factor = space.xp.linalg.cholesky(matrix)
        if known(space.xp.all(space.xp.isfinite(factor))) == 0:  # as JAX reports it
            raise np.linalg.LinAlgError
    except (np.linalg.LinAlgError, RuntimeError):  # as PyTorch reports it
        host = to_numpy(matrix)
        minor = scipy.linalg.get_lapack_funcs("potrf", (host,))(host, lower=True)[1] or op.n
        raise not_positive_definite(minor) from None
    return (Triangular if space.is_numpy else Dense)(factor, space)
