"""The tridiagonal circulant and the identity. Their closed forms are in three_taps.py."""

from __future__ import annotations

from numpy.typing import DTypeLike

from ..._arrays import Scalar, checks
from ..._operator.batching import takes_batches
from ..._operator.operator import StructuredOperator
from ..._operator.tree import Parameter
from .banded import BandedCirculant


class TridiagCirculant(BandedCirculant):
    """The circulant with three adjacent diagonals: the periodic three-point stencil.

    ::

        d u . . l
        l d u . .
        . l d u .
        . . l d u
        u . . l d

    Its eigenvalues are ``d + (l + u) cos t + 1j (u - l) sin t`` at ``t = 2 pi k / n``. With `r1`
    and `r2` the roots of ``z**2 - d z + l u``, its determinant is
    ``r1**n + r2**n - (-l)**n - (-u)**n``. Products, solves and eigenvalues take O(n), and the
    determinant O(log n).

    Parameters
    ----------
    lower, diag, upper : scalar
        ``A[i, i-1]``, ``A[i, i]`` and ``A[i, i+1]``, with indices mod n. For n = 1 and 2, the
        terms that land on one entry add.
    n : int
        The order.
    dtype : dtype, optional
        By default Python scalars give float64 or complex128, and follow an operand's precision.

    See Also
    --------
    CirculantTridiagonal : A different matrix, with a similar name.

    References
    ----------
    A. Öteles and M. Akbulak, "A single formula for integer powers of certain real circulant matrix
    of odd and even order", Gen. Math. Notes 35(2), 15-28, 2016.

    Examples
    --------
    >>> A = so.TridiagCirculant(5, -1, 2, 5)
    >>> (A**4).first_row()
    array([ 721.,  377., -316., 1118., -604.])
    >>> so.TridiagCirculant(-1, 3, -1, 10**18).slogdet().logabsdet
    np.float64(9.62423650119...e+17)
    """

    lower = Parameter[Scalar]("The entry left of the diagonal.")
    diag = Parameter[Scalar]("The entry on the diagonal.")
    upper = Parameter[Scalar]("The entry right of the diagonal.")

    _linear = ("lower", "diag", "upper")
    _cheap_spectrum = True

    @takes_batches(lower=0, diag=0, upper=0)
    def __init__(
        self, lower: Scalar, diag: Scalar, upper: Scalar, n: int, *, dtype: DTypeLike | None = None
    ) -> None:
        named = [("lower", lower), ("diag", diag), ("upper", upper)]
        (lower, diag, upper), space = checks.scalars(named, dtype)
        super().__init__(space, checks.order(n), [(-1, lower), (0, diag), (1, upper)])
        self._hold(lower=lower, diag=diag, upper=upper, n=self.n)

    def _transposed(self) -> StructuredOperator:
        return self._rebuilt(self._space, lower=self.upper, upper=self.lower)


class Identity(BandedCirculant):
    """The identity, which keeps a shifted operator structured.

    Parameters
    ----------
    n : int
        The order.
    dtype : dtype, optional
        By default float64, following the precision of whatever it meets.

    Examples
    --------
    >>> so.TridiagCirculant(-1, 2, -1, 100) - 0.5 * so.Identity(100)
    TridiagCirculant(lower=-1, diag=1.5, upper=-1, n=100)
    """

    def __init__(self, n: int, *, dtype: DTypeLike | None = None) -> None:
        super().__init__(checks.scalars([], dtype)[1], checks.order(n), [(0, 1)])
        self._hold(n=self.n)
