"""The tridiagonal matrix whose diagonals each alternate between two values."""

from __future__ import annotations

from typing import Any

from numpy.typing import DTypeLike

from ..._algebra.function import MatrixFunction
from ..._algebra.stepped import repeated_plan, taylor_plan
from ..._arrays import Array, Indices, Plan, Scalar, Space, checks, conjugate, known, namespace
from ..._arrays.numerics import nonzero, unit_of
from ..._exact.determinant import ClosedForm, Ring, lucas, lucas_u
from ..._kernels import angles
from ..._kernels.entries import levels
from ..._kernels.entries.inverses import TwoToeplitzInverse
from ..._operator.batching import takes_batches
from ..._operator.functions import Function
from ..._operator.operator import StructuredOperator
from ..._operator.tree import Parameter, same
from .base import PatternedTridiagonal
from .secular import even_couplings
from .standing_waves import StandingWaves, standing_waves
from .toeplitz import LARGEST_GRADING, TridiagToeplitz, geometric_mean

Pair = tuple[Scalar, Scalar]


def _uncancelled(root: Array, other: Array, product: Array) -> Array:
    """A root of a quadratic; from the product of the two where it is much the smaller."""
    xp = namespace(root)
    return xp.where(16 * xp.abs(root) < xp.abs(other), product / nonzero(other), root)


