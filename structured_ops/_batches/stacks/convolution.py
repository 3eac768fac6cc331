"""Cyclic convolutions, each member with its own kernel."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..._arrays import Array, Space
from ..._kernels.active import fused
from ..._kernels.layouts import Layout, layout_for
from .lines import ByMember, leading, transform


class Convolver:
    """Takes the lines of an operand, padded with zeros, to the length of the `spectrum`."""

    def __init__(self, spectrum: Array, space: Space) -> None:
        self._spectrum, self._space, self._n = spectrum, space, spectrum.shape[-1]
        self._batch = leading(spectrum)
        self._layout: Layout = layout_for((self._n,), space)

    def __call__(self, x: Array) -> Array:
        layout = self._layout
        if layout is None or layout.lanes == 1 or x.dtype != layout.dtype or fused.backend_is_set():
            return self._by_library(x)
        members = ByMember(self._batch, x)
        count, each, _ = members.lines.shape
        if each > count:  # a call takes one line of each member, and there would be too many
            return self._by_library(x)
        parts = [
            layout.convolve(self._compiled_weights, x).T for x in members.lines.transpose(1, 2, 0)
        ]
        return members.scatter(np.stack(parts, axis=1) if each > 1 else parts[0][:, None])

    @cached_property
    def _compiled_weights(self) -> Array:
        values = np.take(self._spectrum, self._layout.frequencies(), axis=-1)
        return self._layout.spectra(values.reshape(math.prod(self._batch), -1))

    @cached_property
    def _weights(self) -> Array:
        space = self._space
        kept = self._n if space.is_complex else self._n // 2 + 1
        return space.adapter.compact(space.complex.asarray(self._spectrum[..., :kept]))

    def _by_library(self, x: Array) -> Array:
        forward, backward = ("fft", "ifft") if self._space.is_complex else ("rfft", "irfft")
        waves = transform(forward, x, self._n)
        if waves.shape == np.broadcast_shapes(waves.shape, self._weights.shape):
            return transform(
                backward, self._space.adapter.multiply_into(waves, self._weights), self._n
            )
        return transform(backward, waves * self._weights, self._n)
