"""Which structure a result keeps, and when it is real."""

import numpy as np
import oracles
import pytest
import scipy.linalg
from catalogue import numbers
from numpy.testing import assert_allclose

import structured_ops as so

N = 12
I = so.Identity(N)  # noqa: E741
T, C = so.TridiagCirculant(1, 5, 2, N), so.Circulant(numbers(N, lead=9))
R, H = so.ArithmeticCirculant(1, 2, N), so.CirculantTridiagonal(2, 1, N)
D, W = so.TridiagToeplitz(1, 5, 2, N), so.TwoToeplitz((1, 2), (7, 8), (3, 4), N)
Q, G = so.QRowCirculant(numbers(2, N), 2), so.QRowCirculant(numbers(2, N), 10)
F, Z = so.FactorCirculant(numbers(N, lead=9), -1), so.Toeplitz(numbers(N))
M = so.MultilevelCirculant(numbers(3, 4, lead=9))


@pytest.mark.parametrize(
    ("family", "expressions"),
    [
        (
            so.TridiagCirculant,
            "T + I, T - T.T, -T, T / 2, 2j * T, I @ T, T.H, 0.5 * I, sum([T, T])",
        ),
        (so.SparseCirculant, "T @ T, T**4, T @ so.BoxCirculant(3, N), so.BoxCirculant(3, N).T"),
        (so.Identity, "T**0, I**10**18, I.inv(), H**0"),
        (so.ArithmeticCirculant, "R + R, 3 * R, R @ I"),
        (so.Circulant, "T + R, C @ T, C.T, T.inv(), T**10**9, R.expm(), C - I, C**0.5, T.pinv()"),
        (so.CirculantTridiagonal, "H + H, H / 3, H.T, H.inv().inv()"),
        (so.TridiagToeplitz, "D + I, D.T, D - 2 * D"),
        (so.TwoToeplitz, "W + D, D + W, I + W"),
        (so.PeriodicTridiagonal, "D + T, H + W, T + H"),
        (
            so.QRowCirculant,
            "Q @ G, G @ C, C @ G, Q + C, Q - I, G.T, G.inv(), G**-7, Q.expm(), G.pinv()",
        ),
        (so.FactorCirculant, "F @ F, F + F, F - I, F.inv(), F.T, F**5, F.sqrtm()"),
        (so.Toeplitz, "Z + C, T + Z, Z + F, F + C, D + C, Z.T, 2 * Z"),
        (so.MultilevelCirculant, "M @ M, M + I, I - M, M.inv(), M.T, M.logm()"),
        (so.StructuredOperator, "H @ H, H - I, H.inv(), 2 * H**3, H.expm() + I"),
    ],
)
def test_the_narrowest_structure(family, expressions):
    assert [isinstance(op, family) for op in eval(expressions)] == [True] * len(eval(expressions))


@pytest.mark.parametrize("expression", ["C + H", "C @ H", "M + C", "Q + G", "Z @ F"])
def test_the_rest_is_a_node(expression):
    dense = {name: op.toarray() for name, op in globals().items() if len(name) == 1 and name != "N"}
    op = eval(expression)
    assert isinstance(op, so.StructuredOperator)
    assert_allclose(op @ np.eye(N), eval(expression, dense), atol=1e-12)


@pytest.mark.parametrize("op", [T, H, D, W, so.SparseCirculant([3, -1], [0, 5], 999)], ids=repr)
def test_small_powers_are_exact(op):
    want = np.linalg.matrix_power(op.toarray(), 9)
    assert np.array_equal((op**9).toarray(), want)
    assert np.array_equal((op**9).tosparse().toarray(), want)
    assert np.array_equal(op**9 @ np.ones(len(want)), want.sum(axis=1))


def test_huge_powers():
    walk = so.TridiagCirculant(0.25, 0.5, 0.25, 101)
    assert_allclose((walk**10**9).first_row(), 1 / 101)
    assert_allclose(
        (so.TridiagCirculant(0.5, 0, 0.5, 4) ** (10**18 + 1)).first_row(), [0, 0.5, 0, 0.5]
    )
    assert (so.TridiagCirculant(0, 0, 1, 7) ** (7 * 10**20 + 2)).first_row().tolist() == [
        0,
        0,
        1,
        0,
        0,
        0,
        0,
    ]
    assert_allclose((so.CirculantTridiagonal(0.5, 0.5, 9) ** 10**9).toarray(), 1 / 9)
    swap = so.QRowCirculant([0, 1, 0, 0, 0], 2)
    assert_allclose((swap ** (4 * 10**9 + 1)).toarray(), swap.toarray(), atol=1e-5)
    assert (G**10**6).slogdet().logabsdet == pytest.approx(1e6 * G.slogdet().logabsdet)


