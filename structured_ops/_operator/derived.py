"""Operators that are an expression in others, where no family holds the result."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import scipy

from .._arrays import Array, Indices, Plan, Scalar, Space, conjugate, is_tracked, known
from .._arrays.numerics import log_product, slogdet_of_product
from .._kernels.plans import PRODUCT, SOLVE, TRANSPOSED
from . import functions
from .algebra import SMALL_POWER, Scaling, in_space
from .chunked import repeated_chunks, scaled_chunks
from .functions import Function
from .history import Step
from .operator import StructuredOperator

_MOST_REPEATS = 1000


class View(StructuredOperator):
    """A multiple of an operator, perhaps transposed and conjugated."""

    _factor: Scalar
    _flips: bool
    _conjugates: bool

    def __init__(
        self,
        base: Any,
        space: Space,
        scale: Scaling = lambda value: value,
        transposed: bool = False,
        conjugated: bool = False,
    ) -> None:
        super().__init__(space, base.shape[::-1] if transposed else base.shape)
        factor: Scalar = 1
        if isinstance(base, View):
            factor = conjugate(base._factor) if conjugated else base._factor
            transposed, conjugated = transposed ^ base._flips, conjugated ^ base._conjugates
            base = base._base
        self._base: StructuredOperator = base
        self._factor, self._flips, self._conjugates = scale(factor), transposed, conjugated
        self._tracked = base._tracked or is_tracked(self._factor)
        self._name = base._name

    def _definition(self) -> Step:
        step = self._base._step()
        step = Step("transpose", [step]) if self._flips else step
        step = Step("conj", [step]) if self._conjugates else step
        if self._space.is_numpy and self._space.dtype != self._base._space.dtype:
            return Step("__mul__", [step], self._space.dtype.type(self._factor))
        return step if known(self._factor == 1) else Step("__mul__", [step], self._factor)

    def _own(self, values: Array, space: Space) -> Array:
        """Entries or eigenvalues of the base as those of this operator."""
        values = conjugate(values) if self._conjugates else values
        return space.scalar(self._factor) * values

    def _wrap(self, plan: Plan, factor: Scalar) -> Plan:
        if self._conjugates:
            return lambda x: factor * conjugate(plan(conjugate(x)))
        return lambda x: factor * plan(x)

    def _multiplier(self, space: Space) -> Plan:
        plan = self._base._plan(TRANSPOSED if self._flips else PRODUCT, space)
        return self._wrap(plan, space.scalar(self._factor))

    def _transposed_multiplier(self, space: Space) -> Plan:
        plan = self._base._plan(PRODUCT if self._flips else TRANSPOSED, space)
        return self._wrap(plan, space.scalar(self._factor))

    def _solver(self, space: Space) -> Plan:
        if self._flips and type(self._base)._transposed_solver is _BY_TRANSPOSING:
            return super()._solver(space)  # the base would ask this view in turn
        plan = self._base._plan("_transposed_solver" if self._flips else SOLVE, space)
        return self._wrap(plan, 1 / space.scalar(self._factor))

    def _chunked(self, hook: str, x: Array) -> Array | None:
        plain = not (self._flips or self._conjugates)
        return scaled_chunks(self._base, hook, x, self._factor) if plain else None

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        return self._own(self._base._entries(*((j, i) if self._flips else (i, j)), space), space)

    def _diagonal(self, offset: int = 0) -> Array:
        diagonal = self._base._diagonal(-offset if self._flips else offset)
        return self._own(self._space.cast(diagonal), self._space)

    def _trace(self) -> Scalar:
        return self._own(self._space.cast(self._base._trace()), self._space)

    def _sparse(self) -> Any | None:
        if (sparse := self._base._sparse()) is None:
            return None
        sparse = sparse.T if self._flips else sparse
        return Space(self._space.dtype).asarray(self._factor) * (
            sparse.conj() if self._conjugates else sparse
        )

    def _stretched(self, sizes: Array) -> Array:
        space = self._space.working
        return abs(space.scalar(self._factor)) * space.real.asarray(sizes)

    def _frobenius_norm(self) -> Scalar:
        return self._stretched(self._base._frobenius_norm())

    def _absolute_sums(self, axis: int) -> Array:
        return self._stretched(self._base._absolute_sums(axis ^ self._flips))

    def _singular_values(self) -> Array:
        return self._stretched(self._base._singular_values())

    def _eigenvalues(self) -> Array:
        space = self._space.working.complex
        return self._own(space.asarray(self._base._spectrum()), space)

    def _eigenvectors(self) -> tuple[Plan, Plan] | Array:
        if self._flips and not self._is_normal():
            return super()._eigenvectors()
        vectors = self._base._eigenvectors()
        # A normal matrix shares its eigenvectors with its adjoint.
        if self._flips == self._conjugates:
            return vectors
        if not isinstance(vectors, tuple):
            return conjugate(vectors)
        return tuple(lambda x, plan=plan: conjugate(plan(conjugate(x))) for plan in vectors)

    def _is_normal(self) -> bool:
        return self._base._is_normal()

    def _has_functions(self) -> bool:
        return self._base._has_functions()

    def _of_base(self, f: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """g such that f of this operator is g(base), transposed and conjugated as the base is."""

        def g(w: Array) -> Array:
            values = f(self._own(w, Space.of(w)))
            return conjugate(values) if self._conjugates else values

        return g

    def _function_multiplier(
        self, f: Callable[[Array], Array], space: Space, transposed: bool
    ) -> Plan:
        flipped = transposed ^ self._flips
        return self._wrap(self._base._function_multiplier(self._of_base(f), space, flipped), 1)

    @property
    def _rtol(self) -> float:
        return self._base._rtol

    def _is_singular(self, rtol: float) -> bool | None:
        return bool(known(self._factor == 0)) or self._base._singular_verdict(rtol)

    def _slogdet(self) -> tuple[Scalar, Scalar]:
        sign, logarithm = self._base._log_determinant()
        sign = conjugate(sign) if self._conjugates else sign
        space = self._space.working
        factor = log_product(space.asarray(self._factor))
        return slogdet_of_product([((sign, logarithm), 1), (factor, self.shape[0])], space)


class MatrixFunction(StructuredOperator):
    """f(base), with the spectrum of the base mapped.

    It is applied through the base's eigenvectors if they are fast, and as `dense` if not.
    """

    def __init__(self, base: Any, f: Function, space: Space, dense: Any = None) -> None:
        super().__init__(space, base.shape)
        self._dense_form = dense
        self._base: StructuredOperator = base
        self._f, self._tracked = f, base._tracked
        self._name = f"function of {base._name.removeprefix('function of ')}"

    def _definition(self) -> Step:
        return self._f.step(self._base._step(), self._base._spectrum)

    def _eigenvalues(self) -> Array:
        return self._f.values(self._space.working.complex.asarray(self._base._spectrum()))

    def _eigenvectors(self) -> tuple[Plan, Plan] | Array:
        return self._base._eigenvectors()

    def _is_normal(self) -> bool:
        return self._base._is_normal()

    def _has_functions(self) -> bool:
        return self._base._has_functions()

    def _function_multiplier(
        self, f: Callable[[Array], Array], space: Space, transposed: bool
    ) -> Plan:
        return self._base._function_multiplier(lambda w: f(self._f.values(w)), space, transposed)

    def _function_diagonal(self, f: Callable[[Array], Array]) -> Array | None:
        return self._base._function_diagonal(lambda w: f(self._f.values(w)))

    def _diagonal(self, offset: int = 0) -> Array:
        if self._dense_form is not None:
            return self._dense_form._diagonal(offset)
        structured = offset == 0 and self._has_functions()
        diagonal = self._function_diagonal(lambda w: w) if structured else None
        return super()._diagonal(offset) if diagonal is None else diagonal

    def _trace(self) -> Scalar:
        if type(self._base)._eigenvalues is StructuredOperator._eigenvalues:
            return super()._trace()
        return self._space.xp.sum(self._spectrum())

    @property
    def _rtol(self) -> float:
        return self._base._rtol

    def _is_singular(self, rtol: float) -> bool | None:
        return super()._is_singular(rtol) if self._is_normal() else self._seems_singular(rtol)

    def _route(self, space: Space, transposed: bool, inverted: bool) -> Plan:
        if not self._has_functions():
            dense = self._dense_form or self._cached(
                "dense", lambda: self._base._dense_function(self._f)
            )
            return dense._plan("_transposed" * transposed + (SOLVE if inverted else PRODUCT), space)
        wide = space.complex
        plan = self._function_multiplier(lambda w: 1 / w if inverted else w, wide, transposed)
        return lambda x: space.narrow(plan(wide.asarray(x)))

    def _multiplier(self, space: Space) -> Plan:
        return self._route(space, transposed=False, inverted=False)

    def _transposed_multiplier(self, space: Space) -> Plan:
        return self._route(space, transposed=True, inverted=False)

    def _solver(self, space: Space) -> Plan:
        return self._route(space, transposed=False, inverted=True)

    def _transposed_solver(self, space: Space) -> Plan:
        return self._route(space, transposed=True, inverted=True)


class Power(MatrixFunction):
    """An integer power: repeated products or solves if it is small, and a function if not."""

    def __init__(self, base: Any, p: int) -> None:
        super().__init__(base, functions.power(p), base._space)
        self._p = p

    def _route(self, space: Space, transposed: bool, inverted: bool) -> Plan:
        # Short of the dense matrix, repeating is the only way, and cheaper up to a point.
        count, affordable = abs(self._p), min(self.n // 8, _MOST_REPEATS)
        if count > SMALL_POWER and (count > affordable or self._has_functions()):
            return super()._route(space, transposed, inverted)
        hook = "_transposed" * transposed + (SOLVE if (self._p < 0) != inverted else PRODUCT)
        return repeated(self._base._plan(hook, space), count)

    def _power(self, p: int) -> StructuredOperator:
        return self._base._whole_power(self._p * p)

    def _transposed(self) -> StructuredOperator:
        base = self._base.T
        return super()._transposed() if isinstance(base, View) else Power(base, self._p)

    def _chunked(self, hook: str, x: Array) -> Array | None:
        return repeated_chunks(self._base, self._p, hook, x)

    def _sparse(self) -> Any | None:
        sparse = self._base._sparse() if 0 < self._p <= SMALL_POWER else None
        return None if sparse is None else reduce(lambda a, b: a @ b, [sparse.tocsr()] * self._p)

    def _diagonal(self, offset: int = 0) -> Array:
        sparse = self._sparse() if self._space.is_numpy else None
        return super()._diagonal(offset) if sparse is None else sparse.diagonal(offset)

    def _singular_values(self) -> Array:
        return 1 / self._base._singular_values() if self._p == -1 else super()._singular_values()

    def _is_singular(self, rtol: float) -> bool | None:
        return self._base._singular_verdict(rtol) if self._p == -1 else super()._is_singular(rtol)

    def _slogdet(self) -> tuple[Scalar, Scalar]:
        return slogdet_of_product([(self._base._log_determinant(), self._p)], self._space.working)


class Shifted(MatrixFunction):
    """A normal operator plus a multiple of the identity."""

    def __init__(self, base: Any, shift: Scalar, space: Space) -> None:
        if isinstance(base, Shifted):
            base, shift = base._base, in_space(base._shift, space) + in_space(shift, space)
        super().__init__(base, functions.shift(shift), space)
        self._shift, self._tracked = shift, base._tracked or is_tracked(shift)

    def _definition(self) -> Step:
        dtype = {} if self._space.weak else {"dtype": self._space.dtype.name}
        identity = Step("__mul__", [Step("Identity", (), self.shape[0], **dtype)], self._shift)
        return Step("__add__", [self._base._step(), identity])

    def _route(self, space: Space, transposed: bool, inverted: bool) -> Plan:
        if inverted:
            return super()._route(space, transposed, inverted)
        plan = self._base._plan(TRANSPOSED if transposed else PRODUCT, space)
        shift = space.scalar(self._shift)
        return lambda x: plan(x) + shift * x

    def _chunked(self, hook: str, x: Array) -> Array | None:
        product = self._base._chunked(hook, x) if hook == PRODUCT else None
        return None if product is None else product + self._space.scalar(self._shift) * x

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        return self._base._entries(i, j, space) + space.scalar(self._shift) * space.mask(i == j)

    def _diagonal(self, offset: int = 0) -> Array:
        diagonal = self._space.narrow(self._base._diagonal(offset))
        return diagonal if offset else diagonal + self._space.scalar(self._shift)

    def _sparse(self) -> Any | None:
        sparse, shift = self._base._sparse(), Space(self._space.dtype).asarray(self._shift)
        return None if sparse is None else sparse + shift * scipy.sparse.eye_array(self.shape[0])


class Composite(StructuredOperator):
    """A lazy sum or product that, unlike SciPy's, keeps its operand's namespace."""

    def __init__(self, action: str, left: StructuredOperator, right: StructuredOperator) -> None:
        super().__init__(left._space.promote(right._space), (left.shape[0], right.shape[1]))
        self._action, self._terms = action, (left, right)
        self._tracked = left._tracked or right._tracked

    def _definition(self) -> Step:
        return Step(self._action, [term._step() for term in self._terms])

    def _combined(self, outer: Plan, inner: Plan) -> Plan:
        if self._action == "__add__":
            return lambda x: outer(x) + inner(x)
        return lambda x: outer(inner(x))

    def _multiplier(self, space: Space) -> Plan:
        return self._combined(*(term._plan(PRODUCT, space) for term in self._terms))

    def _transposed_multiplier(self, space: Space) -> Plan:
        return self._combined(*(term._plan(TRANSPOSED, space) for term in self._terms[::-1]))


_BY_TRANSPOSING = StructuredOperator._transposed_solver


def repeated(plan: Plan, count: int) -> Plan:
    return plan if count == 1 else lambda x: reduce(lambda y, _: plan(y), range(count), x)
