"""The determinant of a product, from the factors in its history.

A family that is closed under products rebuilds the result from rounded entries, and those lose
every eigenvalue below eps times the largest. The factors still have them.
"""

from __future__ import annotations

from functools import cache

from .._arrays import Scalar, Space, conjugate
from .._arrays.numerics import log_product, slogdet_of_product
from .history import Step, replay

_WRAPPERS = ("__mul__", "__truediv__", "transpose", "conj")


def is_product(step: Step | None) -> bool:
    while step is not None and step.action in _WRAPPERS:
        step = step.operands[0]
    return step is not None and (_exponent(step) is not None or step.action == "expm")


def _exponent(step: Step) -> int | None:
    """The power to which the step raises the determinant of each operand."""
    if step.action == "__pow__" and isinstance(step.args[0], int):
        return step.args[0]
    return 1 if step.action == "__matmul__" else -1 if step.action == "inv" else None


def slogdet_from_factors(last: Step, n: int, space: Space) -> tuple[Scalar, Scalar]:
    @cache
    def of(step: Step) -> tuple[Scalar, Scalar]:
        if (p := _exponent(step)) is not None:
            return slogdet_of_product([(of(factor), p) for factor in step.operands if p], space)
        if step.action == "expm":
            trace = space.complex.asarray(replay(step.operands[0].records())._trace())
            logarithm = space.xp.real(trace)
            return space.xp.exp(trace - logarithm), logarithm
        if step.action not in _WRAPPERS:
            return replay(step.records())._log_determinant()
        sign, logarithm = of(step.operands[0])
        if not step.args:
            return (conjugate(sign) if step.action == "conj" else sign), logarithm
        scalar = log_product(space.asarray(step.args[0])), n if step.action == "__mul__" else -n
        return slogdet_of_product([((sign, logarithm), 1), scalar], space)

    return of(last)
