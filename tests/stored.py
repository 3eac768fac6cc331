"""Operators of every kind, to store. Run this file to store them for a new release."""

import pickle
import warnings
from fractions import Fraction
from functools import cache, reduce
from pathlib import Path

import numpy as np
from catalogue import TYPICAL

import structured_ops as so


@cache
def examples():
    with warnings.catch_warnings(action="ignore", category=so.DenseFallbackWarning):
        ops = {}
        for name, entry in TYPICAL.items():
            op = ops[name] = entry.build()
            ops[f"{name} single"] = entry.in_dtype(np.complex64)[0].H
            ops[f"{name} rational"] = (op**3 / 7).inv().T
            ops[f"{name} expm"] = (op / 8).expm()
            ops[f"{name} funm"] = (op / 8).funm(lambda w: np.cos(w))
        A, H = so.TridiagCirculant(Fraction(1, 3), 2, 0.1, 6), so.CirculantTridiagonal(1, 2, 6)
        return ops | {
            "fractions": A + 0.1 * so.Identity(6),
            "functions": A.sqrtm() @ A.logm() + A**0.5 * np.float64(2),
            "pinv": so.TridiagCirculant(-1, 2, -1, 6).pinv(),
            "eigvals": so.Circulant.from_eigvals([1, 2, 3]),
            "eigenvectors": A.eig()[1],
            "kron": so.kronsum(A, so.kron(A, so.Identity(2))),
            "shifted": (H - 0.5 * so.Identity(6)).funm(np.cos),
            "long chain": reduce(lambda total, _: total @ A / 2, range(70), A),
            "long banded chain": reduce(lambda total, _: total + A, range(70), A),
        }


def describe(op):
    """What must survive, in plain values."""
    try:
        exact = [str(value) for value in op.first_row(exact=True)]
    except ValueError:
        exact = None
    public = next(cls.__name__ for cls in type(op).__mro__ if cls.__name__ in so.__all__)
    weak = (op @ np.ones(op.shape[1], np.float32)).dtype.name
    matrix = op.toarray().astype(complex).tolist()
    return {
        "class": public,
        "dtype": op.dtype.name,
        "on float32": weak,
        "exact": exact,
        "matrix": matrix,
    }


if __name__ == "__main__":
    stored = {name: (op, describe(op)) for name, op in examples().items()}
    with (Path(__file__).parent / "pickles" / f"{so.__version__}.pickle").open("xb") as file:
        pickle.dump(stored, file, protocol=4)
