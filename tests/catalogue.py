"""The operators that every conformance run covers.

Parameters are small multiples of 1/8, so that each precision holds the same matrix.
"""

from dataclasses import dataclass

import numpy as np
import oracles
import pytest

import structured_ops as so

STRUCTURAL = {
    "n",
    "shift",
    "offsets",
    "width",
    "shape",
    "mode",
    "periodic",
}  # the arguments that are not matrix entries
DTYPES = [np.float64, np.float32, np.complex128, np.complex64]


@dataclass
class Entry:
    family: str
    arguments: dict

    def values(self, convert):
        def each(value):
            return tuple(map(convert, value)) if isinstance(value, tuple) else convert(value)

        return {k: v if k in STRUCTURAL else each(v) for k, v in self.arguments.items()}

    def build(self, convert=lambda value: value, **kwargs):
        return getattr(so, self.family)(**self.values(convert), **kwargs)

    def dense(self, convert=lambda value: value):
        return getattr(oracles, self.family)(**self.values(convert))

    def in_dtype(self, dtype):
        """The operator and its reference; a complex dtype gets parameters that are not real."""
        convert = twisted if np.dtype(dtype).kind == "c" else lambda value: value
        return self.build(convert, dtype=dtype), self.dense(convert)


def twisted(value):
    result = value + 1j * np.round(8 * np.sin(5 * value)) / 8
    return result if np.ndim(value) else complex(result)


def numbers(*shape, seed=0, lead=0):
    values = np.random.default_rng([seed, *shape]).integers(-16, 17, shape) / 8
    values.flat[0] += lead
    return values


