"""The sine, cosine and Fourier bases of a grid, in any namespace.

Each axis has the waves that fit its boundary condition, which is named as in `scipy.ndimage`:

========  =========  ===================
mode      transform  angle of wave k
========  =========  ===================
wrap      DFT        2 pi k / n
reflect   DCT-II     pi k / n
mirror    DCT-I      pi k / (n - 1)
constant  DST-I      pi (k + 1) / (n + 1)
========  =========  ===================

All but those of "mirror" are orthogonal. Arrays have the grid's axes first, then any columns.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from .._arrays import Array, Plan, Space, is_complex, moved_axis, namespace, rowwise
from .angles import unit_roots
from .convolution import convolver
from .fourier import fft, sine_transform
from .sine import sine_along

_COSINE_TRANSFORMS = {"reflect": (2, "ortho"), "mirror": (1, None)}  # SciPy's type and norm


class Axis(NamedTuple):
    mode: str
    n: int
    is_reversed: bool = False  # whether the operator lists its eigenvalues from the last wave

    @property
    def period(self) -> int:
        """The length of the ring on which the waves repeat."""
        n = self.n
        return {"wrap": n, "reflect": 2 * n, "mirror": 2 * n - 2, "constant": 2 * n + 2}[self.mode]

    @property
    def frequencies(self) -> range:
        """Wave k makes this many turns on that ring."""
        return range(1, self.n + 1) if self.mode == "constant" else range(self.n)


Waves: TypeAlias = tuple[Axis, ...]


def grid_of(waves: Waves) -> tuple[int, ...]:
    return tuple(axis.n for axis in waves)


def are_orthogonal(waves: Waves) -> bool:
    return all(axis.mode != "mirror" for axis in waves)


def are_alike(ours: Waves, theirs: Waves | None) -> bool:
    return theirs is not None and [axis[:2] for axis in ours] == [axis[:2] for axis in theirs]


def in_wave_order(values: Array, waves: Waves) -> Array:
    """An operator's flat eigenvalues, on the grid of frequencies."""
    xp = namespace(values)
    values = xp.reshape(values, (*grid_of(waves), *values.shape[1:]))
    backwards = tuple(at for at, axis in enumerate(waves) if axis.is_reversed)
    return xp.flip(values, axis=backwards) if backwards else values


def along(vector: Array, axis: int, x: Array) -> Array:
    """A NumPy vector, ready to multiply `x` along this axis."""
    return Space.of(x).cast(np.reshape(vector, (-1,) + (1,) * (x.ndim - axis - 1)))


def cell_sizes(axis: Axis) -> Array:
    """The weights under which the waves are orthogonal: a node on a wall has half a cell."""
    sizes = np.ones(axis.n)
    sizes[[0, -1]] = 0.5 if axis.mode == "mirror" else 1
    return sizes


def weighted(x: Array, axes: Mapping[int, Axis], power: int) -> Array:
    """x times this power of the cell sizes."""
    for at, axis in axes.items():
        x = x * along(cell_sizes(axis) ** power, at, x) if axis.mode == "mirror" else x
    return x


