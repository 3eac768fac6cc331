"""What arithmetic on huge integers costs, and how it is kept interruptible.

Python's products and quotients listen for Ctrl-C. Its gcd does not, nor does anything in FLINT, and
both hold the interpreter's lock. So a long call to either is made in a process that can be ended.
"""

from __future__ import annotations

import math
import numbers
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

from .._arrays.long_work import warn_if_long

T = TypeVar("T")

IN_PROCESS = 3e9  # operations; below this, starting a process takes longer than the call

_WORKER = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
function, arguments = pickle.load(sys.stdin.buffer)
pickle.dump(function(*arguments), sys.stdout.buffer)
"""


def product_cost(bits: float) -> float:
    """The operations in Python's product of two numbers of this size, by Karatsuba's method."""
    return float(8 * (min(max(bits, 0), 1e100) / 30) ** 1.585)


def gcd_cost(bits: float, other_bits: float) -> float:
    return 2 * (bits / 30) * (other_bits / 30)


def interruptibly(what: str, operations: float, function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, after any warning. They and the result must pickle."""
    warn_if_long(what, operations)
    is_python = os.path.basename(sys.executable or "").lower().startswith(("python", "pypy"))
    if operations <= IN_PROCESS or not is_python:  # embedded in a program, or frozen
        return function(*arguments)
    request = pickle.dumps(sys.path) + pickle.dumps((function, arguments))
    # `run` kills the process on any exception, KeyboardInterrupt among them.
    done = subprocess.run(
        [sys.executable, "-P", "-c", _WORKER], input=request, capture_output=True, check=False
    )
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise RuntimeError(
            f"the process computing {what} ended with status {done.returncode}: "
            f"{reason or 'it may have run out of memory'}"
        )
    result: T = pickle.loads(done.stdout)
    return result


def common_divisor(first: int, *others: int) -> int:
    if first == 1:
        return 1
    cost = gcd_cost(first.bit_length(), max(value.bit_length() for value in others))
    return interruptibly("reducing an exact fraction", cost, math.gcd, first, *others)


@numbers.Rational.register
class _LowestTerms(NamedTuple):
    """`Fraction` takes the terms of a rational number as they are, with no second gcd."""

    numerator: int
    denominator: int


def fraction(numerator: int, denominator: int) -> Fraction:
    """For a positive denominator."""
    divisor = common_divisor(denominator, numerator)
    terms: Any = _LowestTerms(numerator // divisor, denominator // divisor)
    return Fraction(terms)
