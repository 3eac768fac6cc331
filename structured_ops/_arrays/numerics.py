"""Small numerical tools that work in any namespace."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .libraries import library_of
from .limits import overflow
from .space import (
    PYTHON_NUMBERS,
    Array,
    Plan,
    Scalar,
    Space,
    conjugate,
    detach,
    is_complex,
    is_foreign,
    is_tracked,
    known,
    namespace,
)


class SlogdetResult(NamedTuple):
    """The pair that `numpy.linalg.slogdet` returns."""

    sign: np.inexact[Any]
    logabsdet: np.floating[Any]


def exact_sum(terms: Sequence[Scalar], weights: Sequence[int | Fraction] | None = None) -> Scalar:
    """The weighted sum of scalars, rounded once if they are Python numbers."""
    pairs = list(zip(terms, weights or [1] * len(terms), strict=True))
    if any(map(is_foreign, terms)):
        return sum(float(w) * (float(t) if isinstance(t, Fraction) else t) for t, w in pairs)
    try:
        real = float(sum(w * Fraction(t.real) for t, w in pairs if w and t.real))
        imag = float(sum(w * Fraction(t.imag) for t, w in pairs if w and t.imag))
    except OverflowError:
        raise overflow("a sum of the parameters") from None
    return complex(real, imag) if imag else real


def column_sums(x: Array) -> Array:
    return library_of(x).column_sums(x)


def with_first(values: Array, first: Scalar) -> Array:
    """A vector that the caller owns, with its first element replaced."""
    space = Space.of(values)
    return space.adapter.with_first(values, space.asarray(first))


def mirrored(values: Array) -> Array:
    """values[-k] along every axis."""
    xp, axes = namespace(values), tuple(range(values.ndim))
    return xp.roll(xp.flip(values, axis=axes), (1,) * values.ndim, axis=axes)


def is_zero(x: Scalar) -> bool:
    """Whether `x` is a Python zero. An array may need its gradient, so it never counts."""
    return (type(x) in PYTHON_NUMBERS or not is_foreign(x)) and x == 0


def nonzero(x: Array) -> Array:
    """`x` with ones in place of zeros, to divide by."""
    xp = namespace(x)
    return xp.where(x == 0, xp.ones_like(x), x)


def phase(x: Array) -> Array:
    """`x / |x|`, and 0 at 0."""
    xp = namespace(x)
    size = nonzero(xp.abs(x))
    if not is_complex(x):
        return x / size
    # A complex division would overflow on the reciprocal of a subnormal size.
    return Space.of(x).asarray(xp.real(x) / size) + 1j * Space.of(x).asarray(xp.imag(x) / size)


def log_product(values: Array, axis: int | None = None) -> tuple[Array, Array]:
    """The sign and the log of the modulus of the product of all `values`, or along an axis."""
    xp = namespace(values)
    with np.errstate(divide="ignore"):
        sign = phase(xp.prod(phase(values), axis=axis))
        return sign, xp.sum(xp.log(xp.abs(values)), axis=axis)


def euclidean_norm(values: Array) -> Array:
    """The 2-norm of all `values`, safe from overflow and underflow."""
    xp = namespace(values)
    sizes = xp.abs(values)
    scale = nonzero(detach(xp.max(sizes)))
    return scale * xp.sqrt(xp.sum((sizes / scale) ** 2))


def finite_norm(norm: Scalar) -> Scalar:
    """For ratios: beside an infinite norm, any matrix would look singular."""
    if not math.isfinite(known(norm) or 0):
        raise overflow("the norm of the matrix")
    return norm


def negligible(singular_values: Array, rtol: float) -> Array:
    return singular_values <= rtol * finite_norm(namespace(singular_values).max(singular_values))


def without_zeros(spectrum: Array, rtol: float) -> Array:
    """Eigenvalues at the level of rounding, raised to the smallest of the others."""
    xp = namespace(spectrum)
    sizes = xp.abs(spectrum)
    largest = xp.max(sizes)
    vanishing = sizes <= rtol * largest
    floor = xp.min(xp.where(vanishing, xp.where(largest > 0, largest, largest + 1), sizes))
    return xp.where(vanishing, Space.of(spectrum).asarray(floor), spectrum)


def integer_power(values: Array, p: int) -> Array:
    """`values ** p`, in a time that does not grow with `p`, and exactly real where they are."""
    xp, space = namespace(values), Space.of(values)
    if p < 0:
        values, p = 1 / values, -p
    if p == 0:
        return xp.ones_like(values)
    if p <= 32:
        half = values if p == 1 else integer_power(values * values, p // 2)
        return half * values if p % 2 and p > 1 else half
    if not space.is_complex:
        even = xp.abs(values) ** float(p - p % 2)
        return even * values if p % 2 else even
    if not space.is_numpy:
        return xp.where(values == 0, xp.zeros_like(values), nonzero(values) ** float(p))
    on_axis = values.imag == 0
    if on_axis.all():
        return space.asarray(integer_power(values.real, p))
    return np.where(on_axis, integer_power(values.real, p), values ** float(p))


def slogdet_of_product(
    factors: Sequence[tuple[tuple[Scalar, Scalar], int]], space: Space
) -> tuple[Scalar, Scalar]:
    """The slogdet of a product of determinants, each given as (its slogdet, its exponent)."""
    sign, logarithm = space.asarray(1), space.real.asarray(0)
    for (own_sign, own_logarithm), p in factors:
        sign = sign * phase(integer_power(space.cast(own_sign), p))
        logarithm = logarithm + float(p) * space.real.asarray(own_logarithm)
    return sign, logarithm


def unit_of(values: Array) -> Scalar:
    """A power of two near the largest modulus: dividing by it is exact, and prevents overflow."""
    xp = namespace(values)
    return 2.0 ** xp.floor(xp.log2(nonzero(xp.max(xp.abs(detach(values))))))


def probe(n: int, space: Space) -> Array:
    """A fixed vector with no structure."""
    return space.asarray(np.sin(np.arange(1.0, n + 1) ** 1.5) + 0.25)


def estimate_norm(apply: Plan, transposed: Plan, start: Array) -> float | None:
    """A lower estimate of the 2-norm of a linear map, by power iteration. None under tracing."""
    size = euclidean_norm(start)
    with np.errstate(all="ignore"):
        for step in (apply, transposed, apply, transposed):
            start = detach(conjugate(step(start / nonzero(size))))
            size = euclidean_norm(start)
            if not math.isfinite(known(size) or 0):
                return math.inf
    return known(size)


def backward_error(residual: Array, x: Array, b: Array, norm: float) -> float | None:
    """The largest normwise backward error over the finite columns of `b`. None under tracing."""
    xp = namespace(x)
    if 0 in x.shape:
        return 0.0
    r, x, b = (xp.max(xp.abs(detach(v)), axis=0) for v in (residual, x, b))
    errors = r / nonzero(norm * x + b)
    errors = xp.where(xp.isfinite(errors) & xp.isfinite(x), errors, xp.ones_like(errors))
    return known(xp.max(xp.where(xp.isfinite(b), errors, xp.zeros_like(errors))))


def refine(solve: Plan, multiply: Plan, b: Array, norm: float, steps: int) -> tuple[Array, float]:
    """Solve, then correct while that helps. Returns the solution and its backward error.

    If `b` is traced or differentiated the steps cannot depend on it: two corrections are made, and
    the error is given as 0.
    """
    target, previous = 8 * Space.of(b).eps, math.inf
    with np.errstate(all="ignore"):
        x = solve(b)
        for step in range(steps + 1):
            residual = b - multiply(x)
            error = None if is_tracked(x) else backward_error(residual, x, b, norm)
            if error is None and step == 2:
                break
            if error is not None:
                if error <= target or error > previous / 2 or step == steps:
                    break
                previous = error
            x = x + solve(residual)
    return x, error or 0.0
