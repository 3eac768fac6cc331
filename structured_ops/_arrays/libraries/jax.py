"""JAX."""

from __future__ import annotations

import sys

import numpy as np

from .standard import Array, Library


class Jax(Library):
    def device(self, x: Array) -> None:
        return None  # JAX moves constants to the operand's device itself, and a tracer has none

    def is_tracked(self, x: Array) -> bool:
        return isinstance(x, sys.modules["jax"].core.Tracer)

    def is_tracing(self) -> bool:
        return self.is_tracked(self.xp.zeros(1) + 1)

    def detach(self, x: Array) -> Array:
        return sys.modules["jax"].lax.stop_gradient(x) if self.is_tracked(x) else x

    def to_numpy(self, x: Array) -> Array:
        return np.asarray(self.detach(x))
