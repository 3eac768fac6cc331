"""Closed-form determinants in floating point, with intervals behind for when that is too coarse."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from .._exact.determinant import ClosedForm
from . import portable
from .active import kernels

_SURE_BITS = 64  # a double rounded from these is wrong by at most 0.501 of its last place

Power = tuple[ClosedForm, int, bool]  # a formula, its exponent, and whether it is conjugated


class Estimate(Protocol):
    """A number that may lie far outside the range of a float."""

    def __complex__(self) -> complex: ...
    def polar(self) -> tuple[complex, float]: ...


def estimate(powers: Sequence[Power]) -> Estimate:
    """The product of one or more powers, to more than double precision."""
    if kernels is not portable:
        value = _product(powers, _in_doubled_floats)
        if value.is_known_to(_SURE_BITS):
            return value
    return _product(powers, ClosedForm.approximate)


def _in_doubled_floats(form: ClosedForm) -> Any:
    return kernels.Doubled(form.formula(*map(kernels.Doubled, form.parameters)))


def _product(powers: Sequence[Power], evaluate: Callable[[ClosedForm], Any]) -> Any:
    result = None
    for form, p, conjugated in powers:
        value = evaluate(form).conjugate() if conjugated else evaluate(form)
        if p != 1:
            value = (value if p > 0 else value**0 // value) ** abs(p)
        result = value if result is None else result * value
    return result
