"""Circulants are closed under everything. These are the two ways to hold a result."""

from __future__ import annotations

from typing import Any

from .._arrays import Space
from .._arrays.numerics import is_zero
from .._families.circulant.base import CirculantBase
from .._families.circulant.general import Circulant, MultilevelCirculant
from .._families.circulant.sparse import SparseCirculant
from .._families.circulant.taps import Taps
from .._families.circulant.tridiagonal import Identity, TridiagCirculant


def are_circulants_on_one_grid(a: Any, b: Any) -> bool:
    return (
        isinstance(a, CirculantBase)
        and isinstance(b, CirculantBase)
        and a._grid_shape == b._grid_shape
    )


def from_form(form: Any) -> CirculantBase:
    """The circulant that a node on circulants equals. It costs nothing until it is used."""
    if isinstance(form, CirculantBase):
        return form
    return (Circulant if len(form._grid_shape) == 1 else MultilevelCirculant)._from_form(form)


def from_taps(taps: Taps, space: Space, form: Any = None) -> CirculantBase:
    """The narrowest family that holds these taps. An equal `form` keeps its closed forms."""
    result = _banded(taps, space)
    if form is not None and len(taps.values) > 1:
        result._form, result._tree_size = form, form._tree_size
    return result


def _banded(taps: Taps, space: Any) -> CirculantBase:
    if not taps.is_tridiagonal:
        values, offsets = list(taps.values.values()), list(taps.values)
        return SparseCirculant(values, offsets, taps.n, taps.constant, dtype=space)
    lower, diag, upper = (taps.values.get(offset, 0) for offset in (-1, 0, 1))
    if len(taps.values) == 1 and is_zero(diag - 1):
        return Identity(taps.n, dtype=space)
    return TridiagCirculant(lower, diag, upper, taps.n, dtype=space)
