"""The spectrum of a 2-Toeplitz matrix of even order 2m, which is implicit.

With symmetric bonds s0 and s1, the couplings are s0**2 + s1**2 + 2 s0 s1 cos(angle), at the m
solutions of s0 sin((m + 1) angle) + s1 sin(m angle) = 0. Written as a phase condition, the equation
has one solution for each multiple of pi, and Newton's method finds them all at once.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from ..._arrays import Array, Scalar, Space, known
from ..._arrays.numerics import nonzero
from ..._exact.wide import Wide, wide

_NEWTON_STEPS = 40


def even_couplings(s0: Scalar, s1: Scalar, m: int) -> Array | None:
    """None under tracing, and in the rare complex case in which the roots are not all found."""
    space = Space.of(s0)
    xp = space.xp
    if (has_edge_state := known(abs(s1) > abs(s0))) is None:
        return None
    # The sign of s1 is free. This one puts the small couplings at the small angles.
    s1 = xp.where(xp.real(s1 * xp.conj(s0)) > 0, -s1, s1)
    if has_edge_state:
        ratio, side, turns = s0 / s1, 1, m
    else:
        ratio, side, turns = s1 / nonzero(s0), -1, m + 1

    with np.errstate(all="ignore"):
        angle = solve_phase(ratio, side, turns)
        if angle is None:
            return None
        couplings = (s0 + s1) ** 2 - 4 * s0 * s1 * xp.sin(angle / 2) ** 2
        if has_edge_state:
            # The last is exponentially small. The determinant s0**(2m) gives it accurately.
            logs = m * xp.log(nonzero(ratio * ratio)) - xp.sum(xp.log(couplings / (s1 * s1)))
            edge = xp.where(ratio == 0, ratio, s1 * s1 * xp.exp(logs))
            couplings = xp.concat([couplings, xp.reshape(edge, (1,))])
    gap = abs(xp.sum(couplings) - (m * s0 * s0 + (m - 1) * s1 * s1))
    return couplings if known(gap <= 64 * m * space.eps * (abs(s0) + abs(s1)) ** 2) else None


def even_angles(s0: float, s1: float, m: int) -> Array | None:
    """The real angles, ascending, for the bonds s0 and -s1. An edge state is left out."""
    if s1 > s0:
        return solve_phase(np.float64(-s0 / s1), 1, m)
    return solve_phase(np.float64(-s1 / s0), -1, m + 1)


def edge_decay(s0: float, s1: float, m: int) -> Wide:
    """exp(1j * angle) for the edge state, which has s0 sin((m + 1) angle) = s1 sin(m angle)."""
    excess = (s1 - s0) / s0 if s0 else math.inf
    if m * math.log1p(excess) > 20 or m == 1:  # it has died away at the far end
        return wide(s0) / s1

    def mismatch(square: float) -> float:
        if not square:
            return 1 / m - excess
        angle = cmath.sqrt(square)
        return (
            cmath.sin(angle) / cmath.tan(m * angle) - 2 * cmath.sin(angle / 2) ** 2
        ).real - excess

    # The angle is imaginary, unless the bonds are within 1 / m of each other.
    low, high = -(math.log1p(excess) ** 2), (math.pi / (m + 1)) ** 2
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (middle, high) if mismatch(middle) > 0 else (low, middle)
    return wide(1j * cmath.sqrt(low)).exp()


def solve_phase(c: Scalar, side: int, turns: int) -> Array | None:
    """turns * angle + side * arg(1 + c exp(1j angle)) = k pi, for k = 1 .. turns - 1.

    `c` is a scalar, or has a last axis of length one.
    """
    space = Space.of(c)
    xp = space.xp
    if space.is_numpy and not c.imag.any():
        c, space = c.real, space.real
    target = space.asarray(np.pi * np.arange(1, turns))
    angle = target / turns
    for _ in range(_NEWTON_STEPS):
        dip = 2 * c * xp.sin(angle / 2) ** 2
        phase = xp.atan(c * xp.sin(angle) / (1 + c - dip))
        slope = (c * (1 + c) - dip) / ((1 + c) ** 2 - 2 * dip)
        step = (turns * angle + side * phase - target) / (turns + side * slope)
        angle = angle - step
        if known(xp.all(xp.abs(step) <= 16 * space.eps * xp.abs(angle))):
            return angle
    return None
