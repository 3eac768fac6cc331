"""Who computes an FFT: the operand's own namespace, `scipy.fft`, or the faster ducc0."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import scipy

from .._arrays import Array, namespace

# (name in scipy.fft, array, real-space lengths, first axis, whether the array may be overwritten)
Engine: TypeAlias = Callable[[str, Array, tuple[int, ...], int, bool], Array]

_DUCC_FROM = 2**11  # elements; below this, asking SciPy for its backend costs more than is won
_QUESTION = np.ones(1)


def engine_for(x: Array) -> Engine:
    if not isinstance(x, np.ndarray):
        return _by_namespace
    if x.size < _DUCC_FROM or _ducc() is None:
        return _by_scipy
    try:
        # This succeeds only if the user has set a backend, which then comes before ducc0.
        with scipy.fft.skip_backend("scipy"):
            scipy.fft.rfft(_QUESTION)
    except NotImplementedError:
        return _by_ducc
    return _by_scipy


@cache
def _ducc() -> Any:
    try:
        return importlib.import_module("ducc0").fft
    except ImportError:
        return None


def _by_namespace(name: str, x: Array, lengths: tuple[int, ...], axis: int, scratch: bool) -> Array:
    axes = tuple(range(axis, axis + len(lengths)))
    return getattr(namespace(x).fft, name + "n")(x, s=lengths, axes=axes)


def _by_scipy(name: str, x: Array, lengths: tuple[int, ...], axis: int, scratch: bool) -> Array:
    if len(lengths) > 1:
        return getattr(scipy.fft, name + "n")(x, lengths, range(len(lengths)), None, scratch)
    length = lengths[0] if name == "irfft" and lengths[0] % 2 else None
    return getattr(scipy.fft, name)(x, length, axis, None, scratch)


def _by_ducc(name: str, x: Array, lengths: tuple[int, ...], axis: int, scratch: bool) -> Array:
    axes, threads = range(axis, axis + len(lengths)), scipy.fft.get_workers()
    x = x if x.flags.aligned else x.copy()
    if name == "rfft":
        return _ducc().r2c(x, axes, nthreads=threads)
    if name == "irfft":
        return _ducc().c2r(x, axes, lengths[-1], False, 2, None, threads, scratch)
    forward = name == "fft"
    return _ducc().c2c(x, axes, forward, 0 if forward else 2, x if scratch else None, threads)
