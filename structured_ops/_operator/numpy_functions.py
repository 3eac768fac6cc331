"""What NumPy's functions do when they are given an operator."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import moved_axis, to_numpy
from .hooks import Hooks


def dispatch(
    func: Any, args: Sequence[Any], kwargs: dict[str, Any], is_structured: bool = True
) -> Any:
    """Take the closed form where there is one for these arguments, and the dense matrix if not."""
    handler = _HANDLERS.get(func) if is_structured else None
    if handler is not None and _accepts(handler, args, kwargs):
        result = handler(*args, **kwargs)
        if result is not NotImplemented:
            return result

    def dense(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(dense, value))
        if not isinstance(value, Hooks):
            return value
        if func in _NEED_DTYPE_ONLY:
            return np.empty(0, value._space.dtype)
        if func in _COMPARISONS:
            return np.asarray(value)
        return to_numpy(value._fallback(f"numpy's {func.__name__}"))

    converted = {name: dense(value) for name, value in kwargs.items()}
    # The undispatched function cannot come back here for an operator in some other container.
    return getattr(func, "__wrapped__", func)(*map(dense, args), **converted)


def _accepts(handler: Callable[..., Any], args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    try:
        bound = inspect.signature(handler).bind(*args, **kwargs)
    except TypeError:
        return False
    return handler in (_product, _dot) or isinstance(bound.args[0], Hooks)


def _solve(a: Any, b: Any) -> Any:
    return a.inv() @ b if isinstance(b, Hooks) else a.solve(b)


def _product(a: Any, b: Any) -> Any:
    return a @ b if isinstance(a, Hooks) else b.__rmatmul__(a)


def _dot(a: Any, b: Any) -> Any:
    if not isinstance(a, Hooks):
        return b.rdot(a)
    # On stacks, dot puts the operator's axis first.
    return moved_axis(a @ b, -2, 0) if np.ndim(b) > 2 else a.dot(b)


def _pinv(a: Any, rcond: Any = None, hermitian: bool = False, *, rtol: Any = None) -> Any:
    return a.pinv(rtol=rtol if rcond is None else rcond)


def _matrix_rank(A: Any, tol: Any = None, hermitian: bool = False, *, rtol: Any = None) -> Any:
    if tol is None:
        return A.rank(rtol=rtol)
    counts = (A.svdvals() > np.asarray(tol)[..., None]).sum(axis=-1)
    return counts if A.ndim > 2 else int(counts)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if axis is not None and tuple(np.atleast_1d(axis) % 2) != (0, 1):
        return NotImplemented
    return x.norm(ord)[..., None, None] if keepdims else x.norm(ord)


def _transpose(a: Any, axes: Any = None) -> Any:
    return a.T if axes is None or tuple(axes) in ((1, 0), (-1, -2)) else NotImplemented


def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1, dtype: Any = None) -> Any:
    total = a.diagonal(offset if axis1 % 2 == 0 else -offset).sum(-1) if offset else a.trace()
    return total if dtype is None else total.astype(dtype)


def _matrix_power(a: Any, n: Any) -> Any:
    if not isinstance(n, (int, np.integer)):
        raise TypeError(f"the exponent must be an integer, got {n!r}")
    return a**n


def _svd(
    a: Any, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False
) -> Any:
    if not compute_uv:
        return a.svdvals()
    return NotImplemented if full_matrices and a.shape[-2] != a.n else a.svd()


def _lstsq(a: Any, b: Any, rcond: float | None = None) -> Any:
    """NumPy also returns the squared residuals, the rank and the singular values."""
    rtol = a._space.eps if rcond is not None and rcond < 0 else rcond
    x, rank = a.lstsq(b) if rtol is None else a.pinv(rtol=rtol) @ b, a.rank(rtol=rtol)
    squares = np.atleast_1d((abs(a @ x - b) ** 2).sum(axis=0))
    return x, squares if rank == a.shape[1] < a.shape[0] else squares[:0], rank, a.svdvals()


def _eigh(a: Any, UPLO: str = "L") -> Any:
    return a.eigh() if a._hermitian_verdict() else NotImplemented  # NumPy reads one triangle


def _cholesky(a: Any, *, upper: bool = False) -> Any:
    if not a._hermitian_verdict():
        return NotImplemented
    return a.cholesky().H if upper else a.cholesky()


_HANDLERS: dict[Any, Callable[..., Any]] = {
    np.linalg.det: lambda a: a.det(),
    np.linalg.slogdet: lambda a: a.slogdet(),
    np.linalg.inv: lambda a: a.inv(),
    np.linalg.pinv: _pinv,
    np.linalg.solve: _solve,
    np.linalg.eig: lambda a: a.eig(),
    np.linalg.eigvals: lambda a: a.eigvals(),
    np.linalg.eigvalsh: lambda a, UPLO="L": a.eigvalsh(),
    np.linalg.eigh: _eigh,
    np.linalg.svd: _svd,
    np.linalg.cholesky: _cholesky,
    np.linalg.lstsq: _lstsq,
    np.linalg.svdvals: lambda x: x.svdvals(),
    np.linalg.matrix_power: _matrix_power,
    np.linalg.matrix_rank: _matrix_rank,
    np.linalg.norm: _norm,
    np.linalg.matrix_norm: lambda x, *, keepdims=False, ord="fro": _norm(x, ord, None, keepdims),
    np.linalg.cond: lambda x, p=None: x.cond(p),
    np.linalg.matmul: _product,
    np.dot: _dot,
    np.transpose: _transpose,
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: math.prod(a.shape) if axis is None else a.shape[axis],
    **dict.fromkeys([np.matrix_transpose, np.linalg.matrix_transpose], lambda x: x.T),
    np.trace: _trace,
    np.linalg.trace: lambda x, *, offset=0, dtype=None: _trace(x, offset, dtype=dtype),
    **dict.fromkeys(
        [np.diagonal, np.linalg.diagonal],
        lambda a, offset=0: a.diagonal(offset),
    ),
    np.diag: lambda v, k=0: v.diagonal(k),
}

# These others do not read an array with more dimensions as a stack of matrices.
FOR_STACKS = _HANDLERS.keys() - {
    *(np.diag, np.diagonal, np.dot, np.trace, np.transpose),
    *(np.linalg.lstsq, np.linalg.norm),
}

_NEED_DTYPE_ONLY = {np.iscomplexobj, np.isrealobj, np.result_type, np.common_type}

# Comparing with an array asks for the entries as plainly as np.asarray does, so it does not warn.
_COMPARISONS = {np.allclose, np.isclose, np.array_equal, np.array_equiv}
