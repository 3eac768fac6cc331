"""The stack that holds each family, and that which each operation gives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from .._arrays import Array, Space, conjugate, known, moved_axis
from .._arrays.numerics import integer_power, is_zero
from .._families.circulant.base import CirculantBase
from .._operator import determinant
from .._operator.planning import PRODUCT, SOLVE, flipped
from .._operator.tree import fold
from . import members, solves
from .stacks import spectra
from .stacks.bands import Bands
from .stacks.base import Stack
from .stacks.blocks import Blocks
from .stacks.combined import Chain, Terms, identity_times, product, total
from .stacks.dense import Dense, Thin
from .stacks.fourier import Fourier
from .stacks.kronecker import Kronecker
from .stacks.lines import joined, largest, leading, line, picked, transform
from .stacks.toeplitz import Diagonals, Reversal, Twisted

_MOST_PARTS = 64  # in a lazy sum or product; sharing can make the number grow exponentially


def stack_of(op: Any, space: Space) -> Stack:
    """The storage of a batch, or of a single operator beside one, for operands in `space`."""
    key = ("stack", space.key)
    is_traced = space.adapter.is_tracing()  # a kept stack would go on to cache what is traced

    def is_kept(item: Any) -> bool:
        return not is_traced and key in item._cache

    def children(item: Any) -> Sequence[Any]:
        is_ready = item.ndim == 2 or item._parameters or is_kept(item)
        return () if is_ready else item._subtrees

    def visit(item: Any, operands: list[Stack]) -> Stack:
        build = partial(_build, item, operands, space)
        return build() if is_traced else item._cached(key, build, space)

    with np.errstate(all="ignore"):
        return op._cache[key] if is_kept(op) else fold(op, children, visit)


def _build(op: Any, operands: list[Stack], space: Space) -> Stack:
    if operands:
        stack = _of_result(op, operands, space)
        return OneByOne(op, space) if stack is None or _is_too_long(stack) else stack
    if op._name == "Circulant" and "lam" in op._parameters:
        return _from_eigenvalues(space, **op._parameters)
    if op._parameters and not op._user_call and op._name in _FAMILIES:
        return _FAMILIES[op._name](space, **op._parameters)
    return _of_circulants([op], (), space) or Single(op, space)


def _is_too_long(stack: Stack) -> bool:
    if isinstance(stack, Chain):
        return len(stack.factors) > _MOST_PARTS
    return isinstance(stack, Terms) and len(stack.terms) > _MOST_PARTS


# Families. Each takes the parameters of its constructor, with or without leading dimensions.


def _circulant(space: Space, c: Array) -> Stack:
    def spectrum() -> Array:
        column, n = space.working.asarray(c), c.shape[-1]
        w, xp = transform("fft", column), space.xp
        if space.is_numpy:
            w.imag[xp.all(column == conjugate(picked(column, -np.arange(n) % n)), axis=-1)] = 0
        return w

    return Fourier(spectrum, leading(c), c.shape[-1], space, is_given=True)


def _from_eigenvalues(space: Space, lam: Array) -> Stack:
    return Fourier(lambda: lam, leading(lam), lam.shape[-1], space, is_given=True)


def _sparse_circulant(space: Space, values: Any, offsets: Any, n: int, constant: Any = 0) -> Stack:
    def taps(within: Space) -> Bands:
        pairs = [(at, line(v, within)) for at, v in zip(offsets, values, strict=True)]
        return Bands(pairs, n, True, within)

    def spectrum() -> Array:
        return spectra.of_taps(taps(space.working).bands, line(constant, space.working), n)

    bands, has_constant = taps(space), np.ndim(constant) > 0 or not is_zero(constant)
    batch = np.broadcast_shapes(bands.batch, np.shape(constant))
    return Fourier(spectrum, batch, n, space, None if has_constant else bands)


def _tridiagonal_circulant(space: Space, lower: Any, diag: Any, upper: Any, n: int) -> Stack:
    return _sparse_circulant(space, (lower, diag, upper), (-1, 0, 1), n)


def _arithmetic(space: Space, start: Any, step: Any, n: int) -> Stack:
    lines = line(start, space.working), line(step, space.working)
    return Fourier(partial(spectra.of_progression, *lines, n), leading(*lines), n, space)


def _diagonal(space: Space, d: Array) -> Stack:
    return Bands([(0, space.asarray(d))], d.shape[-1], False, space, lambda: space.asarray(d))


def _tridiagonal(space: Space, lower: Array, diag: Array, upper: Array, periodic: bool) -> Stack:
    return _banded(space, (lower, diag, upper), (-1, 0, 1), diag.shape[-1], periodic)


def _banded(space: Space, diagonals: Any, offsets: Any, n: int, periodic: bool = False) -> Stack:
    bands = [space.asarray(band) if np.ndim(band) else line(band, space) for band in diagonals]
    return Bands(zip(offsets, bands, strict=True), n, periodic, space)


def _between_walls(space: Space, lower: Any, diag: Any, upper: Any, n: int) -> Stack:
    values = lower, diag, upper
    below, on, above = (line(value, space.working) for value in values)
    spectrum = partial(spectra.between_walls, below, on, above, n)
    return Bands([(t - 1, line(v, space)) for t, v in enumerate(values)], n, False, space, spectrum)


def _alternating(space: Space, even: Any, odd: Any, n: int) -> Array:
    return picked(joined(line(even, space), line(odd, space)), np.arange(n) % 2)


def _two_toeplitz(space: Space, lower: Any, diag: Any, upper: Any, n: int) -> Stack:
    bands = [_alternating(space, even, odd, n) for even, odd in (lower[::-1], diag, upper)]
    entries = [line(value, space.working) for value in (*lower, *diag, *upper)]
    spectrum = partial(spectra.of_alternation, entries, n)
    return Bands(zip((-1, 0, 1), bands, strict=True), n, False, space, spectrum)


def _folded_ring(space: Space, a: Any, b: Any, n: int) -> Stack:
    lower, upper, i = _alternating(space, a, b, n), _alternating(space, b, a, n), np.arange(n)
    ends = lower * space.mask(i == 0) + upper * space.mask(i == n - 1)
    spectrum = partial(spectra.of_folded_ring, line(a, space.working), line(b, space.working), n)
    return Bands([(-1, lower), (0, ends), (1, upper)], n, False, space, spectrum)


def _toeplitz(space: Space, c: Array, r: Array | None = None) -> Stack:
    c = space.asarray(c)
    r = conjugate(c) if r is None else space.asarray(r)
    above = space.xp.flip(r, axis=-1)[..., : r.shape[-1] - 1]
    return Diagonals(joined(above, c), (c.shape[-1], r.shape[-1]), space)


def _hankel(space: Space, c: Array, r: Array | None = None) -> Stack:
    r = space.zeros(c.shape[-1]) if r is None else space.asarray(r)
    m, n = c.shape[-1], r.shape[-1]
    values = joined(space.asarray(c), space.xp.roll(r, -1, axis=-1)[..., : n - 1])
    return Chain([Diagonals(values, (m, n), space), Reversal(n, space)])


def _factor_circulant(space: Space, c: Array, factor: Any) -> Stack:
    return Twisted(space.working.asarray(c), line(factor, space.working), space)


def _low_rank(space: Space, U: Array, V: Array | None = None) -> Stack:
    return Thin(space.asarray(U), conjugate(space.asarray(U if V is None else V)), space)


_FAMILIES: dict[Any, Callable[..., Stack]] = {
    "ArithmeticCirculant": _arithmetic,
    "Banded": _banded,
    "Circulant": _circulant,
    "CirculantTridiagonal": _folded_ring,
    "Diagonal": _diagonal,
    "FactorCirculant": _factor_circulant,
    "Hankel": _hankel,
    "Identity": lambda space, n: identity_times(1, n, space),
    "LowRank": _low_rank,
    "PeriodicTridiagonal": partial(_tridiagonal, periodic=True),
    "QRowCirculant": lambda space, rows, shift: Blocks(rows, shift, space),
    "SparseCirculant": _sparse_circulant,
    "Toeplitz": _toeplitz,
    "TridiagCirculant": _tridiagonal_circulant,
    "TridiagToeplitz": _between_walls,
    "Tridiagonal": partial(_tridiagonal, periodic=False),
    "TwoToeplitz": _two_toeplitz,
    "Matrices": lambda space, M: Dense(space.asarray(M), space),
}


def _of_circulants(ops: Sequence[Any], batch: tuple[int, ...], space: Space) -> Stack | None:
    if not all(isinstance(op, CirculantBase) and len(op.grid) == 1 for op in ops):
        return None

    def spectrum() -> Array:
        return members.stacked([space.working.complex.asarray(op._spectrum()) for op in ops], batch)

    return Fourier(spectrum, batch, ops[0].n, space)


# Operations


def _of_result(op: Any, operands: list[Stack], space: Space) -> Stack | None:
    (action, args, _), first = op._call(), operands[0]
    if op._listed is not None:
        return _of_circulants(op._listed, op._batch, space)
    match action:
        case "__add__":
            return total(*operands)
        case "__matmul__":
            return product(*operands)
        case "__mul__" | "__truediv__":
            factor = space.working.scalar(args[0])
            factor = factor if action == "__mul__" else 1 / factor
            return product(identity_times(factor, first.shape[0], space), first)
        case "transpose":
            return first.transposed()
        case "conj":
            return first.conjugated()
        case "astype":
            return first
        case "__pow__" if isinstance(args[0], int):
            return _power(op._subtrees[0], first, args[0])
        case "__pow__":
            return _of_values(first, lambda w: w ** float(args[0]))
        case "expm" | "sqrtm" | "logm":
            return _of_values(first, getattr(space.xp, action.removesuffix("m")))
        case "kron":
            return Kronecker(operands)
        case "kronsum":
            ones = [identity_times(1, stack.n, space) for stack in operands]
            return Terms(
                [Kronecker([*ones[:k], s, *ones[k + 1 :]]) for k, s in enumerate(operands)]
            )
    return None


def is_positive(stack: Stack, rtol: float) -> bool:
    """Whether functions come from eigenvalues that are all clearly in the right half-plane."""
    if not (isinstance(stack, Fourier) or (isinstance(stack, Bands) and stack.is_diagonal)):
        return False
    values = stack.spectrum if isinstance(stack, Fourier) else stack.bands[0]
    xp, w = stack.space.xp, stack.space.complex.asarray(values)
    return bool(known(xp.all(xp.min(xp.real(w), axis=-1) > 4 * rtol * largest(w))))


def _of_values(stack: Stack, f: Callable[[Array], Array]) -> Stack | None:
    """A function that keeps real matrices real, where the eigenvectors are known."""
    if isinstance(stack, Fourier):
        return stack.mapped(f)
    if isinstance(stack, Bands) and stack.is_diagonal:
        return _diagonal(stack.space, f(stack.bands[0] + stack.space.zeros(stack.n)))
    return None


def _power(base: Any, stack: Stack, p: int) -> Stack | None:
    if p == 0:
        return identity_times(1, stack.n, stack.space)
    has_bands = isinstance(stack, Fourier) and stack.bands is not None and 0 < p <= 4
    if not has_bands and (result := _of_values(stack, partial(integer_power, p=p))):
        return result
    if abs(p) > _MOST_PARTS:
        return None
    return reduce(product, [stack if p > 0 else Inverse(base, stack)] * abs(p))


# Stacks that call on operators


class Inverse(Stack):
    can_solve = True

    def __init__(self, op: Any, stack: Stack) -> None:
        super().__init__(op._batch, stack.shape, stack.space)
        self._op, self._stack = op, stack

    def multiply(self, x: Array) -> Array:
        return solves.solution(self._op, self._stack, x)

    def solve(self, b: Array) -> Array:
        return self._stack.multiply(b)

    def transposed(self) -> Stack:
        return Inverse(self._op.T, stack_of(self._op.T, self.space))

    def conjugated(self) -> Stack:
        return Inverse(self._op.conj(), self._stack.conjugated())

    def condition(self, equilibrated: bool) -> Array | None:
        if equilibrated:
            return np.ones(())  # a product cannot fail
        return self._stack.condition(False) if self._stack.can_solve else np.full((), np.inf)

    def slogdet(self) -> tuple[Array, Array] | None:
        parts = self._stack.slogdet()
        return parts and (conjugate(parts[0]), -parts[1])


class OneByOne(Stack):
    """A batch that no storage holds: each member makes its own product."""

    def __init__(
        self, op: Any, space: Space, hook: str = PRODUCT, is_conjugated: bool = False
    ) -> None:
        m, n = op.shape[-2:]
        super().__init__(op.shape[:-2], (m, n) if hook == PRODUCT else (n, m), space)
        self._op, self._hook, self._is_conjugated = op, hook, is_conjugated

    def _on_lines(self, f: Callable[[Any, Array], Array], x: Array) -> Array:
        return members.on_lines(self._op, f, x)

    def _apply(self, hook: str, x: Array) -> Array:
        f = members.by_hook(hook, self.space.promote(Space.of(x)))
        if self._is_conjugated:
            return conjugate(self._on_lines(f, conjugate(x)))
        return self._on_lines(f, x)

    def multiply(self, x: Array) -> Array:
        return self._apply(self._hook, x)

    def transposed(self) -> Stack:
        hook = flipped(self._hook, transpose=True)
        return type(self)(self._op, self.space, hook, self._is_conjugated)

    def conjugated(self) -> Stack:
        return type(self)(self._op, self.space, self._hook, not self._is_conjugated)


class Single(OneByOne):
    """One operator, which every member shares."""

    @cached_property
    def can_solve(self) -> bool:  # type: ignore[override]
        op = self._op
        return (
            self.shape[0] == self.n and op._supplies(SOLVE) and not op._singular_verdict(op._rtol)
        )

    def _on_lines(self, f: Callable[[Any, Array], Array], x: Array) -> Array:
        xp = self.space.xp
        columns = f(self._op, xp.reshape(x, (-1, x.shape[-1])).T)
        return xp.reshape(moved_axis(columns, 0, -1), (*x.shape[:-1], -1))

    def solve(self, b: Array) -> Array:
        return self._apply(flipped(self._hook, invert=True), b)

    def slogdet(self) -> tuple[Array, Array]:
        sign, logarithm = map(self.space.working.cast, determinant.log_determinant(self._op))
        return conjugate(sign) if self._is_conjugated else sign, logarithm
