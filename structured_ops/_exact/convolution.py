"""Cyclic convolution of integer arrays."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array
from .._arrays.long_work import warn_if_long
from .flint import integer_product, optional_flint
from .work import interruptibly, product_cost


def cyclic_convolution(a: Array, b: Array) -> Array:
    """For object arrays of one shape, with any number of axes."""
    grid, result = a.shape, np.zeros(a.shape, dtype=object)
    at_a, at_b = np.nonzero(a), np.nonzero(b)
    if len(at_a[0]) * len(at_b[0]) <= 8 * a.size:
        targets = tuple(np.add.outer(i, j) % n for i, j, n in zip(at_a, at_b, grid, strict=True))
        np.add.at(result, targets, np.multiply.outer(a[at_a], b[at_b]))
        return result

    # Written as the digits of two integers, with room between them, the arrays convolve when the
    # integers are multiplied.
    padded = tuple(2 * n for n in grid)
    width = (np.abs(a).sum() * np.abs(b).max()).bit_length() // 8 + 1
    bits, what = 8 * width * math.prod(padded), "an exact product of circulants"
    x, y = (_pack(array, padded, width) for array in (a, b))
    if optional_flint() is None:
        warn_if_long(what, convolution_cost(bits))
        product = x * y
    else:
        product = interruptibly(what, convolution_cost(bits), integer_product, x, y)
    linear = _unpack(product, math.prod(padded), width)
    halves = linear.reshape([size for n in grid for size in (2, n)])
    return halves.sum(axis=tuple(range(0, halves.ndim, 2)))


def convolution_cost(bits: float) -> float:
    """The operations for a result that packs into this many bits."""
    return product_cost(bits / 2) if optional_flint() is None else 2.0 * bits


def _pack(array: Array, shape: tuple[int, ...], width: int) -> int:
    digits = np.zeros(shape, dtype=object)
    digits[tuple(map(slice, array.shape))] = array
    half = 1 << (8 * width - 1)
    biased = b"".join((digit + half).to_bytes(width, "little") for digit in digits.flat)
    return int.from_bytes(biased, "little") - _bias(digits.size, width)


def _unpack(value: int, count: int, width: int) -> Array:
    biased = (value + _bias(count, width)).to_bytes(count * width, "little")
    starts = range(0, len(biased), width)
    digits = [int.from_bytes(biased[start : start + width], "little") for start in starts]
    return np.array(digits, dtype=object) - (1 << (8 * width - 1))


def _bias(count: int, width: int) -> int:
    """Half the base in every digit, which makes signed digits positive."""
    return int.from_bytes((bytes(width - 1) + b"\x80") * count, "little")
