"""The types of the public signatures.

A result that has an operand has the operand's type. Any other is typed as NumPy's, which it is
unless the operator was built from another library's arrays.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Number: TypeAlias = "np.inexact[Any]"
Real: TypeAlias = "np.floating[Any]"
Numbers: TypeAlias = "NDArray[np.inexact[Any]]"
Reals: TypeAlias = "NDArray[np.floating[Any]]"
Complexes: TypeAlias = "NDArray[np.complexfloating[Any, Any]]"
NumPyLike: TypeAlias = "NDArray[Any] | Sequence[Any]"
Axis: TypeAlias = "int | tuple[int, ...] | None"

Operand = TypeVar("Operand")

# NumPy's named tuples, whose classes it keeps private.
EigResult: Any = type(np.linalg.eig([[1.0]]))
EighResult: Any = type(np.linalg.eigh([[1.0]]))
SVDResult: Any = type(np.linalg.svd([[1.0]]))
