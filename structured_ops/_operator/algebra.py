"""Closure rules: what sums, products, transposes and functions of operators become.

A family overrides a rule where it knows a narrower result. Every rule returns an operator in the
space that it is given, or None to pass.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np

from .._arrays import PYTHON_NUMBERS, Array, Scalar, Space, conjugate, is_foreign, is_tracked
from . import functions
from .functions import Function
from .history import MAX_OPERATIONS, Step
from .hooks import Hooks

if TYPE_CHECKING:
    from .operator import StructuredOperator

T = TypeVar("T")
Scaling: TypeAlias = Callable[[Any], Any]  # multiplies or divides a scalar or an array

SMALL_POWER = 16  # up to here, repeated products are cheap and keep integers exact


class Parameter(Generic[T]):
    """A read-only attribute that shows a constructor argument."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Algebra | None, owner: type | None = None) -> T:
        return self if instance is None else instance._parameters[self.name]  # type: ignore[return-value]

    def __set__(self, instance: Algebra, value: T) -> None:
        raise AttributeError(f"{self.name} is read-only: operators are immutable")


class SetOnce:
    """An attribute that cannot change. With no __get__, reading it costs nothing extra."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, instance: Algebra, value: Any) -> None:
        if self.name in instance.__dict__ and "_space" in instance.__dict__:
            raise AttributeError(f"{self.name} is read-only: operators are immutable")
        instance.__dict__[self.name] = value


class Algebra(Hooks):
    _family: ClassVar[Any] = None  # the package's own class, for rebuilding
    _linear: tuple[str, ...] = ()  # the parameters in which the matrix is linear
    _parameters: dict[str, Any]  # the constructor's arguments

    _history: Step | None = None  # set on the result of an operation
    _rounded = False  # whether the way to exact values has been dropped

    def _hold(self, **parameters: Any) -> None:
        self._parameters = parameters
        self._tracked = any(is_tracked(leaf) for leaf in leaves(list(parameters.values())))

    # Provenance

    def _definition(self) -> Step:
        """A public call that gives the same floating-point matrix."""
        dtype = {} if self._space.weak else {"dtype": self._space.dtype.name}
        return Step(self._family.__name__, (), **self._parameters, **dtype)

    def _step(self) -> Step:
        if self._history is None:
            step = self._definition()
            self._history = Step("rounded", [step], self._space.weak) if self._rounded else step
        return self._history

    def _clone(self) -> Any:
        clone = object.__new__(type(self))
        clone.__dict__.update(self.__dict__, _cache=copy.copy(self._cache))
        return clone

    def _made_by(self, action: str, operands: Sequence[Algebra], *args: Any, **kwargs: Any) -> Any:
        """This operator, remembering the operation that gave it."""
        result = self._clone()
        result._history, result._rounded = None, True
        for key in ("T", "H"):  # their histories lead to the original
            result._cache.pop(key, None)
        if action != "funm" and not any(operand._rounded for operand in operands):
            step = Step(action, [operand._step() for operand in operands], *args, **kwargs)
            if len(step.operations) <= MAX_OPERATIONS:
                result._history, result._rounded = step, False
        return result

    # Families that are linear in their parameters

    def _rebuilt(self, space: Space, **changes: Any) -> StructuredOperator:
        return self._family(**(self._parameters | changes), dtype=space)

    def _mapped(self, f: Callable[..., Any], space: Space, *others: Algebra) -> StructuredOperator:
        """The same family, with `f` applied to the linear parameters of this and `others`."""

        def apply(*values: Any) -> Any:
            if isinstance(values[0], tuple):
                return tuple(apply(*group) for group in zip(*values, strict=True))
            return f(*(in_space(value, space) for value in values))

        held = [op._parameters for op in (self, *others)]
        return self._rebuilt(space, **{k: apply(*(p[k] for p in held)) for k in self._linear})

    def _is_like(self, other: Algebra) -> bool:
        """Whether `other` differs from this operator in its linear parameters alone."""
        if not self._linear or (other._family, other._linear) != (self._family, self._linear):
            return False
        fixed = [name for name in self._parameters if name not in self._linear]
        return all(same(self._parameters[name], other._parameters[name]) for name in fixed)

    # Rules

    def _scalar(self) -> Scalar | None:
        """s, if the matrix is known to be s times the identity."""
        return None

    def _scaled(self, scale: Scaling, space: Space) -> StructuredOperator:
        return self._mapped(scale, space) if self._linear else self._view(space, scale=scale)

    def _transposed(self) -> StructuredOperator:
        return self._view(self._space, transposed=True)

    def _conjugated(self) -> StructuredOperator:
        if self._linear:
            return self._mapped(conjugate, self._space)
        return self._view(self._space, conjugated=True)

    def _view(self, space: Space, **how: Any) -> StructuredOperator:
        from .derived import View

        return View(self, space, **how)

    def _sum(self, other: StructuredOperator, space: Space) -> StructuredOperator | None:
        """self + other. Both orders are tried."""
        from .derived import Shifted

        if self._is_like(other):
            return self._mapped(lambda a, b: a + b, space, other)
        if (shift := other._scalar()) is not None and self._is_normal() and self._has_functions():
            return Shifted(self, shift, space)
        return None

    def _before(self, other: StructuredOperator, space: Space) -> StructuredOperator | None:
        """self @ other."""
        return None

    def _after(self, other: StructuredOperator, space: Space) -> StructuredOperator | None:
        """other @ self."""
        return None

    def _power(self, p: int) -> StructuredOperator:
        """An integer power. For p < 0 the matrix is not singular."""
        from .derived import Power

        return Power(self, p)

    def _pseudoinverse(self, rtol: float) -> StructuredOperator:
        """Called for a singular or rectangular matrix."""
        f = functions.pseudoinverse(rtol)
        return self._function(f) if self._is_normal() else self._dense_function(f)

    def _function(self, f: Function) -> StructuredOperator:
        from .derived import MatrixFunction

        if not self._has_functions():
            dense = self._dense_function(f)
            if type(self)._eigenvalues is Hooks._eigenvalues:
                return dense
            return MatrixFunction(self, f.frozen(self._spectrum), dense._space, dense)
        space = f.result_space(self._space, self._spectrum)
        return MatrixFunction(self, f.frozen(self._spectrum), space)

    def _dense_function(self, f: Function) -> StructuredOperator:
        from .dense import dense_function

        return dense_function(self, f)

    def _power_by_squaring(self, p: int) -> StructuredOperator:
        """A power p != 0, for a family that is closed under products and inverses."""
        base: Any = self if p > 0 else self._power(-1)
        result = base
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                for bit in bin(abs(p))[3:]:
                    result = result._before(result, self._space)
                    result = result._before(base, self._space) if bit == "1" else result
        except ValueError:
            # The entries have overflowed, but a lazy power still has its slogdet and exact values.
            return Algebra._power(self, p)
        return result


def in_space(value: Any, space: Space) -> Any:
    """A parameter, ready for arithmetic in `space`. Python numbers stay exact where they can."""
    if isinstance(value, PYTHON_NUMBERS):
        return value if space.is_numpy or isinstance(value, int) else space.scalar(value)
    return space.asarray(value)


def scaling(factor: Scalar, space: Space, divide: bool = False) -> Scaling:
    def scale(value: Array) -> Array:
        if isinstance(value, (int, Fraction)) and isinstance(factor, (int, Fraction)):
            return Fraction(value) / factor if divide else value * factor
        by = factor if is_foreign(factor) else space.scalar(factor)
        value = float(value) if isinstance(value, Fraction) else value
        return value / by if divide else value * by

    return scale


def same(a: Any, b: Any) -> bool:
    """Whether two scalar parameters are known to be equal."""
    if is_foreign(a) or is_foreign(b):
        return not (is_tracked(a) or is_tracked(b)) and complex(a) == complex(b)
    return bool(np.all(a == b))


def leaves(value: Any) -> list[Any]:
    if isinstance(value, (list, tuple)):
        return [leaf for item in value for leaf in leaves(item)]
    return [value]
