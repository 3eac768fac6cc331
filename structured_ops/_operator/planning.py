"""The four linear maps of an operator, and how a hook may prepare one in advance."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._arrays import Array, Plan, Space
from .._kernels.plans import on_columns

# The names of the hooks.
PRODUCT, TRANSPOSED_PRODUCT = "_product", "_transposed_product"
SOLVE, TRANSPOSED_SOLVE = "_solve", "_transposed_solve"
_HOOKS = (PRODUCT, TRANSPOSED_PRODUCT, SOLVE, TRANSPOSED_SOLVE)


def is_transposed(hook: str) -> bool:
    return hook in (TRANSPOSED_PRODUCT, TRANSPOSED_SOLVE)


def is_inverted(hook: str) -> bool:
    return hook in (SOLVE, TRANSPOSED_SOLVE)


def flipped(hook: str, transpose: bool = False, invert: bool = False) -> str:
    """The hook that applies the transpose, or the inverse, of what `hook` applies."""
    return _HOOKS[_HOOKS.index(hook) ^ (transpose + 2 * invert)]


def planned(make: Callable[[Any, Space], Plan]) -> Any:
    """Write one of the four hooks as a function of the space that returns the plan.

    Whatever it does before returning is done once. The hook is still called as ``op._product(x)``,
    and an override reaches the inherited plan as ``super()._product.plan(space)``.
    """
    return _Planned(make)


class _Planned:
    def __init__(self, make: Callable[[Any, Space], Plan], op: Any = None) -> None:
        self._make, self._op = make, op

    def __get__(self, op: Any, owner: type | None = None) -> _Planned:
        return _Planned(self._make, op)

    def __call__(self, x: Array) -> Array:
        return self.plan(Space.of(x))(x)

    def plan(self, space: Space) -> Plan:
        return self._make(self._op, space)


def plan_of(hook: Callable[[Array], Array], space: Space) -> Plan:
    """The plan of a bound hook, however it was written."""
    if isinstance(hook, _Planned):
        return hook.plan(space)
    # Callers write into a result, so it must not be a view of the operand.
    return on_columns(lambda x: space.adapter.unshared(space.narrow(hook(x)), x), space)
