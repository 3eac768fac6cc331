"""The parameters of a result that stays in a family which is linear in all of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import conjugate
from .._operator.tree import Call, in_space, scaling

# For each family, the parameter that a multiple of the identity adds to.
_DIAGONALS = {
    "ArithmeticCirculant": None,
    "CirculantTridiagonal": None,
    "Diagonal": "d",
    "PeriodicTridiagonal": "diag",
    "TridiagCirculant": "diag",
    "TridiagToeplitz": "diag",
    "Tridiagonal": "diag",
    "TwoToeplitz": "diag",
}
_TRANSPOSED_BY_EXCHANGE = ("TridiagCirculant", "TridiagToeplitz", "TwoToeplitz")


@np.errstate(all="ignore")
def parameters_of(call: Call, operands: Sequence[Any], first: Any) -> dict[str, Any] | None:
    """`first` is the first member of the result, which shows its family."""
    family, space = type(first), first._space
    own = [op._parameters for op in operands if isinstance(op, family) and _is_plain(op, family)]
    if family.__name__ not in _DIAGONALS or not own:
        return None

    def mapped(f: Callable[..., Any], names: Sequence[str] = first._linear) -> dict[str, Any]:
        def apply(*values: Any) -> Any:
            if isinstance(values[0], tuple):
                return tuple(apply(*group) for group in zip(*values, strict=True))
            return f(*(space.asarray(in_space(value, space)) for value in values))

        return own[0] | {name: apply(*(held[name] for held in own)) for name in names}

    match call.action:
        case "__mul__" | "__truediv__":
            return mapped(scaling(call.args[0], space, divide=call.action == "__truediv__"))
        case "astype":
            return mapped(lambda value: value)
        case "conj":
            return mapped(conjugate)
        case "transpose" if family.__name__ in _TRANSPOSED_BY_EXCHANGE:
            return own[0] | {"lower": own[0]["upper"], "upper": own[0]["lower"]}
        case "__add__" if len(own) == 2:
            return mapped(lambda a, b: a + b)
        case "__add__" if diagonal := _DIAGONALS[family.__name__]:
            (other,) = (op for op in operands if op._parameters is not own[0])
            if other.ndim == 2 and (shift := other._scalar()) is not None:
                return mapped(lambda value: value + space.scalar(shift), [diagonal])
    return None


def _is_plain(op: Any, family: type) -> bool:
    """Whether it is of this very family, and not of one that extends it."""
    return bool(op._parameters) and not op._user_call and op._name == family.__name__
