"""Kronecker products and sums. Each factor acts along its own axis of a grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, Indices, Plan, Scalar, Space, known, rowwise
from .._arrays.limits import check_dense, check_size
from .._exact.matrices import ExactCirculant, ExactDense, ExactMatrix
from .._kernels.fourier import padded
from .._kernels.plans import along_axes
from .._kernels.stencil import GridTaps, grid_stencil
from .._operator import fallbacks
from .._operator.functions import Function
from .._operator.hooks import Factor, Hooks
from .._operator.planning import (
    PRODUCT,
    SOLVE,
    TRANSPOSED_PRODUCT,
    TRANSPOSED_SOLVE,
    is_inverted,
)
from .._operator.seam import rules
from .node import Node, quieted
from .program import Step
from .solvers.choice import Solver
from .solvers.schur import KroneckerSchur
from .vectors import eigenvectors_of

_LARGEST_CONDITION = 1e4  # of eigenvectors that functions and solves go through
_GRIDS_IN_A_FACTOR = 16  # a dense factor no larger than this many grids is no fallback


class Tensor(Node):
    """What the product and the sum share: the Kronecker product of the factors' eigenvectors."""

    _is_summed: bool

    def __init__(self, operands: Sequence[Any], space: Space) -> None:
        points = math.prod(max(op.shape) for op in operands)
        room = max(_GRIDS_IN_A_FACTOR * points, fallbacks.SMALL_ORDER**2)
        super().__init__(
            [quieted(op) if math.prod(op.shape) <= room else op for op in operands], space
        )
        self._grid_shape = tuple(size for op in operands for size in op._grid_shape)
        self._lengths = tuple(op.shape[1] for op in operands)
        self._has_square_factors = all(op.shape[0] == op.shape[1] for op in operands)

    def _shape_from_operands(self) -> tuple[int, int]:
        rows, columns = zip(*(op.shape for op in self._subtrees), strict=True)
        return math.prod(rows), math.prod(columns)

    def _supplies(self, hook: str) -> bool:
        return self._has_square_factors if hook == "_eigenvalues" else super()._supplies(hook)

    def _mapped_factors(self, f: Callable[[Any], Any]) -> Any:
        return (rules.kronsum if self._is_summed else rules.kron)(*map(f, self._subtrees))

    def _outer(self, vectors: Sequence[Array], space: Space) -> Array:
        """Every product, or every sum, of one element from each."""

        def join(a: Array, b: Array) -> Array:
            a, b = a[:, None], b[None, :]
            return space.xp.reshape(a + b if self._is_summed else a * b, (-1,))

        return reduce(join, (space.xp.reshape(space.asarray(v), (-1,)) for v in vectors))

    def _digits(self, i: Indices, j: Indices) -> list[tuple[Indices, Indices]]:
        """The row and the column in each factor."""
        result = []
        for op in reversed(self._subtrees):
            (i, row), (j, column) = np.divmod(i, op.shape[0]), np.divmod(j, op.shape[1])
            result.append((np.asarray(row), np.asarray(column)))
        return result[::-1]

    def _is_direct(self, hook: str, space: Space) -> bool:
        if self._steps(hook, space) is None:
            return False
        # Only circulants have one transform for the whole grid.
        is_periodic = all(op._supplies("_mirrored") for op in self._subtrees)
        return not is_periodic or all(op._is_direct(hook, space) for op in self._subtrees)

    def _chunked(self, hook: str, x: Array) -> Array | None:
        return None

    def _diagonal(self, offset: int = 0) -> Array:
        if offset or not self._has_square_factors:
            return super()._diagonal(offset)
        diagonals = [op._space.working.narrow(op._diagonal()) for op in self._subtrees]
        return self._outer(diagonals, self._space.working)

    def _traces(self) -> list[Scalar]:
        return [
            self._space.working.asarray(op._space.working.narrow(op._trace()))
            for op in self._subtrees
        ]

    # Spectrum

    def _eigenvalues(self) -> Array:
        if not self._has_square_factors:
            return super()._eigenvalues()
        for basis in (op._eigenbasis() for op in self._subtrees):
            if not basis._supplies("_eigenvalues") and _is_known_hermitian(basis):
                fallbacks.hermitian_eigenpairs(basis, "eigenvalues")  # the vectors come next
        return self._outer([op._spectrum() for op in self._subtrees], self._space.working.complex)

    def _is_normal(self) -> bool:
        bases = (op._eigenbasis() for op in self._subtrees)
        return self._has_square_factors and all(
            b._is_normal() or _is_known_hermitian(b) for b in bases
        )

    def _hermitian_parts(self) -> Sequence[Any] | None:
        return self._subtrees

    def _common_basis(self, other: Any) -> Any | None:
        if not isinstance(other, Tensor) or other._lengths != self._lengths:
            return None
        if not (self._has_square_factors and other._has_square_factors):
            return super()._common_basis(other)
        bases = []
        for ours, theirs in zip(self._subtrees, other._subtrees, strict=True):
            if theirs._scalar() is not None or ours._scalar() is not None:
                bases.append((ours if theirs._scalar() is not None else theirs)._eigenbasis())
            elif (basis := ours._eigenbasis()._common_basis(theirs._eigenbasis())) is not None:
                bases.append(basis)
            else:
                return None
        is_own = all(a is b._eigenbasis() for a, b in zip(bases, self._subtrees, strict=True))
        return self if is_own else Kronecker(bases, self._space.promote(other._space))

    def _aligned(self, values: Array, other: Any) -> Array:
        if other is self or not self._has_square_factors:
            return values
        plans = [
            None if theirs._scalar() is not None else partial(_aligned, ours, theirs)
            for ours, theirs in zip(self._subtrees, other._subtrees, strict=True)
        ]
        return along_axes(plans, self._lengths)(values)

    def _factor_vectors(self) -> list[Any]:
        return self._cached(
            "vectors", lambda: [quieted(eigenvectors_of(op)) for op in self._subtrees]
        )

    def _change_of_basis(self, hook: str, space: Space) -> Plan:
        plans = []
        for vectors in self._factor_vectors():
            if is_inverted(hook) and vectors._is_orthonormal:
                plans.append((vectors.H if hook == SOLVE else vectors.conj())._plan(PRODUCT, space))
            else:
                plans.append(vectors._plan(hook, space))
        return along_axes(plans, self._lengths)

    def _eigenvectors(self) -> tuple[Plan, Plan] | Array:
        if not self._has_square_factors:
            return super()._eigenvectors()
        return (
            lambda x: self._change_of_basis(PRODUCT, Space.of(x))(x),
            lambda x: self._change_of_basis(TRANSPOSED_PRODUCT, Space.of(x))(x),
        )

    def _has_real_eigenvectors(self) -> bool:
        return self._has_square_factors and not any(
            v._space.is_complex for v in self._factor_vectors()
        )

    def _has_functions(self) -> bool:
        def ask() -> bool:
            # Dense eigenvectors have no derivative at a repeated eigenvalue.
            if not self._has_square_factors or (self._tracked and not self._is_normal()):
                return False
            skewed = [v for v in self._factor_vectors() if not v._is_orthonormal]
            conditions = [known(v.cond()) for v in skewed]
            return None not in conditions and math.prod(conditions) <= _LARGEST_CONDITION

        return self._is_normal() or self._cached("has functions", ask)

    def _spectral_product(self, values: Array, space: Space, transposed: bool) -> Plan:
        hooks = (TRANSPOSED_PRODUCT, TRANSPOSED_SOLVE) if transposed else (SOLVE, PRODUCT)
        (analyse, synthesise), values = (
            (self._change_of_basis(h, space) for h in hooks),
            space.asarray(values),
        )
        return lambda x: synthesise(space.adapter.multiply_into(analyse(x), rowwise(values, x)))

    def _spectral_diagonal(self, values: Array) -> Array | None:
        """Sum the eigenvalues with the weights V[i, k] inv(V)[k, i], axis by axis."""
        space, plans = Space.of(values), []
        for op, vectors in zip(self._subtrees, self._factor_vectors(), strict=True):
            if not op._dense_is_quiet:
                return None
            inverse = vectors.H if vectors._is_orthonormal else rules.power(vectors, -1)
            weights = vectors._dense(space) * inverse._dense(space).T
            plans.append(weights.__matmul__)
        return along_axes(plans, self._lengths)(values)

    def _shifted_solver(self, whole: Any, scale: Scalar, shift: Scalar) -> Solver:
        """For `whole`, which is scale * self + shift * I."""
        return KroneckerSchur(whole, self._subtrees, self._is_summed, scale, shift)

    @property
    def _rtol(self) -> float:
        is_closed = all(op._supplies("_eigenvalues") for op in self._subtrees)
        own = 4 * self._space.eps if is_closed else self._transform_rtol
        return max(own, *(op._rtol for op in self._subtrees))

    @property
    def _rank_rtol(self) -> float:
        if not self._supplies("_singular_values"):
            return super()._rank_rtol
        return max(self._rtol, *(op._rank_rtol for op in self._subtrees))

    def _exact_matrix(self) -> ExactMatrix:
        return reduce(partial(_exact_kron, self._is_summed), (op._exact() for op in self._subtrees))

    def _transposed(self) -> Any:
        return self._mapped_factors(lambda op: op.T)

    def _conjugated(self) -> Any:
        return self._mapped_factors(lambda op: op.conj())


