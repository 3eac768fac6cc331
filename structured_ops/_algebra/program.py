"""A tree of sums and products as a flat list of steps, which runs without recursion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple, TypeAlias

from .._arrays import Array, Plan, Space


class Stack(Enum):
    """What a sum needs beside the one array that passes from step to step."""

    SAVE = auto()  # put the array aside
    SWAP = auto()  # exchange it for the one last put aside
    ADD = auto()  # add that one to it


class Apply(NamedTuple):
    """One of an operand's four linear maps. Its result is a new array."""

    op: Any
    hook: str


Step: TypeAlias = Apply | Stack | Plan


def compiled(
    steps: Sequence[Step],
    space: Space,
    expand: Callable[[Apply], Sequence[Step] | None],
    plan: Callable[[Apply], Plan],
) -> Plan:
    """The plan that runs `steps`, with each `Apply` replaced by its own steps or by its plan."""
    program: list[Any] = []
    known: dict[tuple[int, str], Sequence[Step]] = {}
    pending = list(reversed(steps))
    while pending:
        if not isinstance(step := pending.pop(), Apply):
            program.append(step)
            continue
        if (key := (id(step.op), step.hook)) not in known:
            known[key] = expand(step) or [plan(step)]
        pending += reversed(known[key])
    return program[0] if len(program) == 1 else _runner(program, space)


def _runner(program: Sequence[Any], space: Space) -> Plan:
    save, swap, add, add_into = Stack.SAVE, Stack.SWAP, Stack.ADD, space.adapter.add_into

    def run(x: Array) -> Array:
        aside = []
        for step in program:
            if step is save:
                aside.append(x)
            elif step is swap:
                x, aside[-1] = aside[-1], x
            elif step is add:
                x = add_into(x, aside.pop())
            else:
                x = step(x)
        return x

    return run
