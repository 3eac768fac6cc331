"""The array libraries under test."""

from dataclasses import dataclass

import numpy as np
import pytest

LIBRARIES = ["strict", "torch", "jax"]


@dataclass
class Library:
    name: str
    asarray: object

    def array(self, values, dtype=None):
        values = np.asarray(values)
        return self.asarray(values.astype(dtype or np.promote_types(values.dtype, float)))


def library(name):
    if name == "torch":
        return Library(name, pytest.importorskip("torch").from_numpy)
    if name == "jax":
        jax = pytest.importorskip("jax")
        jax.config.update("jax_enable_x64", True)
        return Library(name, jax.numpy.asarray)
    # An array on this fake device cannot become a NumPy array, so no result can have been one.
    xp = pytest.importorskip("array_api_strict")
    return Library(xp.__name__, lambda values: xp.asarray(values, device=xp.Device("device1")))


def to_numpy(x):
    if hasattr(x, "detach"):
        return x.detach().resolve_conj().numpy()
    if type(x).__module__.startswith("array_api_strict"):
        return np.from_dlpack(x.to_device(type(x.device)("CPU_DEVICE")))
    return np.asarray(x)
