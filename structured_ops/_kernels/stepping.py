"""The exponential of a matrix that can only be multiplied, in short Taylor steps."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array, Plan

_STEP_NORM = 2  # the terms of a longer step would cancel


def _schedule(norm: float) -> tuple[int, int]:
    """The number of steps, and the degree at which a step's series is exact to rounding."""
    steps = max(math.ceil(norm / _STEP_NORM), 1)
    degree, term = 1, norm / steps
    while (term := term * norm / steps / (degree + 1)) > 2.0**-56:
        degree += 1
    return steps, degree


def product_count(norm: float) -> float:
    return math.prod(_schedule(norm)) if math.isfinite(norm) else math.inf


def exponential_plan(multiply: Plan, norm: float, shift: complex = 0, sign: int = 1) -> Plan:
    """The product with exp(sign * (M + shift)), given that with M and a bound on its norm."""
    steps, degree = _schedule(norm)
    growth = np.exp(sign * shift / steps).item()

    def apply(x: Array) -> Array:
        for _ in range(steps):
            total = x
            for k in range(degree, 0, -1):
                total = x + multiply(total) * (sign / (k * steps))
            x = total * growth
        return x

    return apply
