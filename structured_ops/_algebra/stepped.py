"""Powers and exponentials from products alone, where the eigenvectors are too poor to use."""

from __future__ import annotations

from functools import reduce
from typing import Any

from .._arrays import Plan, Space
from .._kernels.stepping import exponential_plan, product_count
from .._operator.functions import Function
from .._operator.planning import PRODUCT, flipped, is_inverted, is_transposed


def is_affordable(products: float, n: int) -> bool:
    """Whether so many products beat the dense matrix, and end in a reasonable time."""
    return products <= min(max(1024, 8 * n), 2**15)


def repeated_plan(op: Any, f: Function, hook: str, space: Space) -> Plan | None:
    p = f.exponent
    if p is None or not is_affordable(abs(p), op.n):
        return None
    plan = op._plan(flipped(hook, invert=p < 0), space)
    return lambda x: reduce(lambda y, _: plan(y), range(abs(p)), x)


def taylor_plan(op: Any, norm: float, shift: complex, hook: str, space: Space) -> Plan | None:
    """For the exponential of `op + shift`, where `norm` bounds that of `op`."""
    if not is_affordable(product_count(norm), op.n):
        return None
    wide = space.working
    multiply = op._plan(flipped(PRODUCT, transpose=is_transposed(hook)), wide)
    plan = exponential_plan(multiply, norm, shift, -1 if is_inverted(hook) else 1)
    return lambda x: space.asarray(plan(wide.asarray(x)))