def _is_known_hermitian(op: Any) -> bool:
    return not op._tracked and bool(op._hermitian_verdict())


def _aligned(ours: Any, theirs: Any, values: Array) -> Array:
    return ours._eigenbasis()._aligned(values, theirs._eigenbasis())


def _exact_kron(is_summed: bool, a: Any, b: Any) -> ExactMatrix:
    if isinstance(a, ExactCirculant) and isinstance(b, ExactCirculant):
        return a.kron(b, is_summed)
    a, b = a.dense(), b.dense()
    if is_summed:
        return _exact_kron(False, a, b._identity()) + _exact_kron(False, a._identity(), b)
    check_dense([m * n for m, n in zip(a.shape, b.shape, strict=True)], 8)
    return ExactDense(np.kron(a.numerators, b.numerators), a.denominator * b.denominator)


class Kronecker(Tensor):
    _action, _name, _is_summed = "kron", "Kronecker product", False

    def _supplies(self, hook: str) -> bool:
        return hook == "_singular_values" or super()._supplies(hook)

    def _steps(self, hook: str, space: Space) -> Sequence[Step] | None:
        if is_inverted(hook) and not self._has_square_factors:
            return None
        side = 1 if hook in (PRODUCT, TRANSPOSED_SOLVE) else 0
        plans = [_deferred(op, hook, space) for op in self._subtrees]
        return [along_axes(plans, [op.shape[side] for op in self._subtrees])]

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        pairs = zip(self._subtrees, self._digits(i, j), strict=True)
        return math.prod(op._entries(*digits, space) for op, digits in pairs)

    def _trace(self) -> Scalar:
        return math.prod(self._traces()) if self._has_square_factors else super()._trace()

    def _row_nonzeros(self) -> float:
        return math.prod(op._row_nonzeros() or 1 for op in self._subtrees)

    def _sparse(self) -> Any | None:
        factors = [op._sparse() for op in self._subtrees]
        if any(factor is None for factor in factors):
            return None
        check_size(24 * math.prod(factor.nnz for factor in factors), "this sparse matrix")
        return reduce(partial(scipy.sparse.kron, format="csr"), factors)

    def _frobenius_norm(self) -> Scalar:
        space = self._space.working.real
        return math.prod(space.asarray(op._frobenius_norm()) for op in self._subtrees)

    def _absolute_sums(self, axis: int) -> Array:
        sums = [op._absolute_sums(axis) for op in self._subtrees]
        return self._outer(sums, self._space.working.real)

    def _singular_values(self) -> Array:
        sizes = self._outer(
            [op._singular_spectrum() for op in self._subtrees], self._space.working.real
        )
        return padded(sizes, min(self.shape))

    def _is_singular(self, rtol: float) -> bool | None:
        if not self._has_square_factors:
            return True
        return super()._is_singular(rtol) if rtol <= self._rtol else Hooks._is_singular(self, rtol)

    def _determinant_factors(self) -> list[Factor] | None:
        if not self._has_square_factors:
            return [(0, 1, False)] if self.shape[0] == self.shape[1] else None
        return [(op, self.n // op.n, False) for op in self._subtrees]

    def _exact_inverse(self) -> ExactMatrix:
        if not self._has_square_factors:
            return super()._exact_inverse()
        return reduce(
            partial(_exact_kron, False), (op._inverted_exactly() for op in self._subtrees)
        )

    def _power(self, p: int) -> Any | None:
        if not self._has_square_factors:
            return None
        return self._mapped_factors(lambda op: rules.power(op, p))

    def _cholesky(self) -> Any | None:
        try:
            return (
                self._mapped_factors(lambda op: _positive(op).cholesky())
                if self._is_positive()
                else None
            )
        except np.linalg.LinAlgError:
            if all(op._hermitian_verdict() for op in self._subtrees):
                raise
            return None

    def _is_positive(self) -> bool:
        """Whether the factors' signs multiply to one. A definite product has definite factors."""
        if not self._has_square_factors:
            return False
        if sum(_is_negative(op) for op in self._subtrees) % 2:
            raise np.linalg.LinAlgError(
                "the matrix is not positive definite: its first entry is negative"
            )
        return True

    def _svd(self) -> tuple[Any, Array, Any] | None:
        left, sizes, right = zip(*(op.svd() for op in self._subtrees), strict=True)
        return rules.kron(*left), self._outer(sizes, self._space.real), rules.kron(*right)


def _is_negative(op: Any) -> bool:
    return (known(op[0, 0], complex) or 0).real < 0


def _positive(op: Any) -> Any:
    return -op if _is_negative(op) else op


def _deferred(op: Any, hook: str, space: Space) -> Plan:
    """A factor's plan, made when it is first used: steps are also asked for only to be counted."""
    plan = cache(lambda: op._plan(hook, space))
    return lambda x: plan()(x)


class KroneckerSum(Tensor):
    _action, _name, _is_summed = "kronsum", "Kronecker sum", True

    def _steps(self, hook: str, space: Space) -> Sequence[Step] | None:
        if is_inverted(hook):
            return None
        if space.is_numpy and (taps := self._grid_stencil()) is not None:
            sign = 1 if hook == PRODUCT else -1
            values = {tuple(sign * i for i in at): value for at, value in taps.values.items()}
            plan = cache(partial(grid_stencil, values, self._grid_shape, taps.wraps, space))
            return [lambda x: plan()(x)]
        terms = [
            along_axes([None] * axis + [_deferred(op, hook, space)], self._lengths)
            for axis, op in enumerate(self._subtrees)
        ]
        return [lambda x: reduce(space.adapter.add_into, (term(x) for term in terms))]

    def _grid_stencil(self) -> GridTaps | None:
        stencils = [op._grid_stencil() for op in self._subtrees]
        if None in stencils:
            return None
        taps = reduce(GridTaps.kronsum, stencils)
        fits = all(abs(value) <= self._space.largest for value in taps.values.values())
        return taps if fits else None

    def _new_solver(self) -> Solver:
        if self.n <= fallbacks.SMALL_ORDER:
            return super()._new_solver()
        return self._shifted_solver(self, 1, 0)

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        digits = self._digits(i, j)
        differences = sum((row != column).astype(int) for row, column in digits)
        return sum(
            op._entries(row, column, space) * space.mask(differences == (row != column))
            for op, (row, column) in zip(self._subtrees, digits, strict=True)
        )

    def _trace(self) -> Scalar:
        pairs = zip(self._subtrees, self._traces(), strict=True)
        return sum(float(self.n // op.n) * trace for op, trace in pairs)

    def _row_nonzeros(self) -> float:
        return sum(op._row_nonzeros() for op in self._subtrees)

    def _sparse(self) -> Any | None:
        terms = [op._sparse() for op in self._subtrees]
        if any(term is None for term in terms):
            return None
        count = sum(term.nnz * (self.n // term.shape[0]) for term in terms)
        check_size(24 * count, "this sparse matrix")
        return reduce(partial(scipy.sparse.kronsum, format="csr"), reversed(terms))

    def _function(self, f: Function) -> Any | None:
        return rules.kron(*(op.expm() for op in self._subtrees)) if f.action == "expm" else None
