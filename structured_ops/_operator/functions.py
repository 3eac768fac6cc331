"""The scalar functions that can be applied to a matrix."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, Space, detach, is_tracked, known, namespace, to_numpy
from .._arrays.numerics import euclidean_norm, finite_norm, integer_power, negligible, nonzero
from .tree import Call

_MOST_SQUARINGS = 32
_ORDINARY_EXPONENT = 16  # of two


@dataclass(frozen=True)
class Function:
    """A function of a matrix.

    `values` maps a whole complex spectrum. `dense` maps a NumPy matrix. `action` and `arguments`
    are the public call that asks for it.
    """

    values: Callable[[Array], Array]
    dense: Callable[[Array], Array]
    action: str
    arguments: tuple[Any, ...] = ()
    keeps_real: bool = False

    @property
    def exponent(self) -> int | None:
        """p, if this is an integer power."""
        p = self.arguments[0] if self.action == "__pow__" else None
        return p if isinstance(p, int) else None

    def call(self, eigenvalues: Callable[[], Array]) -> Call:
        if self.action == "pinv":
            return Call("pinv", (), {"rtol": self.arguments[0]})
        if self.action == "funm":
            # Functions seldom pickle, and only their values on the spectrum matter.
            points = eigenvalues()
            return Call("tabulated", (points, self.values(points)), {})
        return Call(self.action, self.arguments, {})

    @property
    def is_power_or_exponential(self) -> bool:
        """Whether it is one of the functions whose entries may have formulas."""
        return self.exponent is not None or self.action == "expm"

    def frozen(self, eigenvalues: Callable[[], Array]) -> Function:
        """The same on this spectrum, without calling a user's function again: it may change."""
        if self.action != "funm" or not isinstance(points := eigenvalues(), np.ndarray):
            return self
        return replace(self, values=tabulated(points, self.values(points)))

    def result_space(self, space: Space, eigenvalues: Callable[[], Array]) -> Space:
        """`space` if this function of a matrix in it stays there, and its complex form if not."""
        if self.keeps_real:
            return space
        w = eigenvalues()
        xp, values = namespace(w), self.values(w)
        if known(xp.all(xp.isfinite(values))) == 0:
            raise ValueError(f"the function in {self.action} is not finite at every eigenvalue")
        if space.is_complex:
            return space
        # Adding 0j turns -0j back into +0j, so a real eigenvalue must have a real value.
        mismatch = xp.max(xp.abs(self.values(xp.conj(w) + 0j) - xp.conj(values)))
        real = known(mismatch <= 16 * Space.of(w).eps * xp.max(xp.abs(values)))
        return space if real else space.complex


def _onto_cut(w: Array, rtol: float) -> Array:
    """Keep rounding errors from choosing the side of the branch cut on the negative axis."""
    xp, space = namespace(w), Space.of(w)
    noise = rtol * xp.max(xp.abs(w))
    real = xp.real(w)
    on_cut = (real <= 0) & (xp.abs(xp.imag(w)) <= noise)
    # If only rounding puts eigenvalues on the cut, they are zeros, and the result stays real.
    on_axis = space.asarray(xp.where(xp.any(on_cut & (real < -noise)), real, xp.zeros_like(real)))
    moved = xp.where(on_cut, on_axis, w)
    return detach(moved) + (w - detach(w)) if is_tracked(w) else moved


def _dense_exponential(matrices: Array) -> Array:
    """Of a matrix or a stack. Outside NumPy: a Taylor series on a scaled matrix, then squarings."""
    space, xp = Space.of(matrices), namespace(matrices)
    if space.is_numpy:
        return scipy.linalg.expm(matrices)
    norm = xp.max(xp.sum(xp.abs(detach(matrices)), axis=-1))
    halvings, identity = xp.ceil(xp.log2(norm + 1)), space.asarray(np.eye(matrices.shape[-1]))
    scaled, result = matrices / 2.0**halvings, identity
    for k in range(19, 0, -1):
        result = identity + scaled @ result / k
    count = known(halvings, int)
    for k in range(_MOST_SQUARINGS if count is None else count):
        result = result @ xp.where(k < halvings, result, identity)
    return result if count is not None else _nan_where(halvings > _MOST_SQUARINGS, result)


def _nan_where(condition: Array, values: Array) -> Array:
    """Under tracing nothing can be raised, and NaN is better than a wrong number."""
    xp = namespace(values)
    return xp.where(condition, xp.full_like(values, np.nan), values)


EXPONENTIAL = Function(lambda w: namespace(w).exp(w), _dense_exponential, "expm", keeps_real=True)


