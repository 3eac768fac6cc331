"""A walk on a ring or between walls, from the walk on the line.

While the walk is narrow beside the matrix, an entry is a sum over a few mirror images. Once it is
wide, a few eigenvalues outweigh the rest, and an entry is a sum over those.
"""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import Array, Indices
from ..._exact.wide import Wide, unit_root, wide
from .geometric import Geometric, Multiples, Scaled, in_blocks
from .walks import Table, Walk, margin

_MODE_CUTOFF = 11  # a mode at angle t is lost in rounding once deviation * t exceeds this
_GAUSSIAN = 30  # from this deviation on, no entry of a ring that is filled can be small


def fills_ring(walk: Walk, n: int) -> bool:
    return walk.mean_and_deviation()[1] >= max(math.lcm(n, 2) / 6, _GAUSSIAN)


def on_ring(walk: Walk, n: int, k: Indices, signs: tuple[int, int] = (1, 1)) -> Array:
    """Entries k of the first row, as sums of the coefficients m times signs[m % 2]."""
    support, (mean, deviation) = walk.support(), walk.mean_and_deviation()
    # Each entry has an image of either parity within half the even length. Beside it, those beyond
    # `reach` are nothing: by a bell curve's decay, or by `margin` if the walk is narrow.
    reach = math.ceil(math.hypot(math.lcm(n, 2) / 2, margin(deviation))) + margin(_GAUSSIAN)
    centre = round(mean)
    first, last = max(support.start, centre - reach), min(support.stop - 1, centre + reach)
    offsets = (np.ravel(k) - first % n) % n
    hit = np.flatnonzero(offsets <= last - first)
    values = np.zeros(len(offsets))
    if len(hit):
        images = offsets[hit] + n * np.arange((last - first) // n + 1)[:, None]
        inside = images <= last - first
        m, terms = first + images[inside], np.zeros(images.shape)
        table = Table(walk, int(abs(m).min()), int(abs(m).max()))
        terms[inside] = table.coefficients(m).rounded() * np.array(signs)[m & 1]
        values[hit] = terms.sum(axis=0)
    return values.reshape(np.shape(k))


def on_filled_ring(walk: Walk, n: int, k: Indices) -> Array:
    """Entries k of the first row, from the slowest modes.

    Modes t and t + pi are added first, since the entries of one parity may all be tiny. A ring of
    odd length is one of twice the length, folded.
    """
    length = math.lcm(n, 2)
    count = int(_MODE_CUTOFF * length / (2 * math.pi * walk.mean_and_deviation()[1]))
    root, modes = unit_root(wide(1) / length), []
    for mode in range(count + 1):
        z = root**mode
        parts = walk.parts(walk.lower * z.conjugate() + walk.upper * z)
        # Mode -t is the conjugate of mode t.
        modes.append([part * (2 if mode else 1) / length for part in parts])
    sizes, weights = _by_parity(modes)
    sizes, turns = sizes * Scaled.exp(walk.log_mass()), Multiples(wide(-1) / length)

    def unfolded(m: Indices) -> Array:
        z, parity, total = np.exp(2j * np.pi * turns(m)), m & 1, np.zeros(len(m))
        for weight in weights[::-1]:
            total = total * z + weight[parity]
        return (sizes[parity] * total.real).rounded()

    return in_blocks(unfolded if length == n else lambda m: unfolded(m) + unfolded(m - n), k)


def _by_parity(modes: list[list[Wide]]) -> tuple[Scaled, Array]:
    """The even and the odd weight of the first mode, and all the weights in those units."""
    sizes = modes[0]
    ratios = [
        [(part / size).rounded() if size else 0.0 for part, size in zip(mode, sizes, strict=True)]
        for mode in modes
    ]
    return Scaled.table(sizes), np.array(ratios)


def between_walls(walk: Walk, n: int, i: Indices, j: Indices) -> Array:
    """Entries (i, j) of the function of the tridiagonal Toeplitz matrix."""
    deviation = walk.balanced().mean_and_deviation()[1]
    if 4 * deviation >= n + 1:
        return _by_standing_waves(walk, n, i, j)
    i, j = np.broadcast_arrays(i, j)
    support, values = walk.support(), np.zeros(i.shape)
    hit = (j - i >= max(support.start, -n)) & (j - i < min(support.stop, n))
    if hit.any():
        values[hit] = _by_reflections(walk, n, i[hit], j[hit], margin(deviation))
    return values


def _by_reflections(walk: Walk, n: int, i: Indices, j: Indices, reach: int) -> Array:
    distance = abs(j - i)
    first, last = int(distance.min()), int(min(int(distance.max()) + reach, walk.longest))
    table = Table(walk, first, last)
    if not (walk.lower and walk.upper):  # no path comes back from a wall
        return table.coefficients(j - i).rounded()
    survival = _Survival(table)

    def formula(i: Indices, j: Indices) -> Array:
        # The images come in pairs `gap` apart, one on each side of an image of the nearest wall.
        near = abs(j - i)
        gap = 2 * np.minimum(np.minimum(i, j) + 1, n - np.maximum(i, j))
        share = -np.expm1(survival.log(near, near + gap))
        for lap in range(1, (last + n + 1) // (2 * n + 2) + 1):
            wall = lap * (2 * n + 2)
            for sign, start in ((-1, wall - near - gap), (1, wall + near)):
                pair = -np.expm1(survival.log(start, start + gap))
                share += sign * np.exp(survival.log(near, start)) * pair
        return (table.coefficients(j - i) * share).rounded()

    with np.errstate(under="ignore"):
        return in_blocks(formula, i, j)


class _Survival:
    """log(h(far) / h(near)) for a balanced walk, accurate even where it is close to zero."""

    def __init__(self, table: Table) -> None:
        self._first = table.first
        drops = np.minimum(table.drops(), 1 - 2.0**-53)
        # One column for each parity. The last rows stand for all that lies beyond the table.
        padded = np.concatenate([[0, 0], np.log1p(-drops), np.full(2 + len(drops) % 2, -800.0)])
        steps = padded.reshape(-1, 2)
        sums = np.cumsum(steps, axis=0)
        before, added = sums[:-1], np.diff(sums, axis=0)
        errors = (before - (sums[1:] - added)) + (steps[1:] - added)  # Knuth's exact two-sum
        self._sums = sums.ravel()
        self._errors = np.concatenate([[0, 0], np.cumsum(errors, axis=0).ravel()])

    def log(self, near: Indices, far: Indices) -> Array:
        end = len(self._sums) - 2
        near, far = (
            np.minimum(m - self._first, end + ((m - self._first) & 1)) for m in (near, far)
        )
        return (self._sums[far] - self._sums[near]) + (self._errors[far] - self._errors[near])


def _by_standing_waves(walk: Walk, n: int, i: Indices, j: Indices) -> Array:
    """Modes k and n + 1 - k are added first, as on a ring."""
    balanced, length = walk.balanced(), n + 1
    count = int(_MODE_CUTOFF * length / (math.pi * balanced.mean_and_deviation()[1]))
    root = unit_root(wide(1) / (2 * length))
    modes = []
    for mode in range(1, max(min(count + 1, length // 2), 1) + 1):
        cosine = wide(0) if 2 * mode == length else (root**mode).real
        parts = balanced.parts(2 * balanced.upper * cosine)
        modes.append([part * (1 if 2 * mode == length else 2) / length for part in parts])
    sizes, weights = _by_parity(modes)
    sizes, drift = sizes * Scaled.exp(balanced.log_mass()), Geometric(walk.upper / balanced.upper)

    def formula(i: Indices, j: Indices) -> Array:
        # Counting from the nearer wall keeps the small sines accurate, and flips the even modes.
        angles = [np.pi * (np.minimum(k + 1, n - k) / length) for k in (i, j)]
        flips = np.where((i + 1 > n - i) != (j + 1 > n - j), -1.0, 1.0)
        parity, total = (j - i) & 1, np.zeros(len(i))
        for mode, weight in enumerate(weights, 1):
            waves = np.sin(mode * angles[0]) * np.sin(mode * angles[1])
            total += weight[parity] * (waves if mode % 2 else flips * waves)
        return (sizes[parity] * drift.powers(j - i) * total).rounded()

    return in_blocks(formula, i, j)
