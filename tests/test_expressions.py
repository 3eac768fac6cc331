"""Random expressions over all families, with every method against the dense matrix."""

from fractions import Fraction

import numpy as np
import oracles
import pytest
import scipy.linalg
import scipy.sparse
from catalogue import numbers
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import structured_ops as so
from structured_ops.testing import check_operator

pytestmark = pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")


def members(n, seed):
    """For each family, its arguments at order n. An odd seed gives symmetric ones if it can."""
    a, b, c, d = (float(v) for v in numbers(4, seed=seed) + 0.0625)
    u, v, w = numbers(3, n, seed=seed)
    c, v = (a, u) if seed % 2 else (c, v)
    q = 2 - n % 2
    return {
        "Identity": (n,),
        "Circulant": (u,),
        "TridiagCirculant": (a, 2 * b, c, n),
        "SparseCirculant": ((a, b, c), (-2, 0, 2), n, d * (seed % 3 == 0)),
        "ArithmeticCirculant": (a, b / 4, n),
        "BoxCirculant": (min(n, 2 + seed % 2), n),
        "MultilevelCirculant": (u.reshape(q, -1),),
        "FactorCirculant": (u, [-1, 0.5, 0][seed % 3]),
        "QRowCirculant": (numbers(q, n, seed=seed), [-q, q, 1][seed % 3]),
        "Toeplitz": (u, v),
        "Hankel": (u, w),
        "TridiagToeplitz": (a, 2 * b, c, n),
        "TwoToeplitz": ((a, d), (b, 2), (c, d), n),
        "CirculantTridiagonal": (a, b, n),
        "PeriodicTridiagonal": (u, w, np.roll(v, -1)),
        "Diagonal": (u + 0.0625,),
        "LowRank": (np.stack([u, w], axis=1), np.stack([v, w], axis=1)),
    }


WRAPPERS = {"dense": np.array, "sparse": scipy.sparse.csr_array, "scipy": aslinearoperator}


@st.composite
def leaves(draw, n, exact):
    seed = draw(st.integers(0, 5))
    arguments = members(n, seed)
    name = draw(st.sampled_from([*arguments, "dense", "sparse", *["scipy"] * (not exact)]))
    if name in WRAPPERS:
        matrix = numbers(n, n, seed=seed)
        return so.asoperator(WRAPPERS[name](matrix)), matrix
    return getattr(so, name)(*arguments[name]), 1.0 * getattr(oracles, name)(*arguments[name])


@st.composite
def expressions(draw, n, depth, exact=False):
    """An operator and its matrix. An exact one has a matrix of Fractions."""
    rational = ["+", "-", "@", "again", "scale", "shift", "T", "inv", "power", "kron", "kronsum"]
    others = ["complex", "H", "expm", "gram"]
    how = draw(st.sampled_from([*rational, *others * (not exact), "leaf"])) if depth else "leaf"
    if how == "leaf" or (how.startswith("kron") and n % 2):
        op, matrix = draw(leaves(n, exact))
        return op, oracles.rational(matrix) if exact else matrix
    if how.startswith("kron"):
        (A, M), (B, N) = (draw(expressions(size, depth - 1, exact)) for size in (2, n // 2))
        if how == "kron":
            return so.kron(A, B), np.kron(M, N)
        eyes = [np.eye(size, dtype=int) for size in (n // 2, 2)]
        return so.kronsum(A, B), np.kron(M, eyes[0]) + np.kron(eyes[1], N)
    A, M = draw(expressions(n, depth - 1, exact))
    if how in ("+", "-", "@"):
        B, N = draw(expressions(n, depth - 1, exact))
        return eval(f"A {how} B"), eval(f"M {how} N", {"M": M, "N": N})
    if how == "inv":
        assume(np.linalg.cond(M * 1.0 if not exact else M.astype(float)) < 100)
        return A.inv(), oracles.eliminate(M)[1] if exact else np.linalg.inv(M)
    if how == "expm":
        size = 2.0 ** np.ceil(np.log2(np.linalg.norm(M, 2) + 1))
        return (A / size).expm(), scipy.linalg.expm(M / size)
    return {
        "again": lambda: (A @ A + 3 * A, M @ M + 3 * M),
        "scale": lambda: (-3 * A / 2, -3 * M / 2),
        "shift": lambda: (A + 2 * so.Identity(n), M + 2 * np.eye(n, dtype=int)),
        "T": lambda: (A.T, M.T),
        "power": lambda: (A**3, M @ M @ M),
        "complex": lambda: ((0.5 + 1j) * A, (0.5 + 1j) * M),
        "H": lambda: (A.H, M.conj().T),
        "gram": lambda: (A.H @ A, M.conj().T @ M),
    }[how]()


orders = st.sampled_from([1, 2, 3, 4, 6, 6, 7, 8, 8])


def check_expression(op, dense):
    assert isinstance(op, so.StructuredOperator)
    assume(np.linalg.norm(dense) > 1e-2)  # of terms that cancel, only rounding errors are left
    # Logarithms and roots jump across the negative axis, which rounding can put an eigenvalue on.
    check_operator(op, dense, rtol=1e-10, skip=["functions"])
    size = np.linalg.norm(dense, 2)
    exponential = (op / size).expm().toarray()
    np.testing.assert_allclose(exponential, scipy.linalg.expm(dense / size), atol=1e-9)


@settings(max_examples=60)
@given(orders.flatmap(lambda n: expressions(n, 3)))
def test_random_expressions(pair):
    check_expression(*pair)


@pytest.mark.slow
@settings(max_examples=300)
@given(orders.flatmap(lambda n: expressions(n, 4)))
def test_more_random_expressions(pair):
    check_expression(*pair)


@settings(max_examples=100)
@given(orders.flatmap(lambda n: expressions(n, 3, exact=True)))
def test_random_expressions_exactly(pair):
    op, dense = pair
    assert (op.toarray(exact=True) == dense).all()
    assert op.det(exact=True) == oracles.eliminate(dense)[0]
    assert op.is_singular(exact=True) == (op.det(exact=True) == Fraction(0))
