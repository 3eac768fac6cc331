"""The conformance checks, for anyone's operator."""

from __future__ import annotations

import copy
import pickle
import warnings
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from ._arrays import Array, Space, is_foreign, is_sparse, to_numpy
from ._arrays.limits import DenseFallbackWarning
from ._operator.operator import StructuredOperator

__all__ = ["CHECKS", "check_operator"]


class _Case:
    """An operator beside its dense reference, with operands in the namespace under test."""

    def __init__(self, op: StructuredOperator, dense: Any, like: Any, rtol: float | None) -> None:
        reference = dense.toarray() if is_sparse(dense) else to_numpy(dense)
        self.op, self.dense = op, reference.astype(complex if np.iscomplexobj(reference) else float)
        self.home = replace(op._space, weak=False)
        self.space = self.home if like is None else self.home.promote(Space.of(like))
        self.rtol = 200 * max(self.home.eps, self.space.eps) if rtol is None else rtol
        self.sigma = np.linalg.svd(self.dense, compute_uv=False)
        self.norm, self.n = self.sigma[0], self.dense.shape[1]
        self.is_square = self.dense.shape[0] == self.n
        self.is_invertible = self.is_square and self.sigma[-1] > 10 * self.rtol * self.norm
        self.cond = self.norm / self.sigma[-1] if self.is_invertible else np.inf
        self._rng = np.random.default_rng(0)

    def operand(self, *shape: int, space: Space | None = None) -> tuple[Array, Array]:
        """A random array in the space under test, and its values in NumPy."""
        space, parts = space or self.space, self._rng.uniform(-1, 1, (2, *shape))
        values = (parts[0] + 1j * parts[1] if space.is_complex else parts[0]).astype(space.dtype)
        return space.asarray(values.copy()), values

    def close(
        self, what: str, got: Any, want: Any, scale: float, space: Space | None = None
    ) -> None:
        """`got` is within rtol * scale of `want`, and lives in `space` if that is given."""
        if space is not None:
            here = Space.of(got if is_foreign(got) else np.asarray(got))
            if (here.xp, got.dtype, here.device) != (space.xp, space.native_dtype, space.device):
                raise AssertionError(
                    f"{what} is {here.library} {got.dtype} on {here.device}, "
                    f"not {space.library} {space.dtype} on {space.device}"
                )
        got = to_numpy(got)
        if got.shape != np.shape(want):
            raise AssertionError(f"{what} has shape {got.shape}, not {np.shape(want)}")
        error = np.abs(got - want).max(initial=0)
        if not error <= self.rtol * scale:
            raise AssertionError(f"{what} is off by {error:.3g}, above {self.rtol * scale:.3g}")

    def same_matrix(self, what: str, op: Any, want: Array, scale: float) -> None:
        x, values = self.operand(want.shape[1], 2)
        self.close(what, op @ x, want @ values, scale * np.sqrt(want.shape[1]))


def _require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def _product(c: _Case) -> None:
    _require(c.op.shape == c.dense.shape, f"the shape is {c.op.shape}, not {c.dense.shape}")
    for shape, space in [
        ((c.n,), c.space),
        ((c.n, 1), c.space),
        ((c.n, 3), c.space.complex),
        ((2, c.n, 3), c.space.real),
    ]:
        x, values = c.operand(*shape, space=space)
        scale, result = c.norm * np.sqrt(c.n), c.space.promote(space)
        c.close(f"A @ x for shape {shape}", c.op @ x, c.dense @ values, scale, result)
        c.close("the operand after a product", x, values, 0)


def _adjoint(c: _Case) -> None:
    m = c.dense.shape[0]
    (x, values), scale = c.operand(m), c.norm * np.sqrt(m)
    # The arrays of array-api-strict refuse any other operand before it is asked.
    left = c.op.rdot(x) if c.space.library == "array_api_strict" else x @ c.op
    c.close("x @ A", left, values @ c.dense, scale, c.space)
    c.close("rmatvec", c.op.rmatvec(x), c.dense.conj().T @ values, scale, c.space)
    c.same_matrix("A.T", c.op.T, c.dense.T, c.norm)
    c.same_matrix("A.H", c.op.H, c.dense.conj().T, c.norm)
    c.same_matrix("A.conj()", c.op.conj(), c.dense.conj(), c.norm)


