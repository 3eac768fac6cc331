"""Other people's matrices as operators."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy
from scipy.sparse.linalg import LinearOperator

from .._algebra.stored import Dense, Sparse, Wrapped
from .._arrays import Space, checks, is_sparse
from .._operator.operator import StructuredOperator
from .._operator.seam import batches
from .chains import forgotten


def asoperator(M: Any) -> StructuredOperator:
    """Return a dense matrix, a sparse one or a `LinearOperator` as a `StructuredOperator`.

    It looks for no structure, and so never refuses for want of any. A matrix is copied, and a
    sparse one stays sparse: it is solved by `scipy.sparse.linalg.splu`. A `LinearOperator` is
    solved by a checked iteration.

    Parameters
    ----------
    M : array_like, sparse matrix or LinearOperator, shape (m, n)
        An array of shape ``(..., m, n)`` gives a batch.

    See Also
    --------
    from_matrix : Finds the family that a matrix belongs to.

    Examples
    --------
    >>> (so.asoperator([[1, 2], [3, 4]]) @ so.Diagonal([1, 10])).det(exact=True)
    -20
    """
    if isinstance(M, StructuredOperator):
        return M
    if not (isinstance(M, LinearOperator) or is_sparse(M)):
        if (M := checks.array("M", M)).ndim > 2:
            return batches.of_matrices(M)
        (matrix,), space = checks.generators([("M", M)], None, (2,))
        return Dense(matrix, space)
    if len(M.shape) != 2 or 0 in M.shape:
        raise ValueError(f"M must be 2-D and not empty, got shape {M.shape}")
    if isinstance(M, LinearOperator):
        dtype = np.asarray(M.matvec(np.zeros(M.shape[1]))).dtype if M.dtype is None else M.dtype
        return Wrapped(Space.of(np.empty(0, dtype)), M)
    matrix = scipy.sparse.csr_array(M, copy=True)
    (held,), space = checks.generators([("M", np.append(matrix.data, matrix.dtype.type(0)))], None)
    matrix = matrix.astype(space.dtype, copy=False)
    matrix.sum_duplicates()
    is_rounded = held.dtype == object  # integers beyond the floats' digits
    return forgotten(Sparse(matrix)) if is_rounded else Sparse(matrix)
