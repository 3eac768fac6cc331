"""Cyclic linear recurrences: O(n) solves with a circulant of two or three adjacent taps."""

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
from .active import kernels

_EPS = float(np.finfo(float).eps)
# Rounding errors pile up over the rows that a recurrence remembers, and show where it closes.
# Up to this many rows they are negligible; beyond it they are measured and corrected.
_SHORT_MEMORY = 256
_CORRECTIONS = 3
_TILE = 2**16  # elements of scratch space for a correction

Leg = tuple[range, range]  # rows to read, and rows to write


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
        return not self.b and (self.n <= _SHORT_MEMORY or self.radius <= 1 - 1 / _SHORT_MEMORY)

    @cached_property
    def reach(self) -> int:
        """The number of rows after which a state no longer matters."""
        if not 0 < self.radius < 1:
            return self.n if self.radius else 1
        rows = math.log(_EPS / 4) / math.log(self.radius) * (2 if self.b else 1)
        return min(self.n, math.ceil(rows) + 1)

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
    unit = 2.0 ** (math.frexp(max(abs(lower), abs(diag), abs(upper)))[1] - 1)
    low, mid, up = lower / unit, diag / unit, upper / unit
    discriminant = _discriminant(low, mid, up)
    real = not any(isinstance(value, complex) for value in (low, mid, up))

    if real and discriminant.real < 0:  # conjugate roots, kept together so as to stay real
        if abs(up) >= abs(low):
            return upper, 1, [Factor(-mid / up, -low / up, 1)]
        return lower, -1, [Factor(-mid / low, -up / low, -1)]

    gap = math.sqrt(discriminant.real) if real else cmath.sqrt(discriminant)
    root = max(mid + gap, mid - gap, key=abs) / 2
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


def _discriminant(lower: complex, diag: complex, upper: complex) -> complex:
    """diag**2 - 4 * lower * upper, rounded once: it cancels near a double root."""
    (a, b), (c, d), (e, f) = ((Fraction(z.real), Fraction(z.imag)) for z in (lower, diag, upper))
    return complex(c * c - d * d - 4 * (a * e - b * f), 2 * c * d - 4 * (a * f + b * e))


def _lucas_u(p: complex, q: complex, k: int) -> Any:
    """U(k) to full precision; repeated squaring in floats would lose a factor of k."""
    form = ClosedForm(lambda p, q, one: lucas(p, q * one, k)[0], [p, q, 1], k - 1)
    value = complex(form.approximate())
    return value if value.imag else value.real


def _slice(rows: range) -> slice:
    return slice(rows.start, rows.stop if rows.stop >= 0 else None, rows.step)
