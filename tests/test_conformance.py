"""Every method of every family against the dense matrix."""

import numpy as np
import oracles
import pytest
import scipy.linalg
from catalogue import CATALOGUE, DTYPES, TYPICAL, Entry, pairs, quick
from hypothesis import given
from hypothesis import strategies as st

from structured_ops.testing import check_operator

pytestmark = pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")


@pytest.mark.parametrize("dtype", quick(DTYPES, [np.float64, np.complex64]))
@pytest.mark.parametrize("name", CATALOGUE)
def test_catalogue(name, dtype):
    op, dense = CATALOGUE[name].in_dtype(dtype)
    assert op.dtype == dtype
    check_operator(op, dense)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("name", [n for n in TYPICAL if "Factor" not in n])
def test_extreme_scales(name, scale):
    check_operator(scale * TYPICAL[name].build(), scale * TYPICAL[name].dense())


DERIVED = {
    "inverse": (lambda A: A.inv(), np.linalg.inv),
    "square": (lambda A: A**2, lambda M: M @ M),
    "transposed-inverse": (lambda A: 2j * A.inv().T, lambda M: 2j * np.linalg.inv(M).T),
    "exponential": (lambda A: (A / 8).expm(), lambda M: scipy.linalg.expm(M / 8)),
    "adjoint-exponential": (
        lambda A: (A / 8j).expm().H,
        lambda M: scipy.linalg.expm(M / 8j).conj().T,
    ),
}


@pytest.mark.parametrize(
    "how", quick(DERIVED, ["square", "transposed-inverse", "adjoint-exponential"])
)
@pytest.mark.parametrize("name", TYPICAL)
def test_derived_operators(name, how):
    derive, reference = DERIVED[how]
    dense = TYPICAL[name].dense()
    check_operator(derive(TYPICAL[name].build()), reference(dense), rtol=1e-12)


@pytest.mark.parametrize(("left", "right"), pairs(TYPICAL))
def test_every_sum_and_product(left, right):
    (A, M), (B, N) = TYPICAL[left].in_dtype(float), TYPICAL[right].in_dtype(complex)
    if A.shape != B.shape:
        with pytest.raises(ValueError, match="shapes"):
            A + B
        return
    for op, dense in [(A - B, M - N), (A @ B, M @ N)]:
        np.testing.assert_allclose(op @ np.eye(len(M)), dense, atol=1e-12)
        check_operator(op, dense, rtol=1e-12, skip=["powers", "functions"])


value = st.integers(-12, 12).map(lambda v: v / 4)
pair = st.tuples(value, value)


@st.composite
def entries(draw):
    n = draw(st.integers(1, 10))
    q = draw(st.sampled_from([q for q in (1, 2, 3) if n % q == 0]))
    vector = st.lists(value, min_size=n, max_size=n).map(np.array)
    size, count = st.just(n), draw(st.integers(0, 4))
    families = {
        "Circulant": {"c": vector},
        "TridiagCirculant": {"lower": value, "diag": value, "upper": value, "n": size},
        "ArithmeticCirculant": {"start": value, "step": value, "n": size},
        "CirculantTridiagonal": {"a": value, "b": value, "n": size},
        "TridiagToeplitz": {"lower": value, "diag": value, "upper": value, "n": size},
        "TwoToeplitz": {"lower": pair, "diag": pair, "upper": pair, "n": size},
        "BoxCirculant": {"width": st.integers(1, n), "n": size},
        "FactorCirculant": {"c": vector, "factor": value},
        "PeriodicTridiagonal": {"lower": vector, "diag": vector, "upper": vector},
        "Toeplitz": {"c": vector, "r": vector},
        "Hankel": {"c": vector, "r": vector},
        "QRowCirculant": {
            "rows": st.tuples(*[vector] * q).map(np.array),
            "shift": st.integers(-9, 9),
        },
        "SparseCirculant": {
            "values": st.tuples(*[value] * count),
            "offsets": st.tuples(*[st.integers(-12, 12)] * count),
            "n": size,
            "constant": st.just(0) | value,
        },
    }
    family = draw(st.sampled_from(list(families)))
    return Entry(family, draw(st.fixed_dictionaries(families[family])))


@pytest.mark.parametrize("dtype", quick(DTYPES, [np.float32, np.complex128]))
@given(entry=entries())
def test_drawn_operators(entry, dtype):
    check_operator(*entry.in_dtype(dtype))


@given(entry=entries())
def test_drawn_operators_exactly(entry):
    op, dense = entry.build(), entry.dense()
    det, inverse = oracles.eliminate(dense)
    assert (op.toarray(exact=True) == oracles.rational(dense)).all()
    assert op.det(exact=True) == det
    assert op.is_singular(exact=True) == op.is_singular() == (inverse is None)
    if inverse is not None:
        assert (op.inv().toarray(exact=True) == inverse).all()
