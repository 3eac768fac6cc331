"""The circulant with any few diagonals. Its closed forms are in banded.py."""

from __future__ import annotations

from typing import Any

from numpy.typing import DTypeLike

from ..._arrays import Scalar, checks
from ..._operator.batching import takes_batches
from ..._operator.tree import Parameter
from .banded import BandedCirculant


class SparseCirculant(BandedCirculant):
    """The circulant with a few nonzero diagonals, plus a constant in every entry.

    With values ``a, b`` at offsets ``0, 2``::

        a . b . .
        . a . b .
        . . a . b
        b . . a .
        . b . . a

    A product takes O(taps x n), or an FFT when that is faster. Two taps, or three equally spaced
    ones, solve in O(n) and have a closed-form determinant and exact inverse, with or without the
    constant. Other stencils solve by FFT, or in O(n) where that is faster; see :doc:`/banded`.

    Parameters
    ----------
    values : sequence of scalars
    offsets : sequence of int
        ``A[i, (i + offset) % n] += value`` for each pair. Both may be empty.
    n : int
        The order.
    constant : scalar, optional
        Added to every entry.
    dtype : dtype, optional
        By default Python scalars give float64 or complex128, and follow an operand's precision.

    References
    ----------
    A. A. J. Deli and M. A. A. Al-Yaseen, "The circulant matrices", Theorems 4.5 to 5.4.

    Examples
    --------
    >>> so.SparseCirculant([1, -2], [0, 2], 6).det(exact=True)
    49
    >>> so.SparseCirculant([-1, 2, -1], [-1, 0, 1], 4, constant=1).solve([6, 10, 10, 14])
    array([1., 2., 3., 4.])
    """

    values = Parameter[tuple[Scalar, ...]]("The values of the taps.")
    offsets = Parameter[tuple[int, ...]]("The diagonals that they lie on.")
    constant = Parameter[Scalar]("What is added to every entry.")

    _linear = ("values", "constant")

    @takes_batches(values=[0], constant=0)
    def __init__(
        self,
        values: Any,
        offsets: Any,
        n: int,
        constant: Scalar = 0,
        *,
        dtype: DTypeLike | None = None,
    ) -> None:
        values = checks.sequence("values", values)
        offsets = [checks.integer("offsets", at) for at in checks.sequence("offsets", offsets)]
        if len(values) != len(offsets):
            raise ValueError(
                f"values and offsets must have one length, got {len(values)} and {len(offsets)}"
            )
        named = [*(("values", value) for value in values), ("constant", constant)]
        (*values, constant), space = checks.scalars(named, dtype)
        super().__init__(space, checks.order(n), list(zip(offsets, values, strict=True)), constant)
        self._hold(values=tuple(values), offsets=tuple(offsets), n=self.n, constant=constant)