def _entries(c: _Case) -> None:
    op, dense = c.op, c.dense
    c.close("toarray", op.toarray(), dense, c.norm, c.home)
    c.close("first_row", op.first_row(), dense[0], c.norm, c.home)
    c.close("first_column", op.first_column(), dense[:, 0], c.norm, c.home)
    for key in [(-1, 0), (-1, slice(None)), (slice(None), c.n // 2)]:
        c.close(f"A[{key}]", op[key], dense[key], c.norm, c.home)
    c.close("diagonal", op.diagonal(), np.diagonal(dense), c.norm, c.home)
    c.close("trace", op.trace(), np.trace(dense), c.norm * c.n, c.home)
    c.close("tosparse", op.tosparse().toarray(), dense, c.norm)


def _solve(c: _Case) -> None:
    if c.is_square and c.sigma[-1] <= c.home.eps / 4 * c.norm and c.op.is_singular():
        try:
            c.op.solve(c.operand(c.n)[0])
        except np.linalg.LinAlgError:
            return
        raise AssertionError("solve accepted a singular matrix")
    for shape in [(c.n,), (2, c.n, 3)] if c.is_invertible else []:
        b, values = c.operand(*shape)
        x = c.op.solve(b)
        c.close("the right-hand side after a solve", b, values, 0)
        size = np.abs(to_numpy(x)).max() * np.sqrt(c.n)
        c.close("the solution", x, np.linalg.solve(c.dense, values), c.cond * size, c.space)
        c.close("the residual", c.dense @ to_numpy(x), values, c.norm * size)


def _inverse(c: _Case) -> None:
    if c.is_invertible:
        c.same_matrix("inv", c.op.inv(), np.linalg.inv(c.dense), c.cond / c.sigma[-1])
    cut, kept = 10 * c.rtol, c.sigma[c.sigma > 10 * c.rtol * c.norm]
    if not ((c.sigma > cut / 4 * c.norm) & (c.sigma < 4 * cut * c.norm)).any():
        rank = c.op.rank(rtol=cut)
        _require(rank == len(kept), f"the rank is {rank}, not {len(kept)}")
        scale = c.norm / kept[-1] / kept[-1] if len(kept) else 0
        c.same_matrix("pinv", c.op.pinv(rtol=cut), np.linalg.pinv(c.dense, rtol=cut), scale)
    (b, values), unit = c.operand(c.dense.shape[0], 2), c.norm or 1
    stacked = np.vstack([c.dense / unit, np.eye(c.n) / 4])
    want = np.linalg.lstsq(stacked, np.vstack([values, np.zeros((c.n, 2))]))[0] / unit
    c.close("lstsq with damp", c.op.lstsq(b, damp=unit / 4), want, 16 / unit, c.space)
    if len(kept) == len(c.sigma):
        scale = c.norm / kept[-1] / kept[-1] * np.sqrt(len(values))
        c.close("lstsq", c.op.lstsq(b), np.linalg.pinv(c.dense) @ values, scale, c.space)


def _determinant(c: _Case) -> None:
    if not c.is_invertible:
        return
    (sign, logarithm), want = c.op.slogdet(), np.linalg.slogdet(c.dense)
    slack = c.n * c.cond + abs(want.logabsdet)
    c.close("the sign of slogdet", sign, want.sign, slack, c.home)
    c.close("the logarithm of slogdet", logarithm, want.logabsdet, slack, c.home.real)
    if abs(want.logabsdet) < 60:
        det = np.linalg.det(c.dense)
        c.close("det", c.op.det(), det, slack * abs(det), c.home)


def _spectrum(c: _Case) -> None:
    if not c.is_square:
        return
    w, vectors = c.op.eig()
    c.close("the eigenvalues of eig", w, to_numpy(c.op.eigvals()), c.norm, c.home.complex)
    w, V = to_numpy(w), to_numpy(vectors.toarray())
    want, reference = np.linalg.eig(c.dense)
    c.close("the column norms of V", np.linalg.norm(V, axis=0), np.ones(c.n), 1)
    c.close("V.T", vectors.T.toarray(), V.T, 1)
    # Ill-conditioned eigenvalues are not determined by the rounded reference.
    if (spread := np.linalg.cond(reference)) * c.rtol < 1e-2:
        i, j = scipy.optimize.linear_sum_assignment(np.abs(w[:, None] - want))
        c.close("eigvals", w[i], want[j], c.norm * spread)
        c.close("A @ V - V * w", c.dense @ V, V * w, c.norm * spread)
    if np.array_equal(c.dense, c.dense.conj().T):
        c.close("eigvalsh", c.op.eigvalsh(), np.linalg.eigvalsh(c.dense), c.norm, c.home.real)
        c.close("V.H @ V", V.conj().T @ V, np.eye(c.n), c.n)
        _hermitian(c)


def _orthonormal(c: _Case, what: str, vectors: StructuredOperator) -> Array:
    matrix, count = vectors.toarray(), vectors.shape[1]
    c.close(what, matrix, to_numpy(matrix), 1, c.home)
    c.close(
        f"{what}.H @ {what}", (vectors.H @ vectors).toarray(), np.eye(count), max(vectors.shape)
    )
    return to_numpy(matrix)


def _hermitian(c: _Case) -> None:
    want = np.linalg.eigvalsh(c.dense)
    for first, last in [(0, c.n - 1), (c.n // 3, c.n // 2)]:
        w, vectors = c.op.eigh(subset_by_index=(first, last))
        c.close("the eigenvalues of eigh", w, want[first : last + 1], c.norm, c.home.real)
        V = _orthonormal(c, "V of eigh", vectors)
        c.close("A @ V - V * w of eigh", c.dense @ V, V * to_numpy(w), c.norm)
    if want[0] > 10 * c.rtol * c.norm:
        factor = to_numpy(c.op.cholesky().toarray())
        c.close("cholesky", factor, np.linalg.cholesky(c.dense), np.sqrt(c.norm) * c.cond)


def _norms(c: _Case) -> None:
    c.close("svdvals", c.op.svdvals(), c.sigma, c.norm, c.home.real)
    left, sizes, right = c.op.svd()
    c.close("S of svd", sizes, c.sigma, c.norm, c.home.real)
    U, V = _orthonormal(c, "U of svd", left), _orthonormal(c, "V of svd", right.H)
    c.close("U @ S @ Vh", U * to_numpy(sizes) @ V.conj().T, c.dense, c.norm)
    unit = c.norm or 1
    orders: list[Any] = ["fro", "nuc", 1, -1, 2, -2, np.inf, -np.inf]
    for order in orders:
        want = unit * np.linalg.norm(c.dense / unit, order)
        c.close(f"norm({order})", c.op.norm(order), want, c.norm * sum(c.dense.shape), c.home.real)
    if c.is_invertible:
        c.close("cond", c.op.cond(), c.cond, c.cond**2, c.home.real)


def _algebra(c: _Case) -> None:
    op, dense = c.op, c.dense
    c.same_matrix("-A / 4", -op / 4, -dense / 4, c.norm)
    c.same_matrix("2j * A", 2j * op, 2j * dense, 2 * c.norm)
    c.same_matrix("A + 2 * A", op + 2 * op, 3 * dense, 3 * c.norm)
    if c.norm:
        c.same_matrix("A.H @ A", (op.H / c.norm) @ op, dense.conj().T / c.norm @ dense, c.norm)
    wide = op.astype(c.home.complex.dtype)
    _require(wide.dtype == c.home.complex.native_dtype, f"astype gave dtype {wide.dtype}")
    c.same_matrix("astype", wide, dense, c.norm)


def _powers(c: _Case) -> None:
    if not (c.is_square and c.norm):
        return
    op, dense = c.op / float(c.norm), c.dense / c.norm
    for p in (0, 1, 3, 40):
        c.same_matrix(f"A ** {p}", op**p, np.linalg.matrix_power(dense, p), 1 + p)
    if c.is_invertible and c.cond**3 * c.rtol < 1:
        c.same_matrix("A ** -2", op**-2, np.linalg.matrix_power(dense, -2), c.cond**3)


def _functions(c: _Case) -> None:
    if not (c.is_square and c.norm):
        return
    op, dense = c.op / float(c.norm), c.dense / c.norm
    spread = np.linalg.cond(np.linalg.eig(dense)[1])
    tame = spread < c.home.eps**-0.2
    if tame or c.home.is_numpy:
        exponential = op.expm()
        c.same_matrix("expm", exponential, scipy.linalg.expm(dense), 3 * min(spread, 1e4))
        _require(exponential.dtype == op.dtype, f"expm has dtype {exponential.dtype}")
    if not tame:
        return
    c.same_matrix("funm", op.funm(lambda z: z * z + 1), dense @ dense + np.eye(c.n), 2 * spread)
    if c.is_invertible:
        root, logarithm = (to_numpy(f.toarray()) for f in (op.sqrtm(), op.logm()))
        c.close("sqrtm squared", root @ root, dense, spread**2)
        c.close("expm of logm", scipy.linalg.expm(logarithm), dense, spread**2 * c.cond)
        c.close("A ** 0.5", (op**0.5).toarray(), root, spread * c.cond)


def _copies(c: _Case) -> None:
    twins = {"copy": copy.copy(c.op), "deepcopy": copy.deepcopy(c.op)}
    if c.home.is_numpy:
        twins["pickle"] = pickle.loads(pickle.dumps(c.op))
    for name, twin in twins.items():
        _require(twin.dtype == c.op.dtype, f"{name} changed the dtype to {twin.dtype}")
        c.same_matrix(name, twin, c.dense, c.norm)
    _require(repr(c.op), "repr is empty")


_CHECKS: dict[str, Callable[[_Case], None]] = {
    check.__name__.lstrip("_"): check
    for check in [
        _product,
        _adjoint,
        _entries,
        _solve,
        _inverse,
        _determinant,
        _spectrum,
        _norms,
        _algebra,
        _powers,
        _functions,
        _copies,
    ]
}

CHECKS: tuple[str, ...] = tuple(_CHECKS)
"""The names of the checks."""


def check_operator(
    op: StructuredOperator,
    dense: Any,
    *,
    like: Any = None,
    rtol: float | None = None,
    skip: Collection[str] = (),
) -> None:
    """Check every method of `op` against the matrix that it should equal.

    Dense fallbacks are allowed, and their warnings are hidden.

    Parameters
    ----------
    op : StructuredOperator
    dense : array_like
        The reference, built from the definition without the operator's help.
    like : array, optional
        Operands get its namespace, device and precision. By default they get those of `op`.
    rtol : float, optional
        The allowed error, relative to the size and the conditioning of each result. The default is
        200 times the machine epsilon.
    skip : collection of str, optional
        Names from `CHECKS` to leave out.

    Raises
    ------
    AssertionError
        Naming every check that fails, and why.

    Examples
    --------
    >>> from structured_ops.testing import check_operator
    >>> check_operator(so.Circulant([2, 1]), [[2, 1], [1, 2]])
    >>> check_operator(so.Circulant([2, 1]), [[2, 1], [1, 3]])
    Traceback (most recent call last):
    AssertionError: Circulant(c=[2., 1.]) fails 12 of 12 checks:
      product: A @ x for shape (2,) is off by ...
    """
    if not isinstance(op, StructuredOperator):
        raise TypeError(f"op must be a StructuredOperator, got {type(op).__name__}")
    if op.ndim > 2:
        raise ValueError(f"op must be one matrix, got a batch of shape {op.shape}; check op[i]")
    if unknown := set(skip) - set(CHECKS):
        raise ValueError(f"skip must hold names from {CHECKS}, got {sorted(unknown)}")
    case, failures = _Case(op, dense, like, rtol), []
    names = [name for name in CHECKS if name not in skip]
    first_error = None
    for name in names:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DenseFallbackWarning)
            try:
                _CHECKS[name](case)
            except Exception as error:
                kind = "" if isinstance(error, AssertionError) else f"{type(error).__name__}: "
                failures.append(f"  {name}: {kind}{error}")
                first_error = first_error or error
    if failures:
        summary = f"{op!r} fails {len(failures)} of {len(names)} checks:"
        raise AssertionError("\n".join([summary, *failures])) from first_error
