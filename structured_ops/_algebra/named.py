"""An operator known by the call that made it, and applied as another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._arrays import Array, Space
from .._operator.hooks import Factor
from .._operator.planning import is_transposed
from .._operator.tree import Call
from .node import Node
from .program import Apply, Step
from .vectors import Vectors


class Named(Node):
    """The result of `call` on one operand. It acts as `inner`; in an expression that is None.

    No hook looks inside it, except those that need no recursion. So it also serves as a bracket
    round a tree that has grown too deep.
    """

    def __init__(
        self, operands: Sequence[Any], space: Space, call: Call, shape: Any, inner: Any = None
    ) -> None:
        self._known_call, self._inner, self._given_shape = call, inner, shape
        super().__init__(operands, space)
        self._tree_size, self._name = 1, (inner or operands[0])._name
        self._tree_weight = 1 if inner is None else inner._tree_weight

    def _shape_from_operands(self) -> tuple[int, int]:
        return self._given_shape

    def _call(self) -> Call:
        return self._known_call

    def _supplies(self, hook: str) -> bool:
        if hook == "_singular_values":
            return isinstance(self._inner, Vectors) and self._inner._supplies(hook)
        return is_transposed(hook) or super()._supplies(hook)

    def _steps(self, hook: str, space: Space) -> Sequence[Step] | None:
        return [Apply(self._inner, hook)]

    def _is_direct(self, hook: str, space: Space) -> bool:
        return True

    def _chunked(self, hook: str, x: Array) -> Array | None:
        return None

    def _chunked_grid(self, hook: str, x: Array) -> Array | None:
        return None

    def _singular_values(self) -> Array:
        is_known = self._supplies("_singular_values")
        return self._inner._singular_values() if is_known else super()._singular_values()

    def _determinant_factors(self) -> list[Factor] | None:
        is_square = self._inner is not None and self.shape[0] == self.shape[1]
        return [(self._inner, 1, False)] if is_square else None

    @property
    def _rtol(self) -> float:
        return self._transform_rtol


def bracketed(op: Any) -> Named:
    return Named((op,), op._space, Call("__pos__", (), {}), op.shape, op)
