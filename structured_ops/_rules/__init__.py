"""What each operation on operators gives: the narrowest family that holds it, or else a node.

`operations` checks the arguments and records what was asked. `sums`, `products` and `unary` hold
the simplifications, and `chains` keeps long chains of them bounded.
"""

from .conversion import asoperator
from .decompositions import cholesky, eig, eigh, pinv, svd
from .kronecker import kron, kronsum
from .least_squares import least_squares
from .operations import (
    add,
    astype,
    conjugate,
    function,
    multiply,
    power,
    raise_to,
    scale,
    transpose,
)
from .stored_actions import STORED_ACTIONS

__all__ = [
    "STORED_ACTIONS",
    "add",
    "asoperator",
    "astype",
    "cholesky",
    "conjugate",
    "eig",
    "eigh",
    "function",
    "kron",
    "kronsum",
    "least_squares",
    "multiply",
    "pinv",
    "power",
    "raise_to",
    "scale",
    "svd",
    "transpose",
]
