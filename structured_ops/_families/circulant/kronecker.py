"""Kronecker products and sums of circulants."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .base import CirculantBase
from .expressions import kronecker
from .general import MultilevelCirculant, from_expression


def kron(*factors: CirculantBase) -> MultilevelCirculant:
    """Return the Kronecker product of circulants, as `numpy.kron` orders it.

    Each factor acts along its own axis of the grid, the first along the first.

    Examples
    --------
    >>> so.kron(so.Circulant([1, 2]), so.Circulant([1, 0, 3])).first_column()
    array([1., 0., 3., 2., 0., 6.])
    """
    return _kronecker("kron", factors)


def kronsum(*terms: CirculantBase) -> MultilevelCirculant:
    """Return the Kronecker sum of circulants: ``kron(A, I) + kron(I, B)`` for two.

    Each term acts along its own axis of the grid, the first along the first.
    `scipy.sparse.kronsum` takes its arguments in the opposite order.

    Examples
    --------
    >>> laplacian = so.kronsum(*(so.TridiagCirculant(1, -2, 1, n) for n in (8, 16, 32)))
    >>> laplacian.grid, laplacian.rank()
    ((8, 16, 32), 4095)
    """
    return _kronecker("kronsum", terms)


def _kronecker(action: str, operands: Sequence[Any]) -> Any:
    if not operands or not all(isinstance(op, CirculantBase) for op in operands):
        names = ", ".join(type(op).__name__ for op in operands) or "none"
        raise TypeError(f"{action} takes one or more circulant operators, got {names}")
    result = operands[0]
    for op in operands[1:]:
        expression = kronecker(result, op, summed=action == "kronsum")
        joined = from_expression(
            expression, result.grid + op.grid, result._space.promote(op._space)
        )
        result = joined._made_by(action, [result, op])
    return result
