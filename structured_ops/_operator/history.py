"""How an operator was made: public constructors, their parameters, and public operations.

A history serves twice. Replayed in floating point it is the pickle, and replayed in rational
arithmetic it gives the exact results. It holds no operators, and so no caches.
"""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

FORMAT = 1
MAX_OPERATIONS = 64

# (action, positions of the operands among the earlier records, arguments, keyword arguments)
Record: TypeAlias = tuple[Any, tuple[int, ...], tuple[Any, ...], dict[str, Any]]

# The actions that are neither a name in the package nor a method of the first operand.
SPECIAL_ACTIONS: dict[str, Callable[..., Any]] = {}


class Step:
    """One call: `action` applied to the results of `operands`, then `args` and `kwargs`."""

    def __init__(
        self, action: str | type, operands: Sequence[Step] = (), /, *args: Any, **kwargs: Any
    ) -> None:
        self.action, self.operands, self.args, self.kwargs = action, tuple(operands), args, kwargs
        own = frozenset([object()] if operands else [])
        self.operations: frozenset[object] = own.union(*(step.operations for step in operands))

    def records(self) -> list[Record]:
        """Every step that leads here, once each, in an order in which they can run."""
        positions: dict[int, int] = {}
        records: list[Record] = []

        def visit(step: Step) -> int:
            if id(step) not in positions:
                operands = tuple(visit(operand) for operand in step.operands)
                positions[id(step)] = len(records)
                records.append((step.action, operands, step.args, step.kwargs))
            return positions[id(step)]

        visit(self)
        return records


def perform(action: Any, operands: Sequence[Any], args: Sequence[Any], kwargs: Any) -> Any:
    function: Callable[..., Any]
    if isinstance(action, type):
        function = action
    elif action in SPECIAL_ACTIONS:
        function = SPECIAL_ACTIONS[action]
    elif operands and hasattr(operands[0], action):
        function = getattr(type(operands[0]), action)
    else:
        function = operator.attrgetter(action)(sys.modules["structured_ops"])
    return function(*operands, *args, **kwargs)


def replay(records: Sequence[Record], run: Callable[..., Any] = perform) -> Any:
    results: list[Any] = []
    for action, operands, args, kwargs in records:
        results.append(run(action, [results[i] for i in operands], args, kwargs))
    return results[-1]


def restore(version: int, records: Sequence[Record]) -> Any:
    """Open a pickle."""
    if version != FORMAT:
        raise ValueError(
            f"this operator was stored in format {version}, and this release reads format "
            f"{FORMAT}; upgrade structured_ops"
        )
    return replay(records)


# Pickles name this function, so its name must outlive any change of layout.
restore.__module__, restore.__qualname__ = "structured_ops", "_restore"
