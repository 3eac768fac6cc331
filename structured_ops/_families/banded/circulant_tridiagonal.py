"""The symmetric tridiagonal matrix that is a permuted left circulant."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..._arrays import Array, Indices, Plan, Scalar, Space, checks, known, rowwise
from ..._arrays.numerics import exact_sum, log_product, mirrored, nonzero, phase, unit_of
from ..._exact.determinant import ClosedForm, Ring
from ..._exact.wide import wide
from ..._kernels import angles, recurrence
from ..._kernels.entries import circulants, levels
from ..._kernels.fourier import fft, ifft
from ..._operator.batching import takes_batches
from ..._operator.functions import Function
from ..._operator.operator import StructuredOperator
from ..._operator.planning import SOLVE, planned
from ..._operator.tree import Parameter
from ..circulant.tridiagonal import TridiagCirculant
from .base import PatternedTridiagonal

_LARGEST_IMBALANCE = 1e6  # the square of the eigenvectors' condition number


class CirculantTridiagonal(PatternedTridiagonal):
    """The symmetric tridiagonal matrix with off-diagonal ``b, a, b, a, ...`` and two end entries.

    For n = 4 and n = 5::

        a b . .        a b . . .
        b . a .        b . a . .
        . a . b        . a . b .
        . . b a        . . b . a
                       . . . a b

    It is not a circulant, but in the order ``0, 2, 4, ..., 5, 3, 1`` it is a left circulant. Its
    determinant is ``(-1)**((n - 1) // 2) * (a**n - (-b)**n)``. Eigenvalue 0 is ``a + b``, and for
    even n eigenvalue ``n / 2`` is ``a - b``. For ``0 < k < n / 2``, eigenvalues ``k`` and ``n - k``
    are plus and minus ``sqrt(a**2 + b**2 + 2 a b cos(2 pi k / n))``. Products, solves and
    eigenvalues take O(n), and matrix functions O(n log n).

    Parameters
    ----------
    a, b : scalar
    n : int
        The order. For n = 1 the matrix is ``a + b``.
    dtype : dtype, optional
        By default Python scalars give float64 or complex128, and follow an operand's precision.

    See Also
    --------
    TridiagCirculant : The periodic three-point stencil.

    References
    ----------
    E. Kılıç and A. Yalçıner, "Explicit spectrum of a circulant-tridiagonal matrix with
    applications".

    Examples
    --------
    >>> so.CirculantTridiagonal(2, 1, 5).det(exact=True)
    33
    """

    a = Parameter[Scalar]("The first entry of the diagonal.")
    b = Parameter[Scalar]("The first entry of the off-diagonal.")

    _linear = ("a", "b")
    _cheap_spectrum = True

    @takes_batches(a=0, b=0)
    def __init__(self, a: Scalar, b: Scalar, n: int, *, dtype: DTypeLike | None = None) -> None:
        (a, b), space = checks.scalars([("a", a), ("b", b)], dtype)
        super().__init__(space, (checks.order(n),) * 2)
        self._hold(a=a, b=b, n=self.n)

    def _row_pattern(self, space: Space) -> list[list[Scalar]]:
        a, b = space.scalar(self.a), space.scalar(self.b)
        return [[a, 0, b], [b, 0, a]]

    def _cut(self, row: list[Scalar], side: int) -> list[Scalar]:
        return super()._cut([row[0], row[1] + row[side], row[2]], side)  # reflected at the end

    def _transposed(self) -> StructuredOperator:
        return self

    # In the order `_path`, frequency k of the product is mu[k] times frequency -k of the operand,
    # where mu is the spectrum of `_ring`.

    @property
    def _ring(self) -> TridiagCirculant:
        space: Any = self._space
        return self._cached(
            "ring", lambda: TridiagCirculant(0, self.a, self.b, self.n, dtype=space)
        )

    def _path(self) -> tuple[Indices, Indices]:
        """The order 0, 2, 4, ..., 5, 3, 1, and its inverse."""
        i, n = np.arange(self.n), self.n
        return np.minimum(2 * i, 2 * (n - i) - 1), self._places(i)

    def _places(self, i: Indices) -> Indices:
        return np.where(i % 2, self.n - 1 - i // 2, i // 2)

    def _function_entries(self, f: Function, i: Indices, j: Indices) -> Array | None:
        if f.exponent is None:
            return None
        places = self._places(i), self._places(j)
        return circulants.left_circulant_power(self.a, self.b, self.n, f.exponent, *places)

    def _function_trace(self, f: Function) -> Scalar | None:
        if f.exponent != -1:
            return None
        a, b = wide(self.a), wide(self.b)  # the other eigenvalues cancel in pairs
        return (1 / (a + b) if self.n % 2 else 2 * a / (a * a - b * b)).rounded()

    def _eigenvalue_subset(self, first: int, last: int) -> Array | None:
        if not self._space.is_numpy or self._space.is_complex:
            return None
        return levels.left_circulant_levels(self.a, self.b, self.n, levels.ranks(first, last))

    def _eigenvector_subset(self, first: int, last: int) -> Array | None:
        space, n = self._space, self.n
        if not space.is_numpy or space.is_complex or not levels.are_few(first, last, n):
            return None
        vectors = levels.left_circulant_vectors(self.a, self.b, n, levels.ranks(first, last))
        return vectors[self._path()[1]]

    @planned
    def _solve(self, space: Space) -> Plan:
        if not space.is_numpy or self.n == 1:
            return self._spectral_solver(space)
        # A row gives the neighbour with the larger coefficient from the other one. The rows of one
        # parity do so going up, and the others coming down.
        n, a, b = self.n, space.scalar(self.a), space.scalar(self.b)
        larger, smaller, parity = (a, b, 1) if abs(a) >= abs(b) else (b, a, 0)
        top = n - 1 - (n + parity) % 2
        legs = [
            (range(parity, n - 1, 2), range(parity + 1, n, 2)),
            (range(top + 1, n),) * 2,
            (range(top, 0, -2), range(top - 1, -1, -2)),
            (range(parity),) * 2,
        ]
        stage = recurrence.Stage(1 / larger, -smaller / larger, 0, [leg for leg in legs if leg[0]])
        return recurrence.solver([stage], space, lambda: self._spectral_solver(space))

    def _spectral_solver(self, space: Space) -> Plan:
        (path, places), solve = self._path(), self._ring._plan(SOLVE, space)
        return lambda b: space.take(solve(space.take(b, path)), -places % self.n)

    def _closed_determinant(self) -> ClosedForm:
        n = self.n

        def formula(a: Ring, b: Ring) -> Ring:
            # The powers can be equal only if a / b is 1, -1, 1j or -1j.
            vanishing = a ** (n % 4 + 4) - (-b) ** (n % 4 + 4)
            return vanishing and (-1) ** ((n - 1) // 2 % 2) * (a**n - (-b) ** n)

        return ClosedForm(formula, [self.a, self.b], n)

    def _slogdet(self) -> tuple[Scalar, Scalar]:
        sign, logarithm = log_product(self._ring._spectrum())
        return (-1) ** ((self.n - 1) // 2 % 2) * sign, logarithm

    def _eigenvalues(self) -> Array:
        space, n = self._space.working, self.n
        ends = space.stack([space.scalar(exact_sum([self.a, self.b], [1, s])) for s in (1, -1)])
        unit = unit_of(ends)
        a, b = space.scalar(self.a) / unit, space.scalar(self.b) / unit
        anchors = ((ends[0] / unit) ** 2, a * a + b * b, (ends[1] / unit) ** 2)
        roots = angles.cosine_curve(range(2, n, 2), n, 2 * a * b, anchors, space)
        if not space.is_numpy:
            roots = unit * space.xp.sqrt(roots)
            return space.xp.concat([ends[:1], roots, ends[1 : 2 - n % 2], -space.xp.flip(roots)])
        spectrum = np.empty(n, complex)  # filled in place, which halves the time
        spectrum[n // 2], spectrum[0] = ends[1], ends[0]
        spectrum[1 : len(roots) + 1] = np.multiply(np.sqrt(roots, out=roots), unit, out=roots)
        spectrum[n - len(roots) :] = np.negative(roots, out=roots)[::-1]
        return spectrum

    def _is_normal(self) -> bool:
        return not self._space.is_complex

    def _singular_values(self) -> Array:
        return self._ring._singular_spectrum()

    def _singular_range(self) -> tuple[Scalar, Scalar]:
        return self._ring._singular_range()

    def _is_singular(self, rtol: float) -> bool | None:
        return self._ring._is_singular(rtol)

    def _eigenvectors(self) -> tuple[Plan, Plan]:
        # Eigenvector k has the frequencies k and -k, in the ratio mu[k] : eigenvalue k.
        home, (path, places), k = self._space.working.complex, self._path(), np.arange(self.n)
        xp, alone = home.xp, home.mask(2 * k % self.n == 0)
        own, other = self._ring._spectrum(), self._spectrum()
        size = xp.hypot(xp.abs(own), xp.abs(other))
        own = alone + (1 - alone) * own / nonzero(size)
        other = (1 - alone) * xp.where(size == 0, xp.ones_like(other), other / nonzero(size))

        if not self._space.is_complex:  # this phase makes the two conjugate, and the vector real
            turn = xp.where(
                own * other == 0, xp.ones_like(own), 1 / xp.sqrt(phase(nonzero(own * other)))
            )
            own, other = turn * own, turn * other

        def forward(x: Array) -> Array:
            space = Space.of(x)
            kept, moved = (rowwise(space.asarray(part), x) * x for part in (own, other))
            return space.take(ifft(kept + space.take(moved, -k % self.n)), places) * math.sqrt(
                self.n
            )

        def transposed(x: Array) -> Array:
            space = Space.of(x)
            waves = ifft(space.take(x, path)) * math.sqrt(self.n)
            return _mix(space.asarray(own), space.asarray(other), waves)

        return forward, transposed

    def _has_functions(self) -> bool:
        if self._is_normal():
            return True
        sizes = self._ring._singular_spectrum()
        return bool(known(self._space.xp.all(sizes <= _LARGEST_IMBALANCE * mirrored(sizes))))

    def _function_weights(self, values: Array) -> tuple[Array, Array]:
        """f(H) takes frequency k from itself and from -k, by the even and the odd part of f."""
        w = self._spectrum()
        space, opposite = Space.of(values), mirrored(values)
        ratios = space.asarray(self._ring._spectrum() / nonzero(w))
        return (values + opposite) / 2, (values - opposite) / 2 * ratios

    def _spectral_product(self, values: Array, space: Space, transposed: bool) -> Plan:
        (path, places), (even, odd) = (
            self._path(),
            map(space.asarray, self._function_weights(values)),
        )
        return lambda x: space.take(ifft(_mix(even, odd, fft(space.take(x, path)))), places)

    def _spectral_diagonal(self, values: Array) -> Array:
        even, odd = self._function_weights(values)
        space = Space.of(even)
        return space.xp.sum(even) / self.n + space.take(ifft(odd), 2 * self._path()[1] % self.n)


def _mix(own: Array, other: Array, waves: Array) -> Array:
    """own[k] * waves[k] + other[k] * waves[-k]."""
    n = waves.shape[0]
    opposite = Space.of(waves).take(waves, -np.arange(n) % n)
    return rowwise(own, waves) * waves + rowwise(other, waves) * opposite
