"""The eigenvectors of a 2-Toeplitz matrix whose two bonds have one phase.

A diagonal similarity makes the off-diagonal `phase * (a, -b, a, -b, ...)`, with a, b >= 0. The
even and the odd sites are then joined by a real bidiagonal matrix, whose singular vectors are
sin((j + 1) angle + lead) on the even sites and sin((j + 1) angle) on the odd ones. Each pair spans
two eigenvectors. The one or two eigenvectors that cling to a wall are held as they are.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Plan, Scalar, Space, rowwise
from ..._arrays.numerics import nonzero
from ..._exact.wide import ONE, Wide, wide
from ..._kernels.angles import unit_roots
from ..._kernels.entries.geometric import Geometric, Scaled
from ..._kernels.fourier import fft, padded
from .secular import edge_decay, even_angles

_TAYLOR_TERMS = 17  # of exp(1j x), for abs(x) <= pi / 4


class _Sines:
    """The matrix sin((j + 1) angle[k] + lead[k]).

    Here (m + 1) angle[k] = (k + skipped + 1) pi - lag[k], and no `lag` means zero.
    The angles are within a quarter of a wave of a uniform grid, at every j. So a product is a few
    Fourier transforms, one for each term of a Taylor series in the difference.
    """

    def __init__(self, m: int, rows: int, skipped: int, lag: Array | None, lead: Array) -> None:
        sites, k = np.arange(1, rows + 1), np.arange(skipped + 1, m + 1)
        self._length, self._skipped, half = 2 * m + 2, skipped, int(lag is not None)
        self._terms = _TAYLOR_TERMS if half else 1
        self._offsets = np.zeros(len(k)) if lag is None else lag - np.pi / 2
        self._places = sites / (m + 1) - 0.5
        # With the transform's own roots of unity, these make exp(-1j ((j + 1) angle + lead)).
        self._by_row = unit_roots(sites * (half - 2 * skipped - 2), 2 * self._length)
        self._by_column = unit_roots(-np.arange(len(k)), self._length) * np.exp(
            1j * (self._offsets / 2 - lead)
        )

    def times(self, x: Array, transposed: bool) -> Array:
        """For a complex 2-D array."""
        space, sides = Space.of(x), [(self._by_column, self._offsets), (self._by_row, self._places)]
        (before, inner), (after, outer) = (
            [space.asarray(vector)[:, None] for vector in side]
            for side in (sides[::-1] if transposed else sides)
        )

        def of_real(part: Array) -> Array:
            term, weights, total = before * space.asarray(part), after, 0
            for degree in range(1, self._terms + 1):
                total = total + weights * fft(padded(term, self._length))[: after.shape[0], :]
                term, weights = term * inner, weights * outer * (1j / degree)
            return space.asarray(-space.xp.imag(total))

        real, imag = space.xp.real(x), space.xp.imag(x)
        return (
            of_real(real)
            if space.is_numpy and not imag.any()
            else of_real(real) + 1j * of_real(imag)
        )


class Frame(NamedTuple):
    """A matrix of eigenvectors, or the transpose of its inverse."""

    sines: Sequence[_Sines]  # for the even sites and for the odd ones
    scales: Array  # by site
    mixes: Array  # by parity of the site, sign of the root, and wave
    edges: Array  # the remaining columns
    columns: Array  # where the plus waves, the minus waves and the edges are

    def times(self, x: Array) -> Array:
        space, (n, _), count = Space.of(x), self.edges.shape, self.mixes.shape[2]
        xp, mixes = space.xp, space.asarray(self.mixes)[..., None]
        picked = space.take(xp.reshape(x, (n, -1)), self.columns)
        plus, minus = picked[:count, :], picked[count : 2 * count, :]
        halves = [
            sines.times(mixes[k, 0, ...] * plus + mixes[k, 1, ...] * minus, transposed=False)
            for k, sines in enumerate(self.sines)
        ]
        woven = space.take(xp.concat(halves), np.arange(n) // 2 + np.arange(n) % 2 * ((n + 1) // 2))
        edges = space.asarray(self.edges) @ picked[2 * count :, :]
        return xp.reshape(space.asarray(self.scales)[:, None] * woven + edges, x.shape)

    def transposed_times(self, x: Array) -> Array:
        space, (n, _) = Space.of(x), self.edges.shape
        xp, mixes = space.xp, space.asarray(self.mixes)[..., None]
        columns = xp.reshape(x, (n, -1))
        scaled = space.asarray(self.scales)[:, None] * columns
        even, odd = (s.times(scaled[k::2, :], transposed=True) for k, s in enumerate(self.sines))
        waves = [mixes[0, sign, ...] * even + mixes[1, sign, ...] * odd for sign in (0, 1)]
        joined = xp.concat([*waves, space.asarray(self.edges.T) @ columns])
        return xp.reshape(space.take(joined, np.argsort(self.columns)), x.shape)


class Chain(NamedTuple):
    """The symmetric form of the matrix, less the mean of its diagonal, in the units of `roots`."""

    n: int
    half_gap: complex  # on the even sites, and its negative on the odd ones
    phase: complex
    a: float
    b: float
    ratios: tuple[Wide, Wide]  # the similarity's growth from an even site, and from an odd one
    roots: Array  # the eigenvalues are these, their negatives, and `half_gap` if n is odd
    descending: bool  # whether the roots start from the largest singular value


def standing_waves(
    lower: Sequence[Scalar],
    upper: Sequence[Scalar],
    n: int,
    bonds: Sequence[complex],
    half_gap: complex,
    couplings: Array,
) -> StandingWaves | None:
    """None if the bonds differ in phase, or if a bond acts one way only.

    The last three arguments are in one unit.
    """
    smaller, larger = sorted(bonds, key=abs)
    phase = larger / abs(larger) if larger else 1
    first, second = map(_similarity, lower, upper, (phase, -phase))
    if abs((smaller / phase).imag) > 4e-16 * abs(smaller) or first is None or second is None:
        return None
    descending = n % 2 == 1 and abs(couplings[0]) > abs(couplings[-1])
    roots = np.sqrt(half_gap**2 + couplings)
    chain = Chain(
        n, half_gap, phase, abs(bonds[0]), abs(bonds[1]), (first, second), roots, descending
    )
    m, odd = divmod(n, 2)
    angles = np.pi * np.arange(1, m + 1) / (m + 1) if odd else even_angles(*_normalised(chain), m)
    return None if angles is None else StandingWaves(chain, angles)


def _similarity(lower: Scalar, upper: Scalar, direction: complex) -> Wide | None:
    """The ratio that turns this pair into two equal bonds in `direction`."""
    if not (lower and upper):
        return None if lower or upper else ONE
    bond = (wide(lower) * upper).sqrt()
    return (-bond if bond / direction < 0 else bond) / upper


class StandingWaves:
    """`right` has unit columns, and the transpose of `left` is its inverse."""

    def __init__(self, chain: Chain, angles: Array) -> None:
        self._chain, self._angles = chain, angles
        (m, odd), count, (a, b) = divmod(chain.n, 2), len(angles), _normalised(chain)
        self._lead = lead = np.arctan2(b * np.sin(angles), a - b + 2 * b * np.sin(angles / 2) ** 2)
        lag = None if odd else lead
        self._sines = [
            _Sines(m, m + odd, m - count, lag, lead),
            _Sines(m, m, m - count, lag, np.zeros(count)),
        ]
        waves = np.arange(count)[:: -1 if chain.descending else 1]
        edges = [2 * m] if odd else [m - 1, 2 * m - 1] if count < m else []
        self._columns = np.concatenate([waves, m + waves, np.array(edges, int)])

        sizes = np.hypot(chain.a - chain.b, 2 * math.sqrt(chain.a * chain.b) * np.sin(angles / 2))
        self._pairs = _pair_vectors(chain.half_gap, chain.phase * sizes, chain.roots[waves])
        sites = np.arange(chain.n)
        steps = Scaled.table([ONE, chain.ratios[0]])[sites % 2]
        self._scales = Geometric(chain.ratios[0] * chain.ratios[1]).powers(sites // 2) * steps
        self._edges = _null_vector(chain) if odd else _edge_states(chain) if edges else []

    @cached_property
    def right(self) -> Frame:
        scales = _below_one(self._scales)
        squares = [self._weighted_squares(scales, parity) for parity in (0, 1)]
        norms = np.sqrt(sum(abs(self._pairs[k]) ** 2 * squares[k] for k in (0, 1)))
        edges = np.zeros((self._chain.n, len(self._edges)), complex)
        for k, edge in enumerate(self._edges):
            column = _below_one(edge * self._scales)
            peak = column[np.abs(column).argmax()]  # its phase makes a real vector real
            edges[:, k] = column / peak / np.linalg.norm(column / peak)
        return Frame(self._sines, scales, self._pairs / norms, edges, self._columns)

    @cached_property
    def left(self) -> Frame:
        """Only for a finite `condition`."""
        right, (m, odd), lead = self.right, divmod(self._chain.n, 2), self._lead
        excess = 1 if odd else np.sin(lead + self._angles) * np.cos(lead) / np.sin(self._angles)
        # The symmetric form is its own transpose, so it has the same vectors on both sides.
        mixes = right.mixes / ((right.mixes**2).sum(axis=0) * (m + excess) / 2)
        edges = right.edges / right.scales[:, None] ** 2
        edges = edges / (edges * right.edges).sum(axis=0)
        return Frame(self._sines, 1 / right.scales, mixes, edges, self._columns)

    def product(self, values: Array, transposed: bool) -> Plan:
        """With the matrix that has these eigenvectors and the eigenvalues `values`."""
        outer, inner = (self.left, self.right) if transposed else (self.right, self.left)
        return lambda x: outer.times(rowwise(values, x) * inner.transposed_times(x))

    @cached_property
    def condition(self) -> float:
        """That of the eigenvectors, nearly."""
        sizes = abs(_below_one(self._scales))
        vectors = [self._pairs[:, 0], *(_below_one(edge)[:, None] for edge in self._edges)]
        overlaps = [abs((v * v).sum(axis=0)) / (abs(v) ** 2).sum(axis=0) for v in vectors]
        least = float(sizes.min() / sizes.max() * np.concatenate(overlaps).min())
        return 1 / least if least else math.inf

    def _weighted_squares(self, scales: Array, parity: int) -> Array:
        """The squared norm of each wave on the sites of one parity, summed from their heavy end."""
        chain, angles, lead = self._chain, self._angles, self._lead
        sizes, growth = abs(scales[parity::2]), abs(chain.ratios[0] * chain.ratios[1])
        if not growth > 1:
            start = angles if parity else angles + lead
        elif chain.n % 2:
            start = angles if parity else -lead
        else:
            start = angles + lead if parity else angles
        rate = -2 * abs(float(growth.log_modulus()))
        return sizes.max() ** 2 * _damped_squares(start, angles, rate, len(sizes))


def _normalised(chain: Chain) -> tuple[float, float]:
    larger = max(chain.a, chain.b)
    return (chain.a / larger, chain.b / larger) if larger else (1.0, 0.0)


def _below_one(values: Scaled) -> Array:
    top = values.exponent[values.mantissa != 0].max()
    return Scaled(values.mantissa, values.exponent - top).rounded()


def _pair_vectors(half_gap: complex, bonds: Array, roots: Array) -> Array:
    """The eigenvectors of [[half_gap, bond], [bond, -half_gap]] for +root and -root."""
    is_even = abs(roots + half_gap) >= abs(roots - half_gap)
    even = np.where(is_even, roots + half_gap, bonds)
    odd = np.where(is_even, bonds, roots - half_gap)
    size = np.hypot(abs(even), abs(odd))
    even, odd = np.where(size == 0, 1, even / nonzero(size)), odd / nonzero(size)
    return np.array([[even, -odd], [odd, even]])


def _damped_squares(start: Array, angles: Array, rate: float, count: int) -> Array:
    """The sum of exp(rate t) sin(start + t angle)**2 over t < count, by doubling."""

    def moved(sums: Array, by: Array) -> Array:
        """Sums of sin**2, sin cos and cos**2, with `by` added to every angle."""
        (ss, sc, cc), s, c = sums, np.sin(by), np.cos(by)
        cross = 2 * s * c * sc
        mixed = (c * c - s * s) * sc + s * c * (cc - ss)
        return np.array([c * c * ss + cross + s * s * cc, mixed, s * s * ss - cross + c * c * cc])

    first = np.array([[0.0], [0.0], [1.0]]) + 0 * angles
    sums, length = first, 1
    for bit in bin(count)[3:]:
        sums, length = sums + math.exp(rate * length) * moved(sums, length * angles), 2 * length
        if bit == "1":
            sums, length = (
                sums + math.exp(rate * length) * moved(first, length * angles),
                length + 1,
            )
    return moved(sums, start)[0]


def _null_vector(chain: Chain) -> list[Scaled]:
    """For odd n, the eigenvector that is zero on the odd sites."""
    (a, b), sites = _normalised(chain), np.arange(chain.n)
    steps = sites // 2 if a <= b else chain.n // 2 - sites // 2
    return [Geometric(wide(min(a, b))).powers(steps) * (sites % 2 == 0)]


def _edge_states(chain: Chain) -> list[Scaled]:
    """For even n and b > a, the pair with the smallest singular value, which may underflow."""
    m, sites = chain.n // 2, np.arange(chain.n)
    decay = edge_decay(*_normalised(chain), m)
    depths = np.where(sites % 2, m - 1 - sites // 2, sites // 2)
    profile = Geometric(decay * decay).sums(m - depths)
    wave = Geometric(decay).powers(depths) * profile
    bond = decay ** (m - 1) / profile[0] * chain.a * chain.phase
    root = (bond * bond + wide(chain.half_gap) ** 2).sqrt()
    root = -root if root * chain.roots[-1].conjugate() < 0 else root
    if abs(root + chain.half_gap) < abs(root - chain.half_gap):
        even, odd = bond, root - chain.half_gap
    else:
        even, odd = (root + chain.half_gap if root or bond else ONE), bond
    return [wave * Scaled.table(pair)[sites % 2] for pair in ([even, odd], [-odd, even])]
