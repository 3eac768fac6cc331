"""Guards against work and memory that the user did not ask for."""

from __future__ import annotations

import inspect
import math
import numbers
import warnings
from collections.abc import Sequence

import numpy as np

from . import memory

_ALWAYS_FITS = 2**26  # below this many bytes, asking the system would slow the work down
_dense_limit = 2 * 2**30


class DenseFallbackWarning(UserWarning):
    """No structured method exists for the request, so it is computed from the dense matrix."""


def get_dense_limit() -> int:
    """Return the size in bytes of the largest dense matrix that an operator will form.

    See Also
    --------
    set_dense_limit
    """
    return _dense_limit


def set_dense_limit(nbytes: int) -> int:
    """Set the size of the largest dense matrix that an operator will form.

    Above it, ``toarray``, ``np.asarray``, dense fallbacks and exact results raise `MemoryError`.
    The limit holds for the whole process, and is 2 GiB at first.

    Parameters
    ----------
    nbytes : int
        The new limit, in bytes.

    Returns
    -------
    int
        The previous limit.

    Examples
    --------
    >>> previous = so.set_dense_limit(2**20)
    >>> so.Identity(1000).toarray()
    Traceback (most recent call last):
    MemoryError: a dense 1000 x 1000 matrix needs 7.63 MiB, above the dense limit of 1 MiB...
    >>> _ = so.set_dense_limit(previous)
    """
    global _dense_limit
    if not isinstance(nbytes, numbers.Real):
        raise TypeError(f"nbytes must be a number of bytes, got {nbytes!r}")
    if not 0 <= nbytes < math.inf:
        raise ValueError(f"nbytes must be finite and not negative, got {nbytes}")
    previous, _dense_limit = _dense_limit, int(nbytes)
    return previous


def check_size(nbytes: float, what: str) -> None:
    if nbytes > _dense_limit:
        raise MemoryError(
            f"{what} needs {_readable(nbytes)}, above the dense limit of "
            f"{_readable(_dense_limit)}. Use the operator's own methods (A @ x, solve, slogdet, "
            "and A.rdot(x) for x @ A with a sparse x), or raise the limit with "
            "structured_ops.set_dense_limit(nbytes)"
        )


def check_dense(shape: Sequence[int], itemsize: int, what: str | None = None) -> None:
    what = what or f"a dense {' x '.join(map(str, shape))} matrix"
    check_size(math.prod(shape) * itemsize, what)


def check_length(length: int, peak: int = 64) -> None:
    """Refuse work on vectors that cannot fit, before the system pages them or ends the process.

    `peak` is the most bytes that the work will hold at once for each of the `length` entries. The
    default is eight real vectors, which covers a spectrum, a row, a diagonal or an FFT solve.
    """
    needed = length * peak
    if needed > _ALWAYS_FITS and needed > (free := memory.limit() - memory.in_use()):
        raise MemoryError(
            f"work on arrays of length {length} needs {_readable(needed)}, more than the "
            f"{_readable(max(free, 0))} of memory left to this process. Use a method that needs "
            "no such array (slogdet, trace, A[i, j])"
        )


def overflow(what: str) -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(f"{what} overflows; divide the operator by a constant first")


def not_positive_definite(minor: int) -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(
        f"the matrix is not positive definite: its leading minor of order {minor} is not positive. "
        "If it is only semidefinite, add a small multiple of Identity, or use sqrtm"
    )


def warn_dense(what: str, name: str, shape: Sequence[int]) -> None:
    # Blame the first caller outside the package.
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("structured_ops."):
        frame, level = frame.f_back, level + 1
    warnings.warn(
        f"{name} has no structured method for {what}; using a dense {shape[0]} x {shape[1]} matrix",
        DenseFallbackWarning,
        stacklevel=level,
    )


def _readable(nbytes: float) -> str:
    units = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"]
    power = min(int(math.log2(max(nbytes, 1))) // 10, len(units) - 1)
    value = min(nbytes, 1e300) / 1024**power
    return f"{value:.4g} {units[power]}" if 999 < value < 1024 else f"{value:.3g} {units[power]}"
