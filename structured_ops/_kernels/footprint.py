"""The weights of a convolution as its grid sees them: entries, symmetry and eigenvalues."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, Indices, Space, is_complex, moved_axis, namespace
from .angles import sin_pi
from .fourier import fft, padded
from .waves import Axis, Waves, grid_of

_LONGEST_SUM = 9  # taps along an axis; the eigenvalues of more come from an FFT


@dataclass(frozen=True)
class Footprint:
    """y[i] = the sum over k of values[k] * x[i + first + k], with x continued past the walls.

    Along each axis the offsets include zero, and span no more than one period of the continuation.
    """

    values: Array
    first: tuple[int, ...]
    axes: Waves

    @classmethod
    def of(cls, weights: Array, grid: Sequence[int], modes: Sequence[str]) -> Footprint:
        """From the arguments of `scipy.ndimage.convolve`."""
        xp, values, first = namespace(weights), weights, []
        axes = tuple(_plainest(mode, n) for mode, n in zip(modes, grid, strict=True))
        for axis in axes:  # each comes to the front in turn
            lines, start = _within_reach(xp.flip(values, axis=0), axis)
            values = moved_axis(lines, 0, -1)
            first.append(start)
        result = cls(values, tuple(first), axes)
        return result._trimmed() if isinstance(values, np.ndarray) else result

    def _trimmed(self) -> Footprint:
        used = [np.append(k, -at) for k, at in zip(self.values.nonzero(), self.first, strict=True)]
        first = tuple(at + int(k.min()) for at, k in zip(self.first, used, strict=True))
        values = self.values[tuple(slice(k.min(), k.max() + 1) for k in used)]
        return replace(self, values=values, first=first)

    @property
    def grid(self) -> tuple[int, ...]:
        return grid_of(self.axes)

    def offsets(self, at: int) -> range:
        return range(self.first[at], self.first[at] + self.values.shape[at])

    def reach(self, at: int) -> int:
        return max(-self.offsets(at)[0], self.offsets(at)[-1])

    def taps(self) -> dict[tuple[int, ...], Any]:
        """Zeros are left out, unless they could need a gradient."""
        is_plain = isinstance(self.values, np.ndarray)
        places = np.argwhere(self.values if is_plain else np.ones(self.values.shape))
        return {tuple((k + self.first).tolist()): self.values[tuple(k.tolist())] for k in places}

    def on_grid(self, grid: Sequence[int]) -> Footprint:
        axes = (Axis(axis.mode, n) for axis, n in zip(self.axes, grid, strict=True))
        return replace(self, axes=tuple(axes))

    # Entries

    def _place(self, at: int, offsets: Indices) -> tuple[Indices, Indices]:
        """Where these offsets are among the values, and whether they are."""
        axis, place = self.axes[at], offsets - self.first[at]
        place = place if axis.mode == "constant" else place % axis.period
        exists = (place >= 0) & (place < self.values.shape[at])
        return place * exists, exists

    def entries(self, i: Indices, j: Indices, space: Space) -> Array:
        """Row i meets column j itself, and its images in the walls."""
        rows, columns = (np.unravel_index(np.ravel(k), self.grid) for k in (i, j))
        choices = []
        for at, axis in enumerate(self.axes):
            row, column = rows[at].reshape(np.shape(i)), columns[at].reshape(np.shape(j))
            choices.append([self._place(at, column - row)])
            if axis.mode in ("reflect", "mirror"):
                place, exists = self._place(at, -(axis.mode == "reflect") - column - row)
                is_own_image = (axis.mode == "mirror") & (column % (axis.n - 1) == 0)
                choices[at].append((place, exists & ~is_own_image))
        flat, total = space.xp.reshape(space.asarray(self.values), (-1,)), 0
        for choice in product(*choices):
            index, is_met = 0, np.True_
            for (place, exists), size in zip(choice, self.values.shape, strict=True):
                index, is_met = index * size + place, is_met & exists
            total = total + space.take(flat, np.asarray(index)) * space.mask(is_met)
        return total

    def sparse(self) -> Any:
        """For NumPy values."""
        n, taps = math.prod(self.grid), self.taps()
        columns, data = (
            np.zeros((len(taps), n), np.intp),
            np.zeros((len(taps), n), self.values.dtype),
        )
        for t, (offsets, value) in enumerate(taps.items()):
            found = [_sources(axis, by) for axis, by in zip(self.axes, offsets, strict=True)]
            columns[t] = np.ravel_multi_index(np.ix_(*found), self.grid, "clip").ravel()
            data[t] = value * np.ravel(math.prod(np.ix_(*(1 * (k >= 0) for k in found))))
        starts = len(taps) * np.arange(n + 1)
        matrix = scipy.sparse.csr_array((data.T.ravel(), columns.T.ravel(), starts), (n, n))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    # Symmetry

    def _at_offsets(self, at: int, offsets: Indices) -> Array:
        (place, exists), space = self._place(at, offsets), Space.of(self.values)
        lines = moved_axis(space.take(moved_axis(self.values, at, 0), place), 0, -1)
        return lines * space.mask(exists)

    def is_even(self, at: int, rtol: float) -> bool:
        xp, offsets = namespace(self.values), np.asarray(self.offsets(at))
        gaps = self._at_offsets(at, offsets) - self._at_offsets(at, -offsets)
        return bool(xp.sum(xp.abs(gaps)) <= rtol * xp.sum(xp.abs(self.values)))

    # Eigenvalues

    def symbol(self, block: Sequence[slice], even: Sequence[bool]) -> Array:
        """The factor by which the weights multiply each wave in a block of the frequencies.

        Along the `even` axes it is that of the weights' even part. It is real if it can be.
        """
        values = self.values
        for at in range(len(block)):  # each axis comes to the front in turn
            if self.values.shape[at] <= _LONGEST_SUM:
                total = namespace(values).sum(values, axis=0, keepdims=True)
                values = namespace(values).concat([values, total], axis=0)
            values = moved_axis(values, 0, -1)
        for at, part in enumerate(block):
            k = self.axes[at].frequencies[part]
            method = self._summed if self.values.shape[at] <= _LONGEST_SUM else self._transformed
            values = method(values, at, np.arange(k.start, k.stop), even[at])
        return values

    def _summed(self, values: Array, at: int, k: Indices, is_even: bool) -> Array:
        """Each wave is one plus a change, and the last row of `values` is the sum of the others.

        So the small eigenvalues of a difference operator keep their relative accuracy.
        """
        turns, period = np.outer(self.offsets(at), k), self.axes[at].period
        changes = -2 * sin_pi(turns, period) ** 2
        if not is_even:
            changes = changes + 1j * sin_pi(2 * turns, period)
        space = Space.of(values) if is_even else Space.of(values).complex
        table = space.asarray(np.vstack([changes, np.ones(len(k))]))
        rows = space.xp.reshape(space.asarray(values), (values.shape[0], -1))
        return space.xp.reshape(rows.T @ table, (*values.shape[1:], len(k)))

    def _transformed(self, values: Array, at: int, k: Indices, is_even: bool) -> Array:
        space, period = Space.of(values), self.axes[at].period
        sums = fft(space.xp.roll(padded(values, period), self.first[at], axis=0))
        result = space.take(sums, -k % period)
        if is_even:
            result = (
                (result + space.take(sums, k)) / 2 if is_complex(values) else space.narrow(result)
            )
        return moved_axis(result, 0, -1)


def _plainest(mode: str, n: int) -> Axis:
    """On the shortest axes, a reflection is a repetition."""
    return Axis("wrap" if n <= {"reflect": 1, "mirror": 2}.get(mode, 0) else mode, n)


def _within_reach(lines: Array, axis: Axis) -> tuple[Array, int]:
    """Along the first axis, without the taps that meet only zeros, and with repeats added up."""
    xp, size = namespace(lines), lines.shape[0]
    first = size // 2 - size + 1
    if axis.mode == "constant":
        start = max(first, 1 - axis.n)
        return lines[start - first : min(axis.n - first, size), ...], start
    if size <= (period := axis.period):
        return lines, first
    laps, start = -(-size // period), -(period // 2)
    folded = xp.sum(
        xp.reshape(padded(lines, laps * period), (laps, period, *lines.shape[1:])), axis=0
    )
    return xp.roll(folded, first - start, axis=0), start


def _sources(axis: Axis, offset: int) -> Indices:
    """The point whose value is found at this offset from each point; negative for a zero."""
    points = np.arange(axis.n) + offset
    if axis.mode == "constant":
        return np.where(points < axis.n, points, -1)
    points %= axis.period
    return np.where(points < axis.n, points, axis.period - (axis.mode == "reflect") - points)