@pytest.mark.parametrize(
    ("op", "real"),
    [
        (T, True),
        (-T, False),
        (so.TridiagCirculant(-1, 2, -1, N), True),
        (so.Circulant([0.7, -0.1, -0.25, -0.25, -0.1]), True),
        (so.Circulant([0, 1, 0]), True),
        (so.Circulant([0, 1, 0, 0]), False),
        (so.TridiagToeplitz(-1, 2, -1, N), True),
        (so.TridiagToeplitz(1, 0.1, -1, N), True),
        (so.TwoToeplitz((1, 2), (7, 8), (1, 2), 9), True),
        (H, False),
        (H**2, True),
        (F, True),
        (Q.T @ Q, True),
        (so.QRowCirculant(numbers(5), -1), False),
    ],
    ids=repr,
)
def test_square_roots_are_principal_and_real_when_they_can_be(op, real):
    root = op.sqrtm()
    assert (root.dtype == np.float64) == (op**0.5).dtype.kind.startswith("f") == real
    assert_allclose(root.toarray() @ root.toarray(), op.toarray(), atol=1e-12)
    w = np.linalg.eigvals(root.toarray())
    assert ((w.real > 1e-7) | (w.imag > -1e-7)).all()


def test_funm():
    L = so.TridiagCirculant(-1, 2, -1, N)
    assert_allclose(L.funm(np.cos).toarray(), scipy.linalg.cosm(L.toarray()), atol=1e-14)
    assert L.funm(np.floor).dtype == np.float64  # takes real numbers only
    assert_allclose((-L).funm(np.sqrt).toarray(), 1j * L.sqrtm().toarray(), atol=1e-14)
    assert_allclose(
        L.funm(lambda w: np.exp(1j * w)).toarray(), scipy.linalg.expm(1j * L.toarray()), atol=1e-14
    )


def test_functions_of_defective_blocks():
    op = so.QRowCirculant.from_blocks([[[2, 1], [0, 2]], np.eye(2) / 4, np.zeros((2, 2))])
    assert_allclose(op.expm().toarray(), scipy.linalg.expm(op.toarray()), atol=1e-13)
    with (
        pytest.warns(so.DenseFallbackWarning),
        pytest.raises(np.linalg.LinAlgError, match="dependent"),
    ):
        so.TridiagToeplitz(0, 1, 1, 4).funm(np.sin)


def test_other_constructors():
    blocks, row = numbers(3, 2, 2), numbers(5)
    want = np.block([[blocks[(i - j) % 3] for j in range(3)] for i in range(3)])
    assert np.array_equal(so.QRowCirculant.from_blocks(blocks).toarray(), want)
    assert np.array_equal(so.Circulant.from_row(row).toarray(), oracles.Circulant(row).T)
    assert so.Circulant.from_eigvals(np.fft.fft(row)).dtype == np.float64
    assert_allclose(so.Circulant.from_eigvals([1, 2, 3]).first_column(), np.fft.ifft([1, 2, 3]))
    for op in (T, R, so.BoxCirculant(5, N), so.SparseCirculant([1, 2], [3, 7], N, 1), C @ R.T):
        assert_allclose(op.eigvals(), np.fft.fft(op.first_column()), atol=1e-10)


def test_indexing():
    dense = Z.toarray()
    for key in [
        (slice(2, 9, 3), slice(None, None, -2)),
        ([1, -1], [0, 3]),
        ([1, 2], slice(3)),
        4,
        (slice(0), 1),
    ]:
        assert np.array_equal(Z[key], dense[key])
    for op in (Z, H**2, 2 * so.QRowCirculant(numbers(2, N), 3).T):
        for offset in (-N, -2, 1):
            assert np.array_equal(op.diagonal(offset), op.toarray().diagonal(offset))


def test_the_fallback_warning_points_at_the_caller():
    with pytest.warns(so.DenseFallbackWarning, match="Toeplitz.*eigenvalues.*12 x 12") as caught:
        so.Toeplitz(numbers(N)).eigvals()
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "op", [so.TridiagCirculant(-1, 3, -1, 4), so.TridiagToeplitz(-1, 3, -1, 4)], ids=repr
)
def test_funm_with_its_own_branch_cut_and_a_changing_closure(op):
    root = op.funm(lambda w: np.sqrt(w - 2)).toarray()
    assert_allclose(root @ root, op.toarray() - 2 * np.eye(4), atol=1e-14)
    first, _ = [op.funm(lambda w: np.exp(-t * w)) for t in (0, 1)]  # noqa: B023
    assert_allclose(first.T.toarray(), np.eye(4), atol=1e-15)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_dense_square_roots():
    root = so.Toeplitz([-5, 1j, 0, 0.5, 1 + 1j]).sqrtm().toarray()
    assert (np.linalg.eigvals(root).imag > 1).all()
    with pytest.raises(np.linalg.LinAlgError, match="not defined"):
        so.TridiagToeplitz(1, 0, 0, 4).sqrtm()


def test_moderate_powers_and_symmetric_functions_need_no_dense_matrix():
    op, x = so.TridiagToeplitz(0.25, 0.25, 0.5, 10**5), np.ones(10**5 + 1)
    assert (op**17 @ x[1:])[500] == 1
    chain = so.TwoToeplitz((1, 1), (1, 0), (1, 1), len(x))
    assert_allclose(chain.funm(lambda w: w**3) @ x, chain @ (chain @ (chain @ x)), atol=1e-9)
