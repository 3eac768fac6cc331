"""The text that shows an operator."""

from __future__ import annotations

from typing import Any

import numpy as np

from .tree import Tree

_TEMPLATES = {
    "__add__": "({0} + {1})",
    "__matmul__": "({0} @ {1})",
    "__mul__": "({0} * {1})",
    "__truediv__": "({0} / {1})",
    "__pow__": "({0} ** {1})",
    "transpose": "{0}.T",
    "adjoint": "{0}.H",
    "__pos__": "{0}",
    "spectral": "{0}.funm(f)",
    "tabulated": "{0}.funm(f)",
    "eigenvectors": "{0}.eig()[1]",
    "singular vectors": "{0}.svd()[{1}]",
    "dense": "asoperator({0})",
    "sorted eigenvectors": "{0}.eigh()[1]",
}


def describe(op: Tree, depth: int = 5) -> str:
    """`op` as a Python expression, with long arrays and deep operands cut short."""
    if depth == 0:
        return "..."
    if op._form is not None and not op._parameters:
        return describe(op._form, depth)
    action, args, kwargs = op._call()
    parts = [describe(operand, depth - 1) for operand in op._subtrees]
    parts += [_value(value) for value in args]
    parts += [f"{name}={_value(value)}" for name, value in kwargs.items()]
    if kwargs.get("dtype") == "float64":
        parts.pop()
    if isinstance(action, type):
        return f"{action.__name__}({', '.join(parts)})"
    if action in _TEMPLATES:
        return _TEMPLATES[action].format(*parts)
    if op._subtrees and not action.startswith("kron"):
        return f"{parts[0]}.{action}({', '.join(parts[1:])})"
    return f"{action}({', '.join(parts)})"


def _value(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_value, value))}{',' * (len(value) == 1)})"
    if not isinstance(value, np.ndarray):
        return " ".join(repr(value).split())
    return " ".join(np.array2string(value, separator=", ", threshold=16, edgeitems=3).split())
