"""Dask."""

from __future__ import annotations

import numpy as np

from .standard import Array, Library


class Dask(Library):
    is_lazy = True

    def to_numpy(self, x: Array) -> Array:
        return np.asarray(x)
