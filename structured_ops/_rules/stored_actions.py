"""The actions in a pickle that are neither a name in the package nor a method of an operand."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._algebra.stored import Dense
from .._arrays import Array, Space
from .._operator import functions
from .chains import forgotten, with_spectrum
from .unary import scaled


def _dense(matrix: Array, dtype: str | None = None) -> Dense:
    return Dense(matrix, None if dtype is None else Space(np.dtype(dtype)))


def _rounded(op: Any, weak: bool, dtype: str | None = None, slogdet: Any = None) -> Any:
    """An operator that has lost its exact value."""
    if dtype not in (None, op._space.dtype.name):
        op = scaled(op, 1, replace(op._space, dtype=np.dtype(dtype)), "astype")
    return forgotten(op._clone(_space=replace(op._space, weak=weak)), slogdet)


def _spectral(op: Any, values: Array, dtype: str) -> Any:
    """The operator with these eigenvalues, and the eigenvectors of `op`."""
    return forgotten(with_spectrum(op, values, replace(op._space, dtype=np.dtype(dtype))))


STORED_ACTIONS: dict[str, Callable[..., Any]] = {
    "dense": _dense,
    "rounded": _rounded,
    "spectral": _spectral,
    "tabulated": lambda op, points, values: op.funm(functions.tabulated(points, values)),
    "eigenvectors": lambda op: op.eig()[1],
    "sorted eigenvectors": lambda op, *subset: op.eigh(subset_by_index=subset)[1],
    "singular vectors": lambda op, side: op.svd()[side],
}