class WaveTransform:
    """To the amplitudes of the waves along some axes, and back.

    Real data stays real through the walls' transforms, and keeps half of one periodic axis.
    """

    def __init__(self, axes: Mapping[int, Axis], is_real: bool) -> None:
        self._walls = [(at, axis.mode) for at, axis in axes.items() if axis.mode != "wrap"]
        self._rings = {at: axis.n for at, axis in axes.items() if axis.mode == "wrap"}
        self._is_real = is_real
        self.is_periodic = bool(self._rings)
        # The axis that is halved, and the length that it keeps.
        self.halved = {at: n // 2 + 1 for at, n in list(self._rings.items())[-1:] if is_real}

    def kept(self, values: Array) -> Array:
        """The part of an array over all frequencies that `forward` keeps."""
        return values[(*(slice(self.halved.get(at)) for at in range(values.ndim)), ...)]

    def forward(self, x: Array) -> Array:
        for count, (at, mode) in enumerate(self._walls):
            x = _wall_transform(x, at, mode, inverse=False, overwrite=count > 0)
        return self._fourier("rfftn" if self._is_real else "fftn", x, bool(self._walls))

    def inverse(self, amplitudes: Array) -> Array:
        """It may overwrite the amplitudes."""
        x = self._fourier("irfftn" if self._is_real else "ifftn", amplitudes, True)
        for at, mode in reversed(self._walls):
            x = _wall_transform(x, at, mode, inverse=True, overwrite=True)
        return x

    def _fourier(self, name: str, x: Array, overwrite: bool) -> Array:
        if not self._rings:
            return x
        lengths, axes = tuple(self._rings.values()), tuple(self._rings)
        if isinstance(x, np.ndarray):
            return getattr(scipy.fft, name)(x, lengths, axes, "ortho", overwrite)
        return getattr(namespace(x).fft, name)(x, s=lengths, axes=axes, norm="ortho")


def _wall_transform(x: Array, axis: int, mode: str, inverse: bool, overwrite: bool) -> Array:
    if isinstance(x, np.ndarray) and mode == "constant":
        return sine_along(x, axis, overwrite)
    if isinstance(x, np.ndarray):
        kind, norm = _COSINE_TRANSFORMS[mode]
        return (scipy.fft.idct if inverse else scipy.fft.dct)(x, kind, None, axis, norm, overwrite)
    space = Space.of(x)
    result = _by_fourier(moved_axis(space.complex.asarray(x), axis, 0), mode, inverse)
    return moved_axis(space.narrow(result), 0, axis)


def _by_fourier(x: Array, mode: str, inverse: bool) -> Array:
    """Along the first axis of a complex array, as the DFT of its odd or even extension."""
    space, n = Space.of(x), x.shape[0]
    concat, flip = space.xp.concat, space.xp.flip
    if mode == "constant":
        return sine_transform(x)
    if mode == "mirror":
        sums = fft(concat([x, flip(x[1:-1, ...], axis=0)], axis=0))[:n, ...]
        return sums / (2 * n - 2) if inverse else sums
    k = np.arange(n)
    phases = unit_roots(-k, 4 * n) / np.sqrt(np.where(k, 2 * n, 4 * n))
    if not inverse:
        return fft(concat([x, flip(x, axis=0)], axis=0))[:n, ...] * along(phases, 0, x)
    rising = x * along(phases * np.where(k, 1, 2), 0, x)
    falling = flip((x * along(phases.conj(), 0, x))[1:, ...], axis=0)
    return fft(concat([rising, space.zeros(1, *x.shape[1:]), falling], axis=0))[:n, ...]


def opposite_frequencies(values: Array, waves: Waves) -> Array:
    """values[-k] along the periodic axes: the eigenvalues of the transpose."""
    xp, rings = namespace(values), tuple(at for at, a in enumerate(waves) if a.mode == "wrap")
    return xp.roll(xp.flip(values, axis=rings), (1,) * len(rings), axis=rings) if rings else values


def on_flat_grids(function: Plan, grid: Sequence[int]) -> Plan:
    """A plan from a function of arrays that have the grid's axes first."""

    def apply(x: Array) -> Array:
        xp = namespace(x)
        return xp.reshape(function(xp.reshape(x, (*grid, *x.shape[1:]))), x.shape)

    return apply


def wave_product(values: Array, waves: Waves, space: Space, transposed: bool = False) -> Plan:
    """The product with the matrix that has these eigenvalues, on the grid of frequencies.

    In a real space the matrix is real.
    """
    axes = dict(enumerate(waves))
    values = opposite_frequencies(values, waves) if transposed else values
    if all(axis.mode == "wrap" for axis in waves):
        return convolver(space.working.complex.asarray(values), space)
    transform = WaveTransform(axes, not space.is_complex)
    has_phases = is_complex(values) and (space.is_complex or transform.is_periodic)
    weights = (space.complex if has_phases else space.real).narrow(transform.kept(values))

    @np.errstate(invalid="ignore")  # an infinite operand gives NaN without comment
    def multiply(x: Array) -> Array:
        amplitudes = transform.forward(weighted(x, axes, -1) if transposed else x)
        y = transform.inverse(space.adapter.multiply_into(amplitudes, rowwise(weights, x)))
        return weighted(y, axes, 1) if transposed else y

    return on_flat_grids(multiply, grid_of(waves))


def unit_waves(waves: Waves) -> tuple[Plan, Plan]:
    """Plans for V and V.T, where the columns of V are the waves with length one."""

    def multiply(x: Array, transposed: bool) -> Array:
        for at, axis in enumerate(waves):
            x = _unit_waves_along(x, at, axis, transposed)
        return x

    grid = grid_of(waves)
    return (
        on_flat_grids(lambda x: multiply(x, False), grid),
        on_flat_grids(lambda x: multiply(x, True), grid),
    )


def _unit_waves_along(x: Array, at: int, axis: Axis, transposed: bool) -> Array:
    transform = WaveTransform({at: axis}, is_real=False)
    if axis.mode == "mirror":
        halves = 0.5 / cell_sizes(axis)  # the DCT-I counts the inner terms twice
        scales = along(1 / np.sqrt(np.where(halves == 1, axis.n, (axis.n + 1) / 2)), at, x)
        if transposed:
            return scales * transform.forward(x * along(halves, at, x))
        return transform.forward(scales * x * along(halves, at, x))
    if axis.mode == "reflect" and transposed:
        return transform.forward(x)
    return transform.inverse(Space.of(x).adapter.copy(x))


def wave_diagonal(values: Array, waves: Waves) -> Array:
    """The diagonal of the matrix of `wave_product`, for complex `values`.

    On the ring of an axis, a point meets itself at distance zero and its image further on.
    """
    space = Space.of(values)
    for at, axis in enumerate(waves):
        lines, points = moved_axis(values, at, 0), np.arange(axis.n)
        if axis.mode == "wrap":
            diagonal = space.xp.broadcast_to(space.xp.mean(lines, axis=0), lines.shape)
        else:
            turns = np.arange(axis.period)
            wave = np.minimum(turns, axis.period - turns) - axis.frequencies.start
            exists = (wave >= 0) & (wave < axis.n)
            ring = space.take(lines, wave * exists) * along(exists / axis.period, 0, lines)
            response = fft(ring)
            gap = {"reflect": 1, "mirror": 0, "constant": 2}[axis.mode]
            signs = -np.ones(axis.n) if axis.mode == "constant" else 2 * cell_sizes(axis) - 1
            images = space.take(response, (2 * points + gap) % axis.period)
            diagonal = response[:1, ...] + along(signs, 0, lines) * images
        values = moved_axis(diagonal, 0, at)
    return space.xp.reshape(values, (math.prod(grid_of(waves)),))
