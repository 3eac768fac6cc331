"""One adapter for each array library. None of them imports its library."""

from __future__ import annotations

from functools import cache
from typing import Any

import array_api_compat
import scipy.sparse

from .dask import Dask
from .jax import Jax
from .numpy import NUMPY
from .standard import Library
from .torch import Torch

__all__ = ["NUMPY", "Library", "library_for", "library_of"]

_ADAPTERS = {"torch": Torch, "jax": Jax, "dask": Dask}
_by_type: dict[type, Library] = {}


@cache
def library_for(xp: Any) -> Library:
    """The adapter of a namespace."""
    name = str(xp.__name__).removeprefix("array_api_compat.").partition(".")[0]
    return NUMPY if name == "numpy" else _ADAPTERS.get(name, Library)(name, xp)


def library_of(x: object) -> Library:
    """The adapter of an array. Numbers, lists, sparse matrices and the rest count as NumPy's."""
    library = _by_type.get(type(x))
    if library is None:
        is_numpy = array_api_compat.is_numpy_array(x) or scipy.sparse.issparse(x)
        is_foreign = array_api_compat.is_array_api_obj(x) and not is_numpy
        library = library_for(array_api_compat.array_namespace(x)) if is_foreign else NUMPY
        _by_type[type(x)] = library
    return library
