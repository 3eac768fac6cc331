"""Operations on circulants, kept unevaluated.

So a result costs nothing until it is used, keeps its operands' closed forms, and holds no
autograd graph. Each function here states one operation's effect on everything that it keeps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from ..._arrays import Array, Plan, Scalar, Space, conjugate, is_tracked, namespace
from ..._arrays.numerics import log_product, slogdet_of_product
from ..._kernels.plans import PRODUCT, SOLVE
from ..._operator.chunked import repeated_chunks, scaled_chunks
from ..._operator.functions import Function
from ..._operator.history import Step

if TYPE_CHECKING:
    from .base import CirculantBase

MAX_SIZE = 8  # operations; a larger expression is evaluated, which bounds time and memory


@dataclass(frozen=True)
class Expression:
    operands: tuple[CirculantBase, ...]
    step: Callable[..., Step]  # from the operands' steps
    of_spectra: Callable[..., Array]
    of_columns: Callable[..., Array] | None = None
    slogdet: Callable[[Space], tuple[Scalar, Scalar]] | None = None
    plan: Callable[[str, Space], Plan] | None = None  # by hook, from the operand's own plans
    exponent: int | None = None  # set on an integer power
    chunked: Callable[[str, Array], Array | None] | None = None  # as the hook of that name
    tracked: bool = False  # whether anything but the operands may carry a gradient

    @property
    def size(self) -> int:
        return 1 + sum(op._expression.size for op in self.operands if op._expression)

    @property
    def knows_column(self) -> bool:
        return self.of_columns is not None and all(op._knows_column for op in self.operands)

    def spectrum(self, space: Space) -> Array:
        return self.of_spectra(*(space.asarray(op._spectrum()) for op in self.operands))

    def column(self, space: Space) -> Array:
        assert self.of_columns is not None
        return self.of_columns(*(space.asarray(op._column()) for op in self.operands))


def mirrored(values: Array) -> Array:
    """values[-k] along every axis."""
    xp, axes = namespace(values), tuple(range(values.ndim))
    return xp.roll(xp.flip(values, axis=axes), (1,) * values.ndim, axis=axes)


def _step(action: str, *args: Scalar) -> Callable[..., Step]:
    return lambda *operands: Step(action, operands, *args)


def _determinants(*powers: tuple[CirculantBase, int]) -> Callable[[Space], tuple[Scalar, Scalar]]:
    return lambda space: slogdet_of_product([(op._log_determinant(), p) for op, p in powers], space)


def total(a: CirculantBase, b: CirculantBase) -> Expression:
    def add(x: Array, y: Array) -> Array:
        return x + y

    return Expression((a, b), _step("__add__"), add, add)


def product(a: CirculantBase, b: CirculantBase) -> Expression:
    slogdet = _determinants((a, 1), (b, 1))
    return Expression((a, b), _step("__matmul__"), lambda x, y: x * y, slogdet=slogdet)


def scaled(a: CirculantBase, factor: Scalar) -> Expression:
    def scale(x: Array) -> Array:
        return Space.of(x).scalar(factor) * x

    def slogdet(space: Space) -> tuple[Scalar, Scalar]:
        own = log_product(space.asarray(factor))
        return slogdet_of_product([(a._log_determinant(), 1), (own, a.n)], space)

    def plan(hook: str, space: Space) -> Plan:
        inner, by = a._plan(hook, space), space.scalar(factor)
        return (lambda x: inner(x) / by) if hook == SOLVE else lambda x: inner(x) * by

    def chunked(hook: str, x: Array) -> Array | None:
        return scaled_chunks(a, hook, x, factor)

    own_plan = plan if a._has_own_plans else None
    step = _step("__mul__", factor)
    return Expression(
        (a,), step, scale, scale, slogdet, own_plan, chunked=chunked, tracked=is_tracked(factor)
    )


def transposed(a: CirculantBase) -> Expression:
    def plan(hook: str, space: Space) -> Plan:
        return a._plan("_transposed" + hook, space)

    def chunked(hook: str, x: Array) -> Array | None:
        result = a._chunked(hook, x[::-1])
        return None if result is None else result[::-1]

    slogdet, own_plan = _determinants((a, 1)), plan if a._has_own_plans else None
    return Expression(
        (a,), _step("transpose"), a._mirrored, a._mirrored, slogdet, own_plan, chunked=chunked
    )


def conjugated(a: CirculantBase) -> Expression:
    def slogdet(space: Space) -> tuple[Scalar, Scalar]:
        sign, logarithm = a._log_determinant()
        return conjugate(sign), logarithm

    return Expression((a,), _step("conj"), lambda w: conjugate(a._mirrored(w)), conjugate, slogdet)


def mapped(a: CirculantBase, f: Function) -> Expression:
    def step(operand: Step) -> Step:
        return f.step(operand, a._spectrum)

    def swapped(hook: str, space: Space) -> Plan:
        return a._plan(PRODUCT if hook == SOLVE else SOLVE, space)

    p = f.exponent
    slogdet = None if p is None else _determinants((a, p))
    chunked = None if p is None else partial(repeated_chunks, a, p)
    return Expression((a,), step, f.values, None, slogdet, swapped if p == -1 else None, p, chunked)


def kronecker(a: CirculantBase, b: CirculantBase, summed: bool) -> Expression:
    def outer(x: Array, y: Array, add: bool = False) -> Array:
        x, y = x[:, None], y[None, :]
        return namespace(x).reshape(x + y if add else x * y, (-1,))

    def sum_of_columns(x: Array, y: Array) -> Array:
        return outer(x, _first_unit(y)) + outer(_first_unit(x), y)

    if summed:
        return Expression((a, b), _step("kronsum"), lambda x, y: outer(x, y, True), sum_of_columns)
    return Expression((a, b), _step("kron"), outer, outer, _determinants((a, b.n), (b, a.n)))


def _first_unit(like: Array) -> Array:
    space = Space.of(like)
    return space.xp.concat([space.asarray([1]), space.zeros(like.shape[0] - 1)])
