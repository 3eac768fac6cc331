"""What the hooks do for an operator that knows no better: use its products, or its dense matrix."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from .._arrays import EXACT, Array, Indices, Plan, Scalar, Space, conjugate, known, numerics
from .._arrays.limits import check_dense, check_length
from .._kernels import factorisation
from .._kernels.eigenvectors import eigenvectors_for
from .._kernels.equilibration import is_badly_scaled
from . import bands
from .planning import PRODUCT, SOLVE, TRANSPOSED_PRODUCT, flipped

if TYPE_CHECKING:
    from .hooks import Hooks

SMALL_ORDER = 256  # up to here dense work is the fastest method for a solve, and no fallback
MOST_NONZEROS = 128  # in a row of a matrix that counts as sparse
_BLOCK_ENTRIES = 2**18  # a dense matrix is filled in blocks, to keep index arrays small


# Entries


def entries(op: Hooks, i: Indices, j: Indices, space: Space) -> Array:
    """From products with unit vectors."""
    if space == EXACT:
        raise ValueError(f"{op._name} has no exact entries")
    rows, columns = np.unique(i), np.unique(j)
    by_rows = len(rows) < len(columns)
    picked, among, other = (rows, i, j) if by_rows else (columns, j, i)
    if not len(picked):
        return space.zeros(*np.broadcast_shapes(i.shape, j.shape))
    op._reserve(4 * len(picked), space)
    units = space.mask(np.arange(op.shape[0 if by_rows else 1])[:, None] == picked)
    lines = op._plan(TRANSPOSED_PRODUCT if by_rows else PRODUCT, space)(units)
    flat = space.xp.reshape(lines, (-1,))
    return space.take(flat, other * len(picked) + np.searchsorted(picked, among))


def matrix(op: Hooks, space: Space) -> Array:
    check_dense(op.shape, space.dtype.itemsize)
    (m, n), width = op.shape, max(1, _BLOCK_ENTRIES // op.shape[0])
    if n <= width or not space.is_numpy:
        return space.narrow(op._small_matrix(space))
    result, i, j = np.empty((m, n), space.dtype), np.arange(m)[:, None], np.arange(n)[None, :]
    for start in range(0, n, width):
        result[:, start : start + width] = op._entries(i, j[:, start : start + width], space)
    return result


def is_sparse(op: Hooks) -> bool:
    """Whether SciPy's sparse methods serve. They would drop another library's gradients."""
    return op._space.is_numpy and op._row_nonzeros() <= MOST_NONZEROS


def diagonal_by_entries(op: Hooks, offset: int) -> Array:
    check_length(min(op.shape))
    i = np.arange(max(0, -offset), min(op.shape[0], op.shape[1] - offset))
    return op._entries(i, i + offset, op._space)


def diagonal(op: Hooks, offset: int) -> Array:
    if op._supplies("_entries"):
        return diagonal_by_entries(op, offset)
    if is_sparse(op):
        return _sparse(op).diagonal(offset)
    return op._space.xp.linalg.diagonal(op._fallback("diagonal"), offset=offset)


def _sparse(op: Hooks) -> Any:
    sparse: Any = op._sparse()
    return sparse.tocsr()


def frobenius_norm(op: Hooks) -> Scalar:
    if op._supplies("_singular_values"):
        return numerics.euclidean_norm(op._singular_spectrum())
    if is_sparse(op):
        return numerics.euclidean_norm(np.append(_sparse(op).data, 0))
    return numerics.euclidean_norm(op._fallback("the Frobenius norm"))


def absolute_sums(op: Hooks, axis: int) -> Array:
    if is_sparse(op):
        return abs(_sparse(op)).sum(axis=axis)
    return op._space.xp.sum(op._space.xp.abs(op._fallback("this norm")), axis=axis)


# Solves


def transposed_product(op: Hooks, space: Space) -> Plan:
    if (transpose := op._transposed()) is not None:
        return transpose._plan(PRODUCT, space)
    if op._is_hermitian():
        return _conjugated(op._plan(PRODUCT, space))
    dense = space.asarray(op._fallback("the transposed product")).T
    return lambda x: dense @ x


def factors(op: Hooks, what: str) -> factorisation.DenseSolver:
    return op._cached("dense factors", lambda: factorisation.DenseSolver(op._fallback(what)))


def solver(op: Hooks, space: Space) -> Plan:
    return factors(op, "solve").plan(space)


def transposed_solver(op: Hooks, space: Space) -> Plan:
    if (transpose := op._transposed()) is not None:
        return transpose._plan(SOLVE, space)
    if op._is_hermitian():
        return _conjugated(op._plan(SOLVE, space))
    return factorisation.dense_solver(op._fallback("the transposed solve").T, space)


def _conjugated(plan: Plan) -> Plan:
    return lambda x: conjugate(plan(conjugate(x)))


def is_singular(op: Hooks, rtol: float) -> bool | None:
    return factors(op, "solve").is_singular(rtol)


def estimated_norm(op: Hooks, hook: str = PRODUCT) -> float | None:
    """A lower estimate of the 2-norm of the matrix or its inverse. None under tracing."""
    space, other = op._space.working, flipped(hook, transpose=True)
    has_transpose = op._supplies(other) or op._supplies("_transposed")
    plan, transposed = (op._plan(name, space) for name in (hook, other if has_transpose else hook))
    return numerics.estimate_norm(plan, transposed, numerics.probe(op.shape[1], space))


def seems_singular(op: Hooks, rtol: float) -> bool | None:
    """From a few products and solves, for want of the singular values."""
    op._reserve(30)
    if (norm := estimated_norm(op)) is None:
        return None
    numerics.finite_norm(norm)
    try:
        inverse_norm = estimated_norm(op, SOLVE)
    except np.linalg.LinAlgError:
        return True
    if inverse_norm is None:
        return None
    return not 0 < norm * inverse_norm < math.inf or norm * inverse_norm * rtol >= 1


# Spectrum


def _row_sizes(op: Hooks) -> Array:
    if is_sparse(op):
        return op._absolute_sums(1)
    return np.abs(op._dense(op._space.working)).max(axis=1)


def is_graded(op: Hooks) -> bool:
    """Whether the rows of a NumPy matrix that may be made dense differ greatly in size."""

    def ask() -> bool:
        return bool(is_badly_scaled(_row_sizes(op)))

    return op._space.is_numpy and op._cached("graded", ask)


def hermitian_eigenpairs(op: Hooks, what: str) -> tuple[Array, Array]:
    def decompose() -> tuple[Array, Array]:
        if (pairs := bands.eigenpairs(op, 0, op.shape[0] - 1)) is not None:
            return pairs
        space = op._space.working
        dense = space.asarray(op._fallback(what))
        if not is_graded(op):
            return space.xp.linalg.eigh(dense)
        # With the largest rows first, the QR algorithm keeps the small eigenvalues' digits.
        order = np.argsort(-np.abs(dense).max(axis=1), kind="stable")
        w, vectors = scipy.linalg.eigh(dense[np.ix_(order, order)], driver="ev")
        return w, vectors[np.argsort(order)]

    return op._cached("eigenpairs", decompose)


def eigenvalues(op: Hooks) -> Array:
    if "eigenpairs" in op._cache:
        return op._cache["eigenpairs"][0]
    if (values := bands.eigenvalues(op, 0, op.shape[0] - 1)) is not None:
        return values
    dense, linalg = op._space.working.asarray(op._fallback("eigenvalues")), op._space.xp.linalg
    # A gradient must also see the changes that break the symmetry.
    is_symmetric = not op._tracked and op._hermitian_verdict()
    return linalg.eigvalsh(dense) if is_symmetric else linalg.eigvals(dense)


def eigenvectors(op: Hooks) -> Array:
    if not op._hermitian_verdict():
        dense = op._space.working.asarray(op._fallback("eigenvectors"))[None, ...]
        pairs = op._space.xp.linalg.eig(dense)
        return eigenvectors_for(op._spectrum()[None, :], dense, *pairs)[0, ...]
    xp, vectors = op._space.xp, hermitian_eigenpairs(op, "eigenvectors")[1]
    ranks = xp.argsort(xp.argsort(xp.real(op._spectrum())))
    return xp.take(vectors, ranks, axis=1)


def is_hermitian(op: Hooks) -> bool | None:
    """To within rounding: by structure, by the spectrum of a normal matrix, or by the entries."""
    if op._is_hermitian_by_structure():
        return True
    if op.shape[0] != op.shape[1] or op._is_hermitian() is False:
        return False
    parts = op._hermitian_parts()
    if parts is not None and all(part._hermitian_verdict() for part in parts):
        return True
    if op._is_normal():
        return are_close(op._spectrum(), conjugate(op._spectrum()), 2 * op._rtol)
    if is_sparse(op):
        return is_hermitian_sparse(op)
    space, n = op._space.working, op.shape[0]
    if n <= SMALL_ORDER or not op._supplies("_eigenvalues"):  # the spectrum is dense work anyway
        return is_hermitian_dense(op)
    # The entries would cost more than the spectrum, so take the rows and columns in combinations.
    op._reserve(64)
    x = space.asarray(np.random.default_rng(0).standard_normal((n, 8)))
    rows = conjugate(op._plan(TRANSPOSED_PRODUCT, space)(x))
    return are_close(op._plan(PRODUCT, space)(x), rows, 8 * op._transform_rtol)


def is_hermitian_dense(op: Hooks) -> bool | None:
    dense = op._dense(op._space.working)
    xp = op._space.xp
    roots = xp.sqrt(xp.max(xp.abs(dense), axis=1))
    return is_rounding(dense - conjugate(dense.T), roots[:, None] * roots[None, :], op)


def is_hermitian_sparse(op: Hooks) -> bool | None:
    sparse = _sparse(op)
    gaps, roots = (sparse - sparse.conj().T).tocoo(), np.sqrt(abs(sparse).max(axis=1).toarray())
    return is_rounding(gaps.data, roots.flat[gaps.row] * roots.flat[gaps.col], op)


def is_rounding(gaps: Array, scales: Array, op: Hooks) -> bool | None:
    """Each gap is judged beside its own row and column, since others may be far larger."""
    xp = Space.of(gaps).xp
    return known(xp.all(xp.abs(gaps) <= 8 * op._transform_rtol * scales), bool)


def are_close(a: Array, b: Array, rtol: float) -> bool | None:
    """Relative to the largest entry. None under tracing."""
    xp = Space.of(a).xp
    close = known(xp.max(xp.abs(a - b)) <= rtol * xp.max(xp.abs(a)))
    return None if close is None else bool(close)
