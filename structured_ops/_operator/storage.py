"""Pickles: the public constructors, parameters and operations that make an operator."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._arrays import Space
from .seam import rules
from .tree import Tree, fold

FORMAT = 1
MAX_OPERATIONS = 64  # in an expression; a longer one is dropped, which bounds a chain's memory

# (action, positions of the operands among the earlier records, arguments, keyword arguments)
Record: TypeAlias = tuple[Any, tuple[int, ...], tuple[Any, ...], dict[str, Any]]


def records(op: Tree) -> list[Record]:
    """Every call that leads to `op`, once each, in an order in which they can run."""
    result: list[Record] = []

    def record(item: Tree, positions: list[int]) -> int:
        action, args, kwargs = item._call()
        result.append((action, tuple(positions), args, kwargs))
        return len(result) - 1

    fold(_as_written(op), lambda item: [_as_written(o) for o in item._subtrees], record)
    return result


def _as_written(op: Tree) -> Tree:
    if op._expression is None and op._form is not None and not op._parameters:
        return _as_written(op._form)
    return op._expression or op


def perform(action: Any, operands: Sequence[Any], args: Sequence[Any], kwargs: Any) -> Any:
    function: Callable[..., Any]
    if isinstance(action, type):
        function = action
    elif action in rules.STORED_ACTIONS:
        function = rules.STORED_ACTIONS[action]
    elif operands and hasattr(operands[0], action):
        function = getattr(type(operands[0]), action)
    else:
        function = operator.attrgetter(action)(sys.modules["structured_ops"])
    return function(*operands, *args, **kwargs)


def restore(version: int, records: Sequence[Record]) -> Any:
    """Open a pickle."""
    if version != FORMAT:
        raise ValueError(
            f"this operator was stored in format {version}, and this release reads format "
            f"{FORMAT}; upgrade structured_ops"
        )
    results: list[Any] = []
    for action, operands, args, kwargs in records:
        results.append(perform(action, [results[i] for i in operands], args, kwargs))
    return results[-1]


# Pickles name this function, so its name must outlive any change of layout.
restore.__module__, restore.__qualname__ = "structured_ops", "_restore"


def rebuild(expression: Tree) -> Any:
    """The operator that the rules make of an expression."""

    def children(item: Tree) -> Sequence[Tree]:
        return item._subtrees if item._is_literal and item._call().action != "rounded" else ()

    def redo(item: Tree, operands: list[Any]) -> Any:
        if not operands:
            return item._subtrees[0] if item._is_literal else item
        action, args, kwargs = item._call()
        return perform(action, operands, args, kwargs)

    return fold(expression, children, redo)


def snapshot(value: Any) -> Any:
    """A copy of whatever the caller could still change in a constructor's arguments."""
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    if type(value) is dict:
        return {key: snapshot(item) for key, item in value.items()}
    if isinstance(value, Space):  # as the package's own class methods pass a dtype
        return value.dtype.name
    return value.copy() if isinstance(value, np.ndarray) else value
