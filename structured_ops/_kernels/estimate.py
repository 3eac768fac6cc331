"""Closed-form determinants in floating point, with intervals behind for when that is too coarse."""

from __future__ import annotations

from typing import Protocol

from .._exact.determinant import ClosedForm
from . import portable
from .active import kernels

_SURE_BITS = 64  # a double rounded from these is wrong by at most 0.501 of its last place


class Estimate(Protocol):
    """A number that may lie far outside the range of a float."""

    def __complex__(self) -> complex: ...
    def polar(self) -> tuple[complex, float]: ...


def estimate(form: ClosedForm) -> Estimate:
    """The value of `form`, to more than double precision."""
    if kernels is not portable:
        value = kernels.Doubled(0) + form.formula(*map(kernels.Doubled, form.parameters))
        if value.is_known_to(_SURE_BITS):
            return value
    return form.approximate()