def _extreme_unit(matrix: Array) -> float:
    """A power of four that brings an extreme matrix to where SciPy's functions are accurate."""
    exponent = math.frexp(np.abs(matrix).max())[1] - 1
    return 4.0 ** (exponent // 2) if abs(exponent) > _ORDINARY_EXPONENT else 1.0


def _dense_square_root(matrix: Array) -> Array:
    unit = _extreme_unit(matrix)
    return scipy.linalg.sqrtm(matrix / unit) * math.sqrt(unit)


def _dense_logarithm(matrix: Array) -> Array:
    unit = _extreme_unit(matrix)
    return scipy.linalg.logm(matrix / unit) + math.log(unit) * np.eye(len(matrix))


def square_root(rtol: float) -> Function:
    return Function(lambda w: namespace(w).sqrt(_onto_cut(w, rtol)), _dense_square_root, "sqrtm")


def logarithm(rtol: float) -> Function:
    return Function(lambda w: namespace(w).log(_onto_cut(w, rtol)), _dense_logarithm, "logm")


def power(p: int) -> Function:
    def dense(matrix: Array) -> Array:
        return namespace(matrix).linalg.matrix_power(matrix, p)

    return Function(lambda w: integer_power(w, p), dense, "__pow__", (p,), keeps_real=True)


def with_values(values: Array, space: Space) -> Function:
    """What has these eigenvalues in an operator's basis. It has no dense form."""

    def dense(matrix: Array) -> Array:
        raise NotImplementedError("eigenvalues in a basis are not a function of the matrix")

    return Function(
        lambda w: Space.of(w).asarray(values),
        dense,
        "spectral",
        (values, space.dtype.name),
        keeps_real=True,
    )


def of_spectrum(values: Callable[[Array], Array]) -> Function:
    """A function that the package applies to a normal matrix, and that keeps a real one real."""
    return Function(values, lambda m: by_eigenvectors(m, values), "funm", keeps_real=True)


def principal_power(p: Any, rtol: float) -> Function:
    def values(w: Array) -> Array:
        xp, w = namespace(w), _onto_cut(w, rtol)
        return xp.where(w == 0, xp.zeros_like(w), nonzero(w) ** Space.of(w).scalar(p))

    def dense(matrix: Array) -> Array:
        if isinstance(p, complex):
            return scipy.linalg.expm(p * _dense_logarithm(matrix))
        unit = np.float64(_extreme_unit(matrix))
        return scipy.linalg.fractional_matrix_power(matrix / unit, float(p)) * unit ** float(p)

    return Function(values, dense, "__pow__", (p,))


def pseudoinverse(rtol: float) -> Function:
    """The pseudoinverse. It is a function of the eigenvalues only for a normal matrix."""

    def values(w: Array) -> Array:
        xp = namespace(w)
        dropped = negligible(xp.abs(w), rtol)
        return xp.where(dropped, xp.zeros_like(w), 1 / xp.where(dropped, xp.ones_like(w), w))

    def dense(matrix: Array) -> Array:
        with np.errstate(over="ignore"):
            finite_norm(euclidean_norm(matrix))
        return namespace(matrix).linalg.pinv(matrix, rtol=rtol)

    return Function(values, dense, "pinv", (rtol,), keeps_real=True)


def from_callable(f: Callable[[Array], Array], rtol: float) -> Function:
    def call(w: Array) -> Array:
        with np.errstate(all="ignore"):
            result = Space.of(w).complex.asarray(f(w)) + 0j  # a copy
        if tuple(result.shape) != tuple(w.shape):
            raise ValueError(
                f"f must map an array to one of its own shape {tuple(w.shape)}, "
                f"got shape {tuple(result.shape)}"
            )
        return result

    def values(w: Array) -> Array:
        w = _onto_cut(w, rtol)
        if not isinstance(w, np.ndarray):
            return call(w)
        # Real eigenvalues go in as real numbers first, for functions that take no others.
        if not w.imag.any() and np.isfinite(result := call(w.real.copy())).all():
            return result
        return call(w)

    return Function(values, lambda m: by_eigenvectors(m, values), "funm")


def tabulated(points: Array, values: Array) -> Callable[[Array], Array]:
    """The function that takes the value given at the nearest of `points`."""

    points, values = to_numpy(points), to_numpy(values)

    def in_plane(z: Array) -> Array:
        z = np.asarray(z) / (np.abs(points).max() or 1)
        return np.stack([z.real, z.imag], axis=-1)

    @cache
    def index() -> tuple[Any, Array]:
        distinct, first = np.unique(points, return_index=True)
        return scipy.spatial.KDTree(in_plane(distinct)), values[first]

    def look_up(w: Array) -> Array:
        space, w = Space.of(w).complex, to_numpy(w)
        if np.array_equal(w, points):
            return space.asarray(values)
        tree, table = index()
        return space.asarray(table[tree.query(in_plane(w))[1]])

    return look_up


def are_unreliable(w: Array, vectors: Array) -> Array:
    """Whether a function through these eigenvectors, or its derivative, would be inaccurate."""
    space = Space.of(vectors)
    xp, spread = space.xp, space.xp.linalg.svdvals(detach(vectors))
    unreliable = xp.any(spread[..., -1] < space.eps**0.25 * spread[..., 0])
    if not is_tracked(vectors):
        return unreliable
    # At a repeated eigenvalue the eigenvectors have no derivative.
    gaps, apart = (
        xp.abs(w[..., :, None] - w[..., None, :]),
        space.real.mask(1 - np.eye(w.shape[-1])),
    )
    return unreliable | xp.any((apart > 0) & (gaps <= space.eps**0.5 * xp.max(xp.abs(w))))


def by_eigenvectors(matrix: Array, values: Callable[[Array], Array]) -> Array:
    """A function of a dense matrix through its eigenvectors, refused where they are poor."""
    xp, space = namespace(matrix), Space.of(matrix).complex
    w, vectors = map(space.asarray, xp.linalg.eig(matrix))
    unreliable = are_unreliable(w, vectors)
    if known(unreliable):
        raise np.linalg.LinAlgError(
            "the eigenvectors are too close to dependent for an accurate matrix function, or an "
            "eigenvalue is repeated under differentiation; expm and integer powers need neither"
        )
    result = (vectors * values(w)[None, :]) @ xp.linalg.inv(vectors)
    return result if known(unreliable) is not None else _nan_where(unreliable, result)
