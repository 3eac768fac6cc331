"""Kronecker products and sums."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, overload

from .._algebra.kronecker import Kronecker, KroneckerSum, Tensor
from .._arrays import checks, common_space
from .._families.banded.diagonal import Diagonal
from .._families.circulant.base import CirculantBase
from .._families.circulant.general import MultilevelCirculant
from .._operator.operator import StructuredOperator
from .._operator.seam import batches
from .chains import expression_of, remembered
from .circulants import from_form
from .conversion import asoperator


@overload
def kron(*factors: CirculantBase) -> MultilevelCirculant: ...
@overload
def kron(*factors: Any) -> StructuredOperator: ...
def kron(*factors: Any) -> Any:
    """Return the Kronecker product, as `numpy.kron` orders it.

    Each factor acts along its own axis of the grid, the first along the first. Every method comes
    from those of the factors. That of circulants is a `MultilevelCirculant`.

    Parameters
    ----------
    *factors : operators, or whatever `asoperator` takes

    Examples
    --------
    >>> so.kron(so.Circulant([1, 2]), so.Circulant([1, 0, 3])).first_column()
    array([1., 0., 3., 2., 0., 6.])
    >>> L = so.TridiagToeplitz(-1, 2, -1, 2)
    >>> so.kron(L, L).solve(np.ones(4))
    array([1., 1., 1., 1.])
    """
    return _joined(Kronecker, factors)


@overload
def kronsum(*terms: CirculantBase) -> MultilevelCirculant: ...
@overload
def kronsum(*terms: Any) -> StructuredOperator: ...
def kronsum(*terms: Any) -> Any:
    """Return the Kronecker sum of square matrices: ``kron(A, I) + kron(I, B)`` for two.

    Each term acts along its own axis of the grid, the first along the first.
    `scipy.sparse.kronsum` takes its arguments in the opposite order. Solves, the spectrum and
    functions come from the terms' eigenvectors. That of circulants is a `MultilevelCirculant`.
    With periodic, Dirichlet and Neumann axes, and at most one other that is banded, it is a fast
    Poisson solver; see :doc:`/grids`.

    Parameters
    ----------
    *terms : operators, or whatever `asoperator` takes

    Examples
    --------
    >>> laplacian = so.kronsum(*(so.TridiagCirculant(1, -2, 1, n) for n in (8, 16, 32)))
    >>> laplacian.grid, laplacian.rank()
    ((8, 16, 32), 4095)
    >>> L = so.TridiagToeplitz(-1, 2, -1, 2)
    >>> so.kronsum(L, L).solve(np.ones(4))
    array([0.5, 0.5, 0.5, 0.5])
    """
    return _joined(KroneckerSum, terms)


def _joined(kind: type[Tensor], given: Sequence[Any]) -> Any:
    if not given:
        raise TypeError(f"{kind._action} takes one or more operators, got none")
    operands = [asoperator(op) for op in given]
    if len(operands) > 1 and any(op.ndim > 2 for op in operands):
        return batches.combined(kind._action, *operands)
    if kind._is_summed and any(op.shape[-2] != op.n for op in operands):
        raise ValueError(
            f"kronsum takes square matrices, got shapes {[op.shape for op in operands]}"
        )
    if len(operands) == 1:
        return operands[0]
    space = common_space([op._space for op in operands])
    parts = [part for op in operands for part in (op._subtrees if type(op) is kind else [op])]
    result: Any = kind(parts, space)
    checks.order(max(result.shape), "the order of the result")
    if all(isinstance(op, CirculantBase) for op in parts):
        result = from_form(result)
    elif all(isinstance(op, Diagonal) or op._scalar() is not None for op in parts):
        result = Diagonal(result._diagonal(), dtype=space)
    return remembered(result, kind([expression_of(op) for op in operands], space))
