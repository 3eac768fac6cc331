"""The text that shows an operator."""

from __future__ import annotations

from typing import Any

import numpy as np

from .history import Step

_TEMPLATES = {
    "__add__": "({0} + {1})",
    "__matmul__": "({0} @ {1})",
    "__mul__": "({0} * {1})",
    "__truediv__": "({0} / {1})",
    "__pow__": "({0} ** {1})",
    "transpose": "{0}.T",
    "rounded": "{0}",
    "tabulated": "{0}.funm(f)",
    "eigenvectors": "{0}.eig()[1]",
}


def describe(step: Step, depth: int = 5) -> str:
    """`step` as a Python expression, with long arrays and deep operands cut short."""
    if depth == 0:
        return "..."
    parts = [describe(operand, depth - 1) for operand in step.operands]
    parts += [_value(value) for value in step.args]
    parts += [f"{name}={_value(value)}" for name, value in step.kwargs.items()]
    if step.kwargs.get("dtype") == "float64":
        parts.pop()
    action = step.action
    if isinstance(action, type):
        return f"{action.__name__}({', '.join(parts)})"
    if action in _TEMPLATES:
        return _TEMPLATES[action].format(*parts)
    if step.operands and not action.startswith("kron"):
        return f"{parts[0]}.{action}({', '.join(parts[1:])})"
    return f"{action}({', '.join(parts)})"


def _value(value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return " ".join(repr(value).split())
    return " ".join(np.array2string(value, separator=", ", threshold=16, edgeitems=3).split())
