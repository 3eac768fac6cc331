"""The public methods of every operator. They check and cast; the hooks do the mathematics."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NoReturn, Self, overload

import numpy as np
import scipy
from numpy.typing import DTypeLike, NDArray

from .._arrays import Array, Scalar, Space, checks, is_foreign, is_tracked, to_numpy
from .._arrays.limits import check_dense, check_length
from .._arrays.numerics import SlogdetResult, negligible, phase
from .._arrays.types import Complexes, Number, Numbers, NumPyLike, Operand, Real, Reals
from .._exact.determinant import ClosedForm
from .._kernels.plans import SOLVE
from . import functions, indexing, numpy_functions
from .algebra import SetOnce
from .arithmetic import Arithmetic
from .describe import describe
from .exactness import exact_value, uniform
from .history import FORMAT, SPECIAL_ACTIONS, Step, perform, restore
from .product_determinant import is_product, slogdet_from_factors


class StructuredOperator(Arithmetic):
    """A matrix that is never stored, with closed forms for its linear algebra.

    This is the base of every operator in the package, and a `scipy.sparse.linalg.LinearOperator`.
    Operators are immutable, and threads may share them. Where no structured method exists, a
    method uses the dense matrix and emits `DenseFallbackWarning`.

    A subclass defines ``_product(self, x)``, and any of ``_transposed_product(self, x)``,
    ``_solve(self, b)`` and ``_eigenvalues(self)``; see :doc:`/extending`.

    Parameters
    ----------
    dtype : dtype
        float32, float64, complex64 or complex128.
    shape : tuple of int
        The numbers of rows and columns.

    Examples
    --------
    >>> A = so.Circulant([2, 1, 0])
    >>> isinstance(A, so.StructuredOperator)
    True
    >>> A @ [1, 2, 3]
    array([5., 5., 8.])
    """

    _call: Step | None = None  # how a subclass from outside the package was constructed

    if not TYPE_CHECKING:
        shape, dtype = SetOnce(), SetOnce()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls._name = cls.__name__
        if cls.__module__.startswith("structured_ops._"):
            cls._family = cls

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        self = object.__new__(cls)
        if cls._family is not cls:
            self._call = Step(cls, (), *_snapshot(args), **_snapshot(kwargs))
        return self

    def __init__(self, dtype: DTypeLike | Space, shape: tuple[int, int]) -> None:
        space = dtype if isinstance(dtype, Space) else Space(checks.floating_dtype(dtype))
        if len(shape) != 2:
            raise ValueError(f"shape must be a pair, got {shape!r}")
        super().__init__(space.dtype, tuple(checks.order(size, "shape") for size in shape))
        self.__dict__["dtype"] = space.native_dtype
        self._space, self._vector_shape = space, (self.shape[1],)
        self._cache, self._ready_products, self._ready_solves = {}, {}, {}
        self._hold()

    @cached_property
    def n(self) -> int:
        """The number of columns, which is the order of a square matrix."""
        return self.shape[1]

    # Value semantics

    def _step(self) -> Step:
        own = self._history is None and not self._rounded
        return self._call if own and self._call is not None else super()._step()

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT, self._step().records())

    def __copy__(self) -> Self:
        return self._clone()

    def __deepcopy__(self, memo: Any) -> Self:
        return self.__copy__()  # nothing in an operator can change

    def __repr__(self) -> str:
        return describe(self._call or self._definition())

    # Transposes and powers

    def __pow__(self, p: complex | Fraction) -> StructuredOperator:
        self._require_square("a power")
        if not checks.is_scalar(p):
            return NotImplemented
        if is_tracked(p):
            raise TypeError("p cannot be differentiated or traced; write (A.logm() * p).expm()")
        if not isinstance(p, int):
            (p,), _ = checks.scalars([("p", to_numpy(p) if is_foreign(p) else p)])
        if p.real < 0 or p.imag:
            self._require_invertible(None)
        if p.imag == 0 and p.real == (whole := math.floor(p.real)):
            result = self._whole_power(whole)
            return result if result is self else result._made_by("__pow__", [self], whole)
        return self._apply_function(functions.principal_power(p, self._rtol))

    def _whole_power(self, p: int) -> StructuredOperator:
        if p == 0:
            return perform("Identity", (), [self.shape[0]], {"dtype": self._space})
        return self if p == 1 else self._power(p)

    def transpose(self) -> StructuredOperator:
        """Return the transpose, also available as ``A.T``."""
        return self._cached("T", lambda: self._transposed()._made_by("transpose", [self]))

    def conj(self) -> StructuredOperator:
        """Return the complex conjugate."""
        if not self._space.is_complex:
            return self
        return self._conjugated()._made_by("conj", [self])

    def adjoint(self) -> StructuredOperator:
        """Return the conjugate transpose, also available as ``A.H``."""
        return self._cached("H", lambda: self.T.conj())

    _transpose, _adjoint = transpose, adjoint

    @property
    def T(self) -> StructuredOperator:
        """The transpose."""
        return self.transpose()

    @property
    def H(self) -> StructuredOperator:
        """The conjugate transpose."""
        return self.adjoint()

    # Solves and functions

    @overload
    def solve(self, b: NumPyLike, *, rtol: float | None = None) -> Numbers: ...
    @overload
    def solve(self, b: Operand, *, rtol: float | None = None) -> Operand: ...
    def solve(self, b: Any, *, rtol: float | None = None) -> Any:
        """Solve ``A @ x = b``.

        Parameters
        ----------
        b : array_like, shape (n,), (n, k) or (..., n, k)
            The right-hand sides.
        rtol : float, optional
            The threshold of `is_singular`.

        Returns
        -------
        array
            `x`, with the shape of `b`.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix is singular.
        """
        if rtol is None and type(b) is np.ndarray and b.shape == self._vector_shape:
            plan = self._ready_solves.get(b.dtype)
            if plan is not None:
                return plan(b)
        self._require_square("solve")
        b, space = self._operand("b", b, SOLVE)
        self._require_invertible(rtol)
        if space.is_numpy and rtol is None:
            self._ready_solves[space.dtype] = self._plan(SOLVE, space)
        return self._apply(SOLVE, b, space)

    def inv(self) -> StructuredOperator:
        """Return the inverse, an operator that costs what `solve` costs.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix is singular.
        """
        self._require_square("inv")
        self._require_invertible(None)
        return self._power(-1)._made_by("inv", [self])

    def pinv(self, *, rtol: float | None = None) -> StructuredOperator:
        """Return the Moore-Penrose pseudoinverse.

        Singular values up to `rtol` times the largest are dropped. The default is that of
        `is_singular`.
        """
        threshold = checks.tolerance(rtol, self._rtol)
        if self.shape[0] != self.shape[1] or self._singular_verdict(threshold) is not False:
            result = self._pseudoinverse(threshold)
        elif rtol is None:
            return self.inv()
        else:
            result = self._power(-1)
        return result._made_by("pinv", [self], rtol=threshold)

    def expm(self) -> StructuredOperator:
        """Return the matrix exponential."""
        return self._apply_function(functions.EXPONENTIAL)

    def sqrtm(self) -> StructuredOperator:
        """Return the principal square root: real if it is real, and complex if not."""
        return self._apply_function(functions.square_root(self._rtol))

    def logm(self) -> StructuredOperator:
        """Return the principal logarithm: real if it is real, and complex if not.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix is singular.
        """
        self._require_square("logm")
        self._require_invertible(None)
        return self._apply_function(functions.logarithm(self._rtol))

    def funm(self, f: Callable[[Array], Array]) -> StructuredOperator:
        """Return ``f(A)``, for `f` that maps an array of eigenvalues element by element.

        `f` must take complex arrays, unless the operator lives in NumPy, its eigenvalues are real
        and `f` is finite on them.
        """
        if not callable(f):
            raise TypeError(f"f must be callable, got {type(f).__name__}")
        return self._apply_function(functions.from_callable(f, self._rtol))

    def _apply_function(self, f: functions.Function) -> StructuredOperator:
        self._require_square(f.action)
        return self._function(f)._made_by(f.action, [self], *f.arguments)

    def is_singular(self, *, rtol: float | None = None, exact: bool = False) -> bool:
        """Return whether the smallest singular value is at most `rtol` times the largest.

        Parameters
        ----------
        rtol : float, optional
            The default is the rounding error of the spectrum: ``4 * eps`` for a closed form, and
            ``max(4, log2(n)) * eps`` for an FFT or a dense matrix.
        exact : bool, optional
            Decide in rational arithmetic, with no tolerance.
        """
        self._require_square("is_singular")
        if exact:
            if rtol is not None:
                raise ValueError(f"rtol must be None with exact=True, got {rtol}")
            return exact_value(self).is_singular
        verdict = self._singular_verdict(checks.tolerance(rtol, self._rtol))
        if verdict is None:
            raise TypeError("is_singular needs values, and the parameters are being traced")
        return verdict

    def _singular_verdict(self, rtol: float) -> bool | None:
        if rtol != self._rtol:
            return self._is_singular(rtol)
        return self._cached("singular", lambda: self._is_singular(rtol))

    def _require_invertible(self, rtol: float | None) -> None:
        threshold = checks.tolerance(rtol, self._rtol)
        if self._singular_verdict(threshold):
            raise np.linalg.LinAlgError(
                f"this {self._name} is singular: its smallest singular value is at most "
                f"rtol={threshold:.2g} times its largest. Use pinv() for a least-squares "
                "solution, or solve(b, rtol=...) with a smaller threshold"
            )

    def _require_square(self, what: str) -> None:
        if self.shape[0] != self.shape[1]:
            raise np.linalg.LinAlgError(f"{what} needs a square matrix, got shape {self.shape}")

    # Scalars

    @overload
    def det(self, *, exact: Literal[True]) -> int | Fraction: ...
    @overload
    def det(self, *, exact: Literal[False] = False) -> Number: ...
    @overload
    def det(self, *, exact: bool) -> Number | int | Fraction: ...
    def det(self, *, exact: bool = False) -> Any:
        """Return the determinant, which may overflow where `slogdet` does not.

        With ``exact=True`` it is an `int` or a `fractions.Fraction`.
        """
        self._require_square("det")
        if exact:
            return exact_value(self).det
        with np.errstate(over="ignore", invalid="ignore"):
            if (form := self._own_formula()) is not None:
                return self._result(complex(form.approximate()), self._space)
            sign, logarithm = self._log_determinant()
            return self._result(sign * self._space.xp.exp(logarithm), self._space)

    def slogdet(self) -> SlogdetResult:
        """Return the sign and the log of the modulus of the determinant, as NumPy does."""
        self._require_square("slogdet")
        sign, logarithm = self._log_determinant()
        space = self._space
        return SlogdetResult(self._result(sign, space), self._result(logarithm, space.real))

    def _has_better_factors(self) -> bool:
        history = self._history
        rebuilt = bool(self._linear) or (history is not None and history.action == "expm")
        return rebuilt and is_product(history)

    def _own_formula(self) -> ClosedForm | None:
        usable = self._space.is_numpy and not self._has_better_factors()
        return self._closed_determinant() if usable else None

    def _log_determinant(self) -> tuple[Scalar, Scalar]:
        """`slogdet` in working precision."""
        space = self._space.working
        if (form := self._own_formula()) is not None:
            sign, logarithm = form.approximate().polar()
        elif self._has_better_factors():
            sign, logarithm = slogdet_from_factors(self._step(), self.n, space)
        else:
            sign, logarithm = self._slogdet()
        sign = space.narrow(sign)
        return (sign if space.is_complex else phase(sign)), space.real.narrow(logarithm)

    def trace(self) -> Number:
        """Return the sum of the diagonal."""
        return self._result(self._trace(), self._space)

    def norm(self, ord: float | str | None = "fro") -> Real:
        """Return a matrix norm: `ord` is "fro", "nuc", 1, -1, 2, -2, inf or -inf, as in NumPy."""
        xp = self._space.xp
        if ord is None or ord == "fro":
            value = self._frobenius_norm()
        elif ord == "nuc":
            value = xp.sum(self.svdvals())
        elif isinstance(ord, numbers.Real) and abs(ord) == 2:
            value = self._singular_range()[float(ord) > 0]
        elif isinstance(ord, numbers.Real) and abs(ord) in (1, math.inf):
            sums = self._absolute_sums(axis=0 if abs(ord) == 1 else 1)
            value = xp.max(sums) if float(ord) > 0 else xp.min(sums)
        else:
            raise ValueError(f"ord must be 'fro', 'nuc', 1, -1, 2, -2, inf or -inf, got {ord!r}")
        return self._result(value, self._space.real)

    def cond(self, p: float | str | None = None) -> Real:
        """Return the condition number in the norm `p`, by default 2; inf if there is no inverse."""
        space, xp = self._space.real, self._space.xp
        if p is None or p in (2, -2):
            small, large = map(space.working.asarray, self._finite_singular_range())
            with np.errstate(all="ignore"):
                ratio = xp.where(small == 0, xp.full_like(small, math.inf), large / small)
                return self._result(1 / ratio if p == -2 else ratio, space)
        self._require_square("cond")
        norm = self.norm(p)
        if self._singular_verdict(0.0):
            return self._result(math.inf, space)
        return norm * self._power(-1).norm(p)

    def rank(self, *, rtol: float | None = None) -> int:
        """Return the number of singular values above `rtol` times the largest."""
        threshold = checks.tolerance(rtol, self._rtol)
        if self.shape[0] == self.shape[1] and self._singular_verdict(threshold) is False:
            return self.shape[0]
        values = self._cached("singular values", self._singular_values)
        return int(self._space.xp.count_nonzero(~negligible(values, threshold)))

    # Spectrum

    def eigvals(self) -> Complexes:
        """Return the eigenvalues as a complex array, in the order that the class documents."""
        self._require_square("eigvals")
        if self._cheap_spectrum and "spectrum" not in self._cache:
            return self._space.complex.asarray(self._new_spectrum())
        return self._result(self._spectrum(), self._space.complex)

    def eigvalsh(self) -> Reals:
        """Return the eigenvalues of a Hermitian matrix, real and ascending.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix is not Hermitian to within rounding.
        """
        if self._is_hermitian() is False:
            raise np.linalg.LinAlgError(
                f"eigvalsh needs a Hermitian matrix, and this {self._name} is not; use eigvals"
            )
        return self._space.xp.sort(self._space.real.narrow(self._spectrum()))

    def eig(self) -> tuple[Complexes, StructuredOperator]:
        """Return the eigenvalues, as `eigvals` does, and the eigenvectors.

        Returns
        -------
        w : array, shape (n,)
        V : StructuredOperator
            Has unit columns, with ``A @ V[:, k] == w[k] * V[:, k]``. It is unitary for a circulant
            and for a real symmetric matrix.
        """
        from .dense import eigenvector_operator

        return self.eigvals(), eigenvector_operator(self)._made_by("eigenvectors", [self])

    def svdvals(self) -> Reals:
        """Return the singular values, descending."""
        xp = self._space.xp
        check_length(min(self.shape))
        values = self._cached("singular values", self._singular_values)
        return self._space.real.asarray(-xp.sort(-values))

    # Entries

    def __getitem__(self, key: tuple[Any, Any]) -> Array:
        i, j = indexing.parse(key, self.shape)
        return self._result(self._entries(i, j, self._space), self._space)

    def __iter__(self) -> Iterator[NoReturn]:
        raise TypeError("an operator is not iterable; use A[i, :] or A.toarray()")

    def diagonal(self, offset: int = 0) -> Numbers:
        """Return a diagonal: the main one, or one above it for a positive `offset`."""
        check_length(min(self.shape))
        return self._result(self._diagonal(checks.integer("offset", offset)), self._space)

    def first_row(self, *, exact: bool = False) -> NDArray[Any]:
        """Return ``A[0, :]``; with ``exact=True``, as an object array of ints or Fractions."""
        return self._exact_entries((0, slice(None))) if exact else self[0, :]

    def first_column(self, *, exact: bool = False) -> NDArray[Any]:
        """Return ``A[:, 0]``; with ``exact=True``, as an object array of ints or Fractions."""
        return self._exact_entries((slice(None), 0)) if exact else self[:, 0]

    def toarray(self, *, exact: bool = False) -> NDArray[Any]:
        """Return the dense matrix; with ``exact=True``, as an object array of ints or Fractions.

        Raises
        ------
        MemoryError
            Above the limit of `set_dense_limit`.
        """
        check_dense(self.shape, self._space.dtype.itemsize)
        return self._exact_entries((slice(None),) * 2) if exact else self._dense(self._space)

    def tosparse(self) -> scipy.sparse.csr_array:
        """Return the matrix as a SciPy CSR array. One that is not sparse takes the fallback."""
        check_length(max(self.shape))
        sparse = self._sparse()
        if sparse is None:
            sparse = to_numpy(self._fallback("tosparse"))
        result = scipy.sparse.csr_array(sparse, dtype=self._space.dtype)
        result.sum_duplicates()
        result.eliminate_zeros()
        return result

    def _exact_entries(self, key: tuple[Any, Any]) -> Array:
        i, j = indexing.parse(key, self.shape)
        return uniform(exact_value(self).entries(i, j))

    @staticmethod
    def _result(value: Array, space: Space) -> Array:
        """`value` in `space`, sharing no memory with the operator."""
        result = space.narrow(value)
        if space.is_numpy:
            return np.array(result)[()]
        return result.clone() if space.library == "torch" else space.xp.asarray(result, copy=True)

    # NumPy's protocols

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("an operator stores no dense matrix, so copy=False cannot be met")
        return np.asarray(to_numpy(self.toarray()), dtype=dtype)

    def __array_function__(
        self, func: Any, types: Sequence[type], args: Sequence[Any], kwargs: dict[str, Any]
    ) -> Any:
        return numpy_functions.dispatch(func, args, kwargs)


def _snapshot(value: Any) -> Any:
    """A copy of whatever the caller could still change."""
    if type(value) in (list, tuple):
        return type(value)(map(_snapshot, value))
    if type(value) is dict:
        return {key: _snapshot(item) for key, item in value.items()}
    if isinstance(value, Space):  # as the package's own class methods pass a dtype
        return value.dtype.name
    return value.copy() if isinstance(value, np.ndarray) else value


def _mark_rounded(op: StructuredOperator, weak: bool) -> StructuredOperator:
    result: StructuredOperator = op._clone()
    result._history, result._rounded = None, True
    result._space = Space(op._space.dtype, op._space.xp, op._space.device, weak)
    return result


def _dense(matrix: Array) -> StructuredOperator:
    from .dense import Dense

    return Dense(matrix)


SPECIAL_ACTIONS.update(
    dense=_dense,
    rounded=_mark_rounded,
    eigenvectors=lambda op: op.eig()[1],
    tabulated=lambda op, points, values: op.funm(functions.tabulated(points, values)),
)
