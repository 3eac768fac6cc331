"""How a constructor comes to take parameters with leading dimensions."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from .seam import batches

F = TypeVar("F", bound=Callable[..., Any])


def takes_batches(**core_ndim: int | list[int]) -> Callable[[F], F]:
    """Decorates an `__init__` or a class method that is written for one matrix.

    Each keyword is the number of dimensions that a parameter has in one matrix, or `[ndim]` for a
    sequence of such parameters. Only arguments that are refused are looked at for further
    dimensions, so one matrix pays nothing for this.
    """

    def decorate(constructor: F) -> F:
        @wraps(constructor)
        def construct(owner: Any, /, *args: Any, **kwargs: Any) -> Any:
            try:
                return constructor(owner, *args, **kwargs)
            except ValueError as error:
                refusal = error
            return batches.construct(constructor, core_ndim, owner, args, kwargs, refusal)

        return cast(F, construct)

    return decorate
