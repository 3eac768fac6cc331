"""Linear recurrences: O(n) solves with two or three constant diagonals, on a ring or a line."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Plan, Space
from .._exact.determinant import ClosedForm, lucas
from . import portable
from .active import kernels
from .estimate import estimate

_EPS = float(np.finfo(float).eps)
_SMALLEST_NORMAL = float(np.finfo(float).smallest_normal)
_DIGITS = 54  # binary digits, after which a term is lost in a sum
# Rounding errors pile up over the rows that a recurrence remembers, and show where it closes.
# Up to this many rows they are negligible; beyond it they are measured and corrected.
_SHORT_MEMORY = 256
_CORRECTIONS = 3
# A wall amplifies rounding by 1 / (1 - a b). Up to this ratio the errors are those of pivoted LU.
_LARGEST_WALL_RATIO = 0.85
_TILE = 2**16  # elements of scratch space for a correction
_SWEEP_TILE = 2**14  # the fewest rows that a sweep takes before the opposite one follows it

Leg = tuple[range, range]  # rows to read, and rows to write


def _forgets(ratio: complex) -> bool:
    return abs(ratio) <= 1 - 1 / _SHORT_MEMORY


def _rows_to_lose(digits: int, ratio: complex, n: int) -> int:
    """The rows, up to n, in which powers of `ratio` fall by that many binary digits."""
    if not 0 < (size := abs(ratio)) < 1:
        return n if size else 1
    rows = 2 + int(-digits / math.log2(size))
    return rows if rows < n else n


@dataclass(frozen=True)
class Stage:
    """y[i] = gain * x[i] + a * y[i-1] + b * y[i-2], once round a ring that is made of `legs`."""

    gain: complex
    a: complex
    b: complex
    legs: Sequence[Leg]

    @property
    def n(self) -> int:
        return sum(len(source) for source, _ in self.legs)

    @property
    def coefficients(self) -> tuple[complex, complex, complex]:
        return self.gain, self.a, self.b

    @property
    def radius(self) -> float:
        """The decay in one step. A second-order stage has a conjugate pair of ratios."""
        return math.sqrt(abs(self.b)) if self.b else abs(self.a)

    @property
    def is_decaying(self) -> bool:
        return not self.b and (self.n <= _SHORT_MEMORY or _forgets(self.a))

    @cached_property
    def reach(self) -> int:
        """The number of rows after which a state no longer matters."""
        return _rows_to_lose(_DIGITS * (2 if self.b else 1), self.radius, self.n)

    def tail(self) -> list[Leg]:
        """The last `reach` rows of the ring."""
        skip, legs = self.n - self.reach, []
        for source, target in self.legs:
            if skip < len(source):
                legs.append((source[max(skip, 0) :], target[max(skip, 0) :]))
            skip -= len(source)
        return legs

    def transfer(self, rows: int) -> Array:
        """The matrix that carries a state across `rows` rows of zero input."""
        if not self.b:
            return np.array([[_lucas_u(self.a, 0, rows + 1), 0], [0, 0]])
        u = [_lucas_u(self.a, -self.b, k) if k else 0 for k in (rows - 1, rows, rows + 1)]
        return np.array([[u[2], self.b * u[1]], [u[1], self.b * u[0]]])

    @cached_property
    def closure(self) -> Array | None:
        """Maps the state that a lap from rest ends in to the state that a lap returns to.

        None if the recurrence, with its coefficients rounded, has no periodic solution.
        """
        if self.reach < self.n:
            return np.eye(2)
        lap = np.diag([self.a**self.n, 0]) if self.is_decaying else self.transfer(self.n)
        (p, q), (r, s) = np.eye(2) - lap
        det = p * s - q * r
        return np.array([[s, -q], [-r, p]]) / det if abs(det) > _EPS**2 else None

    def start(self, sweep: Callable[..., Array], x: Array) -> Array:
        """The state before the first row."""
        state = np.zeros((2, x.shape[1]), x.dtype)
        for source, _ in self.tail():
            state = sweep(self.coefficients, state, x[_slice(source)], None)
        with np.errstate(all="ignore"):
            return self.closure @ state

    def run(self, sweep: Callable[..., Array], state: Array, x: Array, y: Array) -> Array:
        for source, target in self.legs:
            state = sweep(self.coefficients, state, x[_slice(source)], y[_slice(target)])
        return state

    def add_response(self, state: Array, y: Array) -> Array:
        """Add to y what `state` grows into with no input, and return the state at the end."""
        done, length = 0, min(self.reach, _TILE // y.shape[1] + 1)
        for _, target in self.legs:
            for start in range(0, len(target), length):
                if done >= self.reach:
                    return np.zeros_like(state)
                rows = target[start : start + length]
                response = np.zeros((len(rows), y.shape[1]), y.dtype)
                state = kernels.sweep(self.coefficients, state, response, response)
                y[_slice(rows)] += response
                done += len(rows)
        return state

    def solve(self, x: Array, y: Array) -> bool:
        """Fill y, and return whether its two ends meet to within rounding."""
        start = self.start(kernels.sweep, x)
        end = self.run(kernels.sweep, start, x, y)
        with np.errstate(all="ignore"):
            for _ in range(_CORRECTIONS + 1):
                size = np.abs(y[:: len(y) // 61 + 1]).max(axis=0) + np.abs(end).max(axis=0)
                if not (np.abs(end - start) > 16 * _EPS * size).any():
                    return True
                change = self.closure @ (end - start)
                start, end = start + change, end + self.add_response(change, y)
        return False


def solver(stages: Sequence[Stage], space: Space, fallback: Callable[[], Plan]) -> Plan:
    """The plan that runs `stages` in turn. Every stage but the first must work in place."""
    n = stages[0].n
    if any(stage.closure is None for stage in stages):
        return fallback()
    if all(stage.is_decaying for stage in stages):
        return kernels.DecayingRecurrences(stages, n, space.dtype)

    def apply(b: Array) -> Array:
        source = np.require(b, space.working.dtype, ["C", "A"]).reshape(n, -1)
        y = np.empty_like(source)
        for stage in stages:
            if not stage.solve(source, y):
                return fallback()(b)
            source = y
        return space.asarray(y.reshape(b.shape))

    return apply


class Factor(NamedTuple):
    """I - a T - b T**2, where T takes each row from the one before it in `direction`."""

    a: complex
    b: complex
    direction: int


def factorise(lower: complex, diag: complex, upper: complex) -> tuple[complex, int, list[Factor]]:
    """Write lower/S + diag + upper*S as scale * S**shift * factors, none of which grows."""
    unit, low, mid, up, root = _larger_root(lower, diag, upper)
    if root is None:  # conjugate roots, kept together so as to stay real
        if abs(up) >= abs(low):
            return upper, 1, [Factor(-mid / up, -low / up, 1)]
        return lower, -1, [Factor(-mid / low, -up / low, -1)]

    if root == 0:  # one tap
        return (
            (upper, 1, [Factor(0, 0, 1)]) if abs(up) > abs(low) else (lower, -1, [Factor(0, 0, 1)])
        )

    # The matrix is root * (I + (lower/root)/S) * (I + (upper/root)*S).
    scale, shift, factors = root, 0, []
    for tap, side in ((low, -1), (up, 1)):
        if abs(tap) > abs(root):  # it grows this way, so take out the tap and run the other way
            scale, shift = scale / root * tap, shift + side
            factors.append(Factor(-root / tap, 0, side))
        elif tap:
            factors.append(Factor(-tap / root, 0, -side))
    return scale * unit, shift, factors or [Factor(0, 0, 1)]


def tridiagonal_stages(lower: complex, diag: complex, upper: complex, n: int) -> list[Stage]:
    """The stages that solve with the tridiagonal circulant."""
    scale, shift, factors = factorise(lower, diag, upper)
    stages, gain = [], 1 / scale
    for a, b, direction in factors:
        cut = shift % n
        legs = [(range(n - cut, n), range(cut)), (range(n - cut), range(cut, n))]
        legs = [(source[::direction], target[::direction]) for source, target in legs if target]
        stages.append(Stage(gain, a, b, legs[::direction]))
        gain, shift = 1, 0
    return stages


class End(NamedTuple):
    """`weight` times the state that a sweep from rest reaches in `rows` rows."""

    rows: int = 0
    weight: complex = 0


class Opposed(NamedTuple):
    """w[i] = gain * x[i] + a * w[i-1] going up, and then y[i] = w[i] + b * y[i+1] going down.

    w[-1] is the sum of `tail`, a sweep up the last rows of gain * x, and `head`, a sweep down the
    first. y[n] is `wrap`, a sweep down the first rows of w. The second sweep may go `tile` rows at
    a time, each from rest `overlap` rows above.
    """

    gain: complex
    a: complex
    b: complex
    tail: End
    head: End
    wrap: End
    overlap: int
    tile: int


_NO_END = End()


def _opposed_ratios(lower: complex, diag: complex, upper: complex) -> tuple[complex, ...] | None:
    """(gain, a, b) with gain * (lower/S + diag + upper*S) = (I - a/S)(I - b S), if none grows."""
    unit, low, _, up, root = _larger_root(lower, diag, upper)
    if not root or abs(low) > abs(root) or abs(up) > abs(root):
        return None
    return 1 / (root * unit), -low / root, -up / root


def _rows_to_vanish(ratio: complex, n: int, dtype: Any) -> int:
    """The rows, up to n, in which even the largest number decays to zero.

    A sweep that looks no further loses nothing of a small entry to a large one far away.
    """
    limits = np.finfo(dtype)
    return _rows_to_lose(limits.maxexp - limits.minexp + limits.nmant, ratio, n)


def _tiling(ratio: complex, n: int, dtype: Any) -> tuple[int, int]:
    """The overlap and the tile."""
    if n <= _SWEEP_TILE:
        return 0, _SWEEP_TILE
    overlap = _rows_to_vanish(ratio, n, dtype)
    return overlap, max(_SWEEP_TILE, 8 * overlap)


def ring_sweeps(
    lower: complex, diag: complex, upper: complex, n: int, dtype: Any
) -> Opposed | None:
    """The solve with the tridiagonal circulant, if it is two opposed sweeps of short memory."""
    if not (lower and upper) or (ratios := _opposed_ratios(lower, diag, upper)) is None:
        return None
    gain, a, b = ratios
    if n > _SHORT_MEMORY and not (_forgets(a) and _forgets(b)):
        return None
    gap_up, gap_down = 1 - a**n, 1 - b**n
    if abs(gap_up * gap_down) <= _EPS**2:
        return None
    tail = End(_rows_to_lose(_DIGITS, a, n), 1 / gap_up)
    wrap = End(_rows_to_lose(_DIGITS, b, n), 1 / gap_down)
    return Opposed(gain, a, b, tail, _NO_END, wrap, *_tiling(b, n, dtype))


def line_sweeps(
    lower: complex, diag: complex, upper: complex, n: int, dtype: Any
) -> Opposed | None:
    """The solve with the tridiagonal Toeplitz matrix, if it is two opposed sweeps of short memory.

    The walls ask for y[n] = 0 and w[-1] = -b y[0]. Writing y[0] in terms of x and w[-1] turns the
    second into a sum over x, in which the far wall leaves an echo of (a b)**(n + 1).
    """
    if (ratios := _opposed_ratios(lower, diag, upper)) is None:
        return None
    gain, a, b = ratios
    if max(abs(a), abs(b)) > _LARGEST_WALL_RATIO or not _SMALLEST_NORMAL <= abs(gain) < math.inf:
        return None
    echo = (a * b) ** (n + 1)
    far = a * b ** (n + 1) / (1 - echo)
    tail, head = End(n if far else 0, far), End(_rows_to_vanish(b, n, dtype), -b / (1 - echo))
    return Opposed(gain, a, b, tail, head, _NO_END, *_tiling(b, n, dtype))


def ring_solver(
    lower: complex,
    diag: complex,
    upper: complex,
    n: int,
    space: Space,
    fallback: Callable[[], Plan],
) -> Plan:
    """The solve with the tridiagonal circulant, for NumPy."""
    if sweeps := ring_sweeps(lower, diag, upper, n, space.dtype):
        return kernels.OpposedSweeps(sweeps, n, space.dtype)
    return solver(tridiagonal_stages(lower, diag, upper, n), space, fallback)


def line_solver(lower: complex, diag: complex, upper: complex, n: int, space: Space) -> Plan | None:
    """The solve with the tridiagonal Toeplitz matrix, for NumPy; None where LU is better."""
    if kernels is portable:  # LAPACK's substitution is twice as fast as the portable sweeps
        return None
    sweeps = line_sweeps(lower, diag, upper, n, space.dtype)
    return kernels.OpposedSweeps(sweeps, n, space.dtype) if sweeps else None


def _larger_root(lower: complex, diag: complex, upper: complex) -> tuple[Any, ...]:
    """A power of two, the taps in that unit, and the larger root of z**2 - diag z + lower upper.

    The root is None if the taps are real and it is not. The discriminant cancels near a double
    root, so it is found exactly and rounded once.
    """
    if not (lower.imag or diag.imag or upper.imag):
        lower, diag, upper = lower.real, diag.real, upper.real
    unit = 2.0 ** (math.frexp(max(abs(lower), abs(diag), abs(upper)))[1] - 1)
    low, mid, up = lower / unit, diag / unit, upper / unit
    if isinstance(low + mid + up, complex):
        (a, b), (c, d), (e, f) = ((Fraction(z.real), Fraction(z.imag)) for z in (low, mid, up))
        gap = cmath.sqrt(
            complex(c * c - d * d - 4 * (a * e - b * f), 2 * c * d - 4 * (a * f + b * e))
        )
        return unit, low, mid, up, max(mid + gap, mid - gap, key=abs) / 2
    i, p = low.real.as_integer_ratio()
    j, q = mid.real.as_integer_ratio()
    k, r = up.real.as_integer_ratio()
    square = (j * j * p * r - 4 * i * k * q * q) / (p * q * q * r)
    root = (mid + math.copysign(math.sqrt(square), mid.real)) / 2 if square >= 0 else None
    return unit, low, mid, up, root


def _lucas_u(p: complex, q: complex, k: int) -> Any:
    """U(k) to full precision; repeated squaring in floats would lose a factor of k."""
    form = ClosedForm(lambda p, q, one: lucas(p, q * one, k)[0], [p, q, 1], k - 1)
    value = complex(estimate([(form, 1, False)]))
    return value if value.imag else value.real


def _slice(rows: range) -> slice:
    return slice(rows.start, rows.stop if rows.stop >= 0 else None, rows.step)
