"""The array API's linear algebra functions, for operators and arrays alike.

An operator takes its closed form, and an array goes to its own namespace, so one code path serves
both.

>>> from structured_ops import linalg
>>> A = so.Circulant([2, 1, 0])
>>> np.allclose(linalg.solve(A, [5, 5, 8]), linalg.solve(A.toarray(), [5, 5, 8]))
True
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, overload

from scipy.sparse.linalg import LinearOperator

from ._arrays import Array, Space, checks, is_foreign, namespace
from ._arrays.numerics import SlogdetResult
from ._arrays.types import Complexes, EighResult, EigResult, Number, Numbers, Reals, SVDResult
from ._operator import indexing
from ._operator.operator import StructuredOperator
from ._operator.seam import rules

__all__ = [
    "cholesky",
    "det",
    "diagonal",
    "eig",
    "eigh",
    "eigvals",
    "eigvalsh",
    "inv",
    "lstsq",
    "matmul",
    "matrix_norm",
    "matrix_power",
    "matrix_rank",
    "matrix_transpose",
    "pinv",
    "slogdet",
    "solve",
    "svd",
    "svdvals",
    "trace",
]


def _dense(name: str, x: Any, *args: Any, **kwargs: Any) -> Any:
    if isinstance(x, LinearOperator):
        raise TypeError(f"{name} takes a StructuredOperator or an array, got {type(x).__name__}")
    x = x if is_foreign(x) else checks.as_numpy("x", x)
    return getattr(namespace(x).linalg, name)(x, *args, **kwargs)


def det(x: Any, /) -> Number:
    """Return the determinant."""
    return x.det() if isinstance(x, StructuredOperator) else _dense("det", x)


def slogdet(x: Any, /) -> SlogdetResult:
    """Return the sign and the log of the modulus of the determinant."""
    return (
        x.slogdet() if isinstance(x, StructuredOperator) else SlogdetResult(*_dense("slogdet", x))
    )


@overload
def inv(x: StructuredOperator, /) -> StructuredOperator: ...
@overload
def inv(x: object, /) -> Array: ...
def inv(x: Any, /) -> Any:
    """Return the inverse."""
    return x.inv() if isinstance(x, StructuredOperator) else _dense("inv", x)


@overload
def pinv(x: StructuredOperator, /, *, rtol: float | None = None) -> StructuredOperator: ...
@overload
def pinv(x: object, /, *, rtol: float | None = None) -> Array: ...
def pinv(x: Any, /, *, rtol: float | None = None) -> Any:
    """Return the pseudoinverse, dropping singular values up to `rtol` times the largest."""
    return x.pinv(rtol=rtol) if isinstance(x, StructuredOperator) else _dense("pinv", x, rtol=rtol)


def solve(x1: Any, x2: Any, /) -> Any:
    """Return the solution of ``x1 @ x = x2``."""
    if not isinstance(x1, StructuredOperator):
        return _dense("solve", x1, x2)
    return x1.inv() @ x2 if isinstance(x2, LinearOperator) else x1.solve(x2)


@overload
def matrix_power(x: StructuredOperator, n: int, /) -> StructuredOperator: ...
@overload
def matrix_power(x: object, n: int, /) -> Array: ...
def matrix_power(x: Any, n: int, /) -> Any:
    """Return an integer power."""
    n = checks.integer("n", n)
    return x**n if isinstance(x, StructuredOperator) else _dense("matrix_power", x, n)


def matmul(x1: Any, x2: Any, /) -> Any:
    """Return the matrix product."""
    if isinstance(x1, LinearOperator):
        return x1 @ x2
    return x2.__rmatmul__(x1) if isinstance(x2, LinearOperator) else _dense("matmul", x1, x2)


@overload
def matrix_transpose(x: StructuredOperator, /) -> StructuredOperator: ...
@overload
def matrix_transpose(x: object, /) -> Array: ...
def matrix_transpose(x: Any, /) -> Any:
    """Return the transpose."""
    return x.T if isinstance(x, LinearOperator) else _dense("matrix_transpose", x)


def matrix_norm(x: Any, /, *, keepdims: bool = False, ord: float | str | None = "fro") -> Any:
    """Return a matrix norm."""
    if not isinstance(x, StructuredOperator):
        return _dense("matrix_norm", x, keepdims=keepdims, ord=ord)
    norm: Any = x.norm(ord)
    return norm[..., None, None] if keepdims else norm


def matrix_rank(x: Any, /, *, rtol: float | None = None) -> Array:
    """Return the number of singular values above `rtol` times the largest."""
    if isinstance(x, StructuredOperator):
        return x.rank(rtol=rtol)
    return _dense("matrix_rank", x, rtol=rtol)


def svdvals(x: Any, /) -> Reals:
    """Return the singular values, descending."""
    return x.svdvals() if isinstance(x, StructuredOperator) else _dense("svdvals", x)


def eigvals(x: Any, /) -> Complexes:
    """Return the eigenvalues, always complex."""
    return x.eigvals() if isinstance(x, StructuredOperator) else _complex(_dense("eigvals", x))


def eigvalsh(x: Any, /, *, subset_by_index: Sequence[int] | None = None) -> Reals:
    """Return the eigenvalues of a Hermitian matrix, real and ascending."""
    if isinstance(x, StructuredOperator):
        return x.eigvalsh(subset_by_index=subset_by_index)
    w = _dense("eigvalsh", x)
    return w[..., _subset(subset_by_index, w)]


def eigh(x: Any, /, *, subset_by_index: Sequence[int] | None = None) -> tuple[Array, Any]:
    """Return the eigenvalues of a Hermitian matrix, ascending, and its eigenvectors."""
    if isinstance(x, StructuredOperator):
        return x.eigh(subset_by_index=subset_by_index)
    w, vectors = _dense("eigh", x)
    kept = _subset(subset_by_index, w)
    return EighResult(w[..., kept], vectors[..., kept])


def _subset(pair: Sequence[int] | None, w: Array) -> slice:
    first, last = indexing.subset(pair, w.shape[-1])
    return slice(first, last + 1)


def svd(x: Any, /) -> tuple[Any, Array, Any]:
    """Return the reduced singular value decomposition: U, S and Vh."""
    if isinstance(x, StructuredOperator):
        return x.svd()
    return SVDResult(*_dense("svd", x, full_matrices=False))


def cholesky(x: Any, /, *, upper: bool = False) -> Any:
    """Return the lower Cholesky factor, or its adjoint."""
    if not isinstance(x, StructuredOperator):
        return _dense("cholesky", x, upper=upper)
    return x.cholesky().H if upper else x.cholesky()


def lstsq(x1: Any, x2: Any, /, *, damp: float = 0.0) -> Any:
    """Return the x of least norm that minimises ``|x1 @ x - x2|**2 + damp**2 * |x|**2``."""
    return rules.asoperator(x1).lstsq(x2, damp=damp)


def eig(x: Any, /) -> tuple[Array, Any]:
    """Return the eigenvalues and the eigenvectors, always complex."""
    if isinstance(x, StructuredOperator):
        return x.eig()
    w, vectors = _dense("eig", x)
    return EigResult(_complex(w), _complex(vectors))


def trace(x: Any, /, *, offset: int = 0, dtype: Any = None) -> Number:
    """Return the sum of a diagonal."""
    if not isinstance(x, StructuredOperator):
        return _dense("trace", x, offset=offset, dtype=dtype)
    total = x._space.xp.sum(x.diagonal(offset), axis=-1) if offset else x.trace()
    return total if dtype is None else x._space.xp.astype(total, dtype)


def diagonal(x: Any, /, *, offset: int = 0) -> Numbers:
    """Return a diagonal: above the main one for a positive `offset`."""
    if not isinstance(x, StructuredOperator):
        return _dense("diagonal", x, offset=offset)
    return x.diagonal(offset)


def _complex(x: Array) -> Array:
    return Space.of(x).complex.asarray(x)
