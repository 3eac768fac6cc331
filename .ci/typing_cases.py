"""What a user's type checker must see. `.ci/run` runs mypy on this file, as a user's program."""

from fractions import Fraction
from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray

import structured_ops as so


class Tensor: ...


A, T, x = so.TridiagCirculant(1, 4, 1, 3), so.Toeplitz([2, 1, 0]), np.ones(3)

assert_type(A @ x, NDArray[np.inexact[Any]])
assert_type(T.solve([1, 2, 3]), NDArray[np.inexact[Any]])
assert_type(A @ Tensor(), Tensor)
assert_type(T.solve(Tensor()), Tensor)
assert_type((2 * A - A.T @ A).inv() ** 0.5, so.CirculantBase)
assert_type((T / 2).inv().H, so.StructuredOperator)
assert_type(so.linalg.inv(T), so.StructuredOperator)
assert_type(so.Circulant.from_row([1, 2]), so.Circulant)
assert_type(A.det(exact=True), int | Fraction)
assert_type(A.slogdet().logabsdet, np.floating[Any])
assert_type(A.eigvalsh(), NDArray[np.floating[Any]])
assert_type(A.rank(), int)
assert_type((A @ T + T).inv(), so.StructuredOperator)
assert_type(so.kronsum(A, A), so.MultilevelCirculant)
assert_type(T.lstsq(x, damp=1), NDArray[np.inexact[Any]])