def _entries():
    def entry(label, family, **arguments):
        return f"{family}-{label}", Entry(family, arguments)

    for n in (1, 2, 3, 7, 12):
        yield entry(n, "Circulant", c=numbers(n, lead=5))
        yield entry(n, "TridiagCirculant", lower=-1, diag=4, upper=-1.5, n=n)
        yield entry(n, "ArithmeticCirculant", start=2, step=0.375, n=n)
        yield entry(n, "CirculantTridiagonal", a=2, b=-0.75, n=n)
        yield entry(n, "TridiagToeplitz", lower=1, diag=3, upper=1.25, n=n)
        yield entry(n, "TwoToeplitz", lower=(1, 2), diag=(3, -1), upper=(1.25, 1.5), n=n)
        yield entry(n, "SparseCirculant", values=(3, -1), offsets=(1, 4), n=n, constant=0.5)
        yield entry(n, "BoxCirculant", width=min(n, 3), n=n)
        yield entry(n, "FactorCirculant", c=numbers(n, lead=5), factor=-1)
        yield entry(n, "QRowCirculant", rows=numbers(n, lead=5), shift=-1)
        yield entry(n, "Toeplitz", c=numbers(n, lead=5), r=numbers(n, seed=1))
        yield entry(n, "Hankel", c=numbers(n, lead=5), r=numbers(n, seed=1))
        lower, diag, upper = numbers(3, n)
        yield entry(n, "PeriodicTridiagonal", lower=lower, diag=diag + 0.125, upper=upper)
        yield entry(n, "Tridiagonal", lower=lower, diag=diag + 0.125, upper=upper)
        mixed = {"diagonals": (lower, 1.5, diag + 0.125, upper), "offsets": (-2, -1, 0, 1), "n": n}
        yield entry(n, "Banded", **mixed)
        yield entry(f"ring{n}", "Banded", **mixed, periodic=True)
        yield entry(f"n{n}", "Diagonal", d=numbers(n) + 0.0625)
        yield entry(f"n{n}", "LowRank", U=numbers(n, 2), V=numbers(n, 2, seed=1))

    yield entry("constant", "Banded", diagonals=(1, -4, 7, -4, 1), offsets=range(-2, 3), n=23)
    yield entry("singular", "Diagonal", d=np.array([2.0, 0, -1]))
    yield entry("hermitian", "LowRank", U=numbers(7, 3))
    yield entry("tall", "LowRank", U=numbers(7, 2), V=numbers(4, 2))
    yield entry(7, "Identity", n=7)
    yield entry("fft", "Circulant", c=numbers(130, lead=40))
    yield entry("singular", "Circulant", c=np.array([2.0, -1, 0, 0, 0, -1]))
    for label, taps in {
        "laplacian": (-1, 2, -1),
        "indefinite": (-1, 1.875, -1),
        "central": (-1, 0.5, 1),
        "complex-roots": (3, 1, 2),
        "no-diagonal": (1, 0, 3),
        "one-tap": (2, 0, 0),
        "double-root": (1, 4, 4),
        "zero": (0, 0, 0),
    }.items():
        yield entry(label, "TridiagCirculant", lower=taps[0], diag=taps[1], upper=taps[2], n=9)
    yield entry("singular", "ArithmeticCirculant", start=-2, step=1, n=5)
    yield entry("b-larger", "CirculantTridiagonal", a=0.5, b=2, n=9)
    yield entry("equal", "CirculantTridiagonal", a=1, b=1, n=7)
    yield entry("singular", "CirculantTridiagonal", a=1, b=1, n=8)
    yield entry("dirichlet", "TridiagToeplitz", lower=-1, diag=2, upper=-1, n=9)
    yield entry("skew", "TridiagToeplitz", lower=-1, diag=0, upper=1, n=8)
    yield entry("graded", "TridiagToeplitz", lower=4, diag=5, upper=0.25, n=6)
    yield entry("triangular", "TridiagToeplitz", lower=0, diag=2, upper=1, n=5)
    yield entry("edge", "TwoToeplitz", lower=(1, 2), diag=(0, 0), upper=(1, 2), n=8)
    yield entry("symmetric", "TwoToeplitz", lower=(2, 1), diag=(3, 1), upper=(2, 1), n=9)
    yield entry("mixed", "TwoToeplitz", lower=(2, 1), diag=(1, 3), upper=(1, -1), n=10)
    yield entry("uniform", "TwoToeplitz", lower=(1, 1), diag=(3, 3), upper=(1, 1), n=6)
    yield entry("spaced", "SparseCirculant", values=(1, -3, 1.5), offsets=(1, 5, 9), n=14)
    yield entry("wide", "SparseCirculant", values=(1, -16, 31, -16, 1), offsets=range(-2, 3), n=11)
    yield entry(
        "pinned", "SparseCirculant", values=(-1, 2, -1), offsets=(-2, 0, 2), n=9, constant=1
    )
    yield entry("drift", "SparseCirculant", values=(-1, 3, -2), offsets=(0, 1, 2), n=8, constant=1)
    yield entry("wide", "BoxCirculant", width=14, n=17)
    for factor in (0, 0.5, 3, 64):
        yield entry(f"factor{factor}", "FactorCirculant", c=numbers(6, lead=5), factor=factor)
    yield entry("fft", "FactorCirculant", c=numbers(130, lead=40), factor=-2)
    for q, n, shift in [
        (2, 8, 2),
        (3, 15, 6),
        (2, 12, 4),
        (1, 9, 3),
        (1, 7, 3),
        (2, 8, 3),
        (4, 4, 1),
    ]:
        yield entry(f"q{q}-n{n}-s{shift}", "QRowCirculant", rows=numbers(q, n), shift=shift)
    yield entry("fft", "QRowCirculant", rows=numbers(2, 132), shift=-2)
    yield entry("fft-odd-shift", "QRowCirculant", rows=numbers(2, 132), shift=3)
    for grid in [(3, 4), (2, 3, 2), (1, 5), (12, 11)]:
        yield entry("x".join(map(str, grid)), "MultilevelCirculant", kernel=numbers(*grid, lead=30))
    yield entry(7, "Convolution", weights=np.array([-1, 3.5, -1]), shape=(7,), mode="reflect")
    even = np.array([[0.25, 1, 0.25], [-0.5, 5, -0.5], [0.25, 1, 0.25]])
    for mode in [("mirror", "constant"), ("wrap", "reflect")]:
        yield entry("-".join(mode), "Convolution", weights=even, shape=(3, 4), mode=mode)
    yield entry("uneven", "Convolution", weights=numbers(2, 5), shape=(4, 3), mode="reflect")
    for family in ("Toeplitz", "Hankel"):
        yield entry("default", family, c=numbers(6))
        yield entry("tall", family, c=numbers(7), r=numbers(4))
        yield entry("wide", family, c=numbers(90), r=numbers(200))
    yield entry(
        "pivots", "PeriodicTridiagonal", lower=np.ones(7), diag=np.zeros(7), upper=np.ones(7)
    )
    lower, diag, upper = numbers(3, 9)
    yield entry("dominant", "PeriodicTridiagonal", lower=lower, diag=diag + 7, upper=upper)


CATALOGUE = dict(_entries())

# One typical member of each family, for the slower runs.
TYPICAL = {
    name: CATALOGUE[name]
    for name in [
        *(name for name in CATALOGUE if name.endswith("-7")),
        "MultilevelCirculant-3x4",
        "QRowCirculant-q2-n8-s2",
    ]
}


def quick(values, kept):
    """For parametrize. The values that are not `kept` repeat those that are, so they are slow."""
    return [pytest.param(v, marks=() if v in kept else pytest.mark.slow) for v in values]


def pairs(names):
    """Every ordered pair. The quick third has each name on both sides."""
    return [
        pytest.param(a, b, marks=pytest.mark.slow if (i + j) % 3 else ())
        for i, a in enumerate(names)
        for j, b in enumerate(names)
    ]
