"""Powers in a family that is closed under products and inverses."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Space


def power_by_squaring(op: Any, p: int, times: Callable[[Any, Any, Space], Any]) -> Any | None:
    """None if the entries overflow: a node still has its slogdet and its exact values."""
    result = base = op if p > 0 else op._power(-1)
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            for bit in bin(abs(p))[3:]:
                result = times(result, result, op._space)
                result = times(result, base, op._space) if bit == "1" else result
    except ValueError:
        return None
    return result