class TwoToeplitz(PatternedTridiagonal):
    """The tridiagonal matrix whose diagonals each alternate between two values.

    ::

        d0 u0 .  .  .
        l0 d1 u1 .  .
        .  l1 d0 u0 .
        .  .  l0 d1 u1
        .  .  .  l1 d0

    Its eigenvalues are ``(d0 + d1) / 2 + root`` for ``n // 2`` roots, then the same with minus,
    then `d0` if n is odd. Each root is ``sqrt(((d0 - d1) / 2)**2 + p0 + p1 + sqrt(p0 p1) z)``,
    with ``p0 = l0 u0`` and ``p1 = l1 u1``, at a zero `z` of a Chebyshev-like polynomial. Products,
    solves and eigenvalues take O(n), and the determinant O(log n). Matrix functions take
    O(n log n) where the eigenvectors are well conditioned.

    Parameters
    ----------
    lower, diag, upper : pair of scalars
        The first two entries of each diagonal.
    n : int
        The order.
    dtype : dtype, optional
        By default Python scalars give float64 or complex128, and follow an operand's precision.

    Examples
    --------
    >>> so.TwoToeplitz((1, 2), (3, 4), (5, 6), 3).toarray()
    array([[3., 5., 0.],
           [1., 4., 6.],
           [0., 2., 3.]])
    """

    lower = Parameter[Pair]("``A[1, 0]`` and ``A[2, 1]``.")
    diag = Parameter[Pair]("``A[0, 0]`` and ``A[1, 1]``.")
    upper = Parameter[Pair]("``A[0, 1]`` and ``A[1, 2]``.")

    _linear = ("lower", "diag", "upper")

    @takes_batches(lower=[0], diag=[0], upper=[0])
    def __init__(
        self, lower: Any, diag: Any, upper: Any, n: int, *, dtype: DTypeLike | None = None
    ) -> None:
        named = []
        for name, value in (("lower", lower), ("diag", diag), ("upper", upper)):
            if len(pair := checks.sequence(name, value)) != 2:
                raise ValueError(f"{name} must be a pair, got {len(pair)} values")
            named += [(name, item) for item in pair]
        v, space = checks.scalars(named, dtype)
        super().__init__(space, (checks.order(n),) * 2)
        self._hold(lower=tuple(v[:2]), diag=tuple(v[2:4]), upper=tuple(v[4:]), n=self.n)

    def _row_pattern(self, space: Space) -> list[list[Scalar]]:
        rows = zip(self.lower[::-1], self.diag, self.upper, strict=True)
        return [[space.scalar(value) for value in row] for row in rows]

    def _transposed(self) -> StructuredOperator:
        return self._rebuilt(self._space, lower=self.upper, upper=self.lower)

    def _closed_determinant(self) -> ClosedForm:
        m, odd = divmod(self.n, 2)

        def formula(l0: Ring, l1: Ring, d0: Ring, d1: Ring, u0: Ring, u1: Ring) -> Ring:
            p0, p1 = l0 * u0, l1 * u1
            if odd:
                return d0 and d0 * lucas_u(d0 * d1 - p0 - p1, p0 * p1, m + 1)
            if not d0 * d1:  # the two terms below would cancel to exponentially many digits
                return (-p0) ** m
            before, last, _ = lucas(d0 * d1 - p0 - p1, p0 * p1, m)
            return last + p1 * before

        return ClosedForm(formula, [*self.lower, *self.diag, *self.upper], self.n)

    def _inverse_formula(self) -> TwoToeplitzInverse:
        return TwoToeplitzInverse(self.lower, self.diag, self.upper, self.n)

    def _function_entries(self, f: Function, i: Indices, j: Indices) -> Array | None:
        return self._inverse_formula().entries(i, j) if f.exponent == -1 else None

    def _function_trace(self, f: Function) -> Scalar | None:
        return self._inverse_formula().trace() if f.exponent == -1 else None

    def _function(self, f: Function) -> StructuredOperator | None:
        is_lazy = f.action == "expm" and self._space.is_numpy
        return MatrixFunction([self], self._space, f) if is_lazy else None

    def _function_plan(self, f: Function, hook: str, space: Space) -> Plan | None:
        if not self._space.is_numpy:
            return None
        if f.action != "expm":
            return repeated_plan(self, f, hook, space)
        d0, d1 = map(self._space.scalar, self.diag)
        centred = self._rebuilt(self._space, diag=((d0 - d1) / 2, (d1 - d0) / 2))
        norm = float(centred._absolute_sums(1).max())
        return taylor_plan(centred, norm, (d0 + d1) / 2, hook, space)

    def _eigenvalue_subset(self, first: int, last: int) -> Array | None:
        if not self._space.is_numpy:
            return None
        if (uniform := self._uniform_twin()) is not None:
            return uniform._eigenvalue_subset(first, last)
        if self.n % 2 == 0:
            return None
        return levels.two_toeplitz_levels(self.diag, self.upper, self.n, levels.ranks(first, last))

    # With the even rows and columns first, the matrix is [[d0, B], [C, d1]]. Each eigenvalue of
    # C B, a "coupling", gives two of its own. All of this is in units of `_unit`.

    def _unit(self) -> Scalar:
        return unit_of(self._row_table(self._space.working))

    def _in_units(self, pair: Pair) -> list[Scalar]:
        space = self._space.working
        return [space.asarray(space.scalar(value)) / self._unit() for value in pair]

    def _symmetric_bonds(self) -> list[Scalar]:
        """The off-diagonal of the symmetric matrix that is similar to this one."""
        space = self._space.working
        return [geometric_mean(a, b, space) for a, b in zip(self.lower, self.upper, strict=True)]

    def _odd_block(self) -> TridiagToeplitz:
        """C B, for odd n."""
        (l0, l1), (u0, u1) = self._in_units(self.lower), self._in_units(self.upper)
        return TridiagToeplitz(l0 * l1, l0 * u0 + l1 * u1, u0 * u1, self.n // 2)

    def _couplings(self) -> Array | None:
        space, m = self._space.working.complex, self.n // 2
        s0, s1 = (bond / self._unit() for bond in self._symmetric_bonds())
        if m == 0:
            return space.zeros(0)
        if self.n % 2 == 0:
            return even_couplings(s0, s1, m)
        # The sign that puts them in the order of the odd block's own eigenvalues.
        product = self._odd_block()._coupling()
        s1 = space.xp.where(abs(s0 * s1 - product) <= abs(s0 * s1 + product), s1, -s1)
        anchors = ((s0 + s1) ** 2, s0 * s0 + s1 * s1, (s0 - s1) ** 2)
        return angles.cosine_curve(range(1, m + 1), m + 1, 2 * s0 * s1, anchors, space)

    def _eigenvalues(self) -> Array:
        self._reserve(11)
        if (couplings := self._couplings()) is None:
            bonds = self._symmetric_bonds()  # LAPACK does far better on the symmetric form
            return PatternedTridiagonal._eigenvalues(TwoToeplitz(bonds, self.diag, bonds, self.n))
        space, (d0, d1) = self._space.working.complex, self._in_units(self.diag)
        roots = space.xp.sqrt(((d0 - d1) / 2) ** 2 + couplings)
        mean, last = (d0 + d1) / 2, space.zeros(self.n % 2) + d0
        plus, minus, product = mean + roots, mean - roots, d0 * d1 - couplings
        pair = _uncancelled(plus, minus, product), _uncancelled(minus, plus, product)
        return self._unit() * space.xp.concat([*pair, last])

    def _is_normal(self) -> bool:
        pairs = zip((*self.lower, *self.diag), (*self.upper, *self.diag), strict=True)
        return all(same(a, conjugate(b)) for a, b in pairs)

    def _uniform_twin(self) -> TridiagToeplitz | None:
        """The same matrix, if nothing alternates."""
        pairs = (self.lower, self.diag, self.upper)
        if not all(same(*pair) for pair in pairs):
            return None
        return TridiagToeplitz(self.lower[0], self.diag[0], self.upper[0], self.n)

    def _standing_waves(self) -> StandingWaves | None:
        def build() -> StandingWaves | None:
            self._reserve(24)
            if (couplings := self._couplings()) is None:
                return None
            bonds = [complex(bond / self._unit()) for bond in self._symmetric_bonds()]
            d0, d1 = map(complex, self._in_units(self.diag))
            return standing_waves(self.lower, self.upper, self.n, bonds, (d0 - d1) / 2, couplings)

        return (
            self._cached("standing waves", build) if self._space.is_numpy and self.n > 1 else None
        )

    def _eigenvectors(self) -> tuple[Plan, Plan] | Array:
        if (waves := self._standing_waves()) is None:
            return super()._eigenvectors() if self.n > 1 else self._space.asarray([[1]])
        return waves.right.times, waves.right.transposed_times

    def _has_functions(self) -> bool:
        if self._has_sine_transform():
            return True
        return (waves := self._standing_waves()) is not None and waves.condition <= LARGEST_GRADING

    def _has_sine_transform(self) -> bool:
        """Whether functions follow from those of a TridiagToeplitz, which is the faster way."""
        if (uniform := self._uniform_twin()) is not None:
            return uniform._has_functions()
        if self.n % 2 == 0 or self.n == 1 or not self._odd_block()._has_functions():
            return False
        xp, (d0, d1), couplings = self._space.xp, self._in_units(self.diag), self._couplings()
        below, above = abs(self.lower[0]), abs(self.upper[0])
        balanced = (below <= LARGEST_GRADING * above) & (above <= LARGEST_GRADING * below)
        divisors = xp.abs(xp.concat([couplings, ((d0 - d1) / 2) ** 2 + couplings]))
        # A small divisor means nearly dependent eigenvectors, unless they are orthogonal.
        least = self._space.working.eps ** (0.9 if self._is_normal() else 0.5)
        return bool(known(balanced) and known(xp.min(divisors) > least))

    def _spectral_product(self, values: Array, space: Space, transposed: bool) -> Plan:
        xp, m, values = space.xp, self.n // 2, space.asarray(values)
        if not self._has_sine_transform() and (waves := self._standing_waves()) is not None:
            return waves.product(values, transposed)
        if (uniform := self._uniform_twin()) is not None:
            # Its eigenvalues are the same, but in descending order along their line.
            coupling = nonzero(space.asarray(uniform._coupling()))
            places = xp.real(
                (space.asarray(self._spectrum()) - space.scalar(self.diag[0])) / coupling
            )
            return uniform._spectral_product(
                xp.take(values, xp.argsort(-places)), space, transposed
            )
        if transposed:
            return self.T._spectral_product(values, space, transposed=False)
        l0, l1, d0, d1, u0, u1 = (
            space.cast(v)
            for pair in (self.lower, self.diag, self.upper)
            for v in self._in_units(pair)
        )
        couplings, half_gap = space.asarray(self._couplings()), (d0 - d1) / 2
        w = space.asarray(self._spectrum() / self._unit())
        # On the plane of one coupling, f(A) = even + odd * (A - (d0 + d1) / 2).
        plus, minus, last = values[:m], values[m : 2 * m], values[2 * m]
        even, odd = (plus + minus) / 2, (plus - minus) / nonzero(w[:m] - w[m : 2 * m])
        weights = (even - half_gap * odd, odd, (even + half_gap * odd - last) / couplings)
        within, across, round_trip = (
            self._odd_block()._spectral_product(v, space) for v in weights
        )

        def apply(x: Array) -> Array:
            x_even, x_odd = x[0::2, ...], x[1::2, ...]
            coupled = l0 * x_even[:m, ...] + u1 * x_even[1:, ...]
            y_odd, inner = within(x_odd) + across(coupled), across(x_odd) + round_trip(coupled)
            zero = xp.zeros_like(x[:1, ...])
            y_even = last * x_even + l1 * xp.concat([zero, inner]) + u0 * xp.concat([inner, zero])
            woven = xp.stack([y_even, xp.concat([y_odd, zero])], axis=1)
            return xp.reshape(woven, (-1, *x.shape[1:]))[: self.n, ...]

        return apply
