"""Combinations that need no dense matrix, at orders past that of the small dense solver.

Any warning is an error, so each test also shows that no fallback was taken.
"""

import pickle
import tracemalloc

import numpy as np
import oracles
import pytest
import scipy.linalg
import scipy.sparse
from catalogue import numbers, quick
from libraries import LIBRARIES, library, to_numpy
from numpy.testing import assert_allclose
from oracles import backward_error
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import structured_ops as so
from structured_ops._operator.fallbacks import SMALL_ORDER
from structured_ops.testing import check_operator

N = SMALL_ORDER + 4
K = np.arange(N)
I = so.Identity(N)  # noqa: E741


def pad(values, n):
    return np.pad(np.asarray(values, float), (0, n - len(values)))


def smooth(n, length=5):
    return np.exp(-0.5 * (np.arange(n) / length) ** 2)


def neumann(n, drift=1):
    """Singular, on an uneven grid."""
    w = np.append(1 + numbers(n - 1) ** 2, 0)
    return so.PeriodicTridiagonal(-drift * np.roll(w, 1), w + drift * np.roll(w, 1), -w)


def check_solve(op, dense):
    b = numbers(len(dense), 2, seed=3)
    assert backward_error(dense, op.solve(b), b) <= 1e-13
    assert backward_error(dense, op.solve(1j * b[:, 0]), 1j * b[:, 0]) <= 1e-13
    assert backward_error(dense.T, op.T.solve(b[:, 0]), b[:, 0]) <= 1e-13
    assert backward_error(dense.T, b[:, 0] @ op.inv(), b[:, 0]) <= 1e-13


def check_determinant(op, dense):
    assert op.slogdet() == pytest.approx(np.linalg.slogdet(dense), rel=1e-10, abs=1e-8)


class Matrices:
    """Evaluates an expression with dense matrices in place of the operators."""

    def __init__(self, names):
        self.names = names

    def __getitem__(self, name):
        if name == "kron":
            return lambda *factors: (
                factors[0] if len(factors) == 1 else np.kron(factors[0], self["kron"](*factors[1:]))
            )
        if name == "kronsum":
            return lambda a, b: np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b)
        value = self.names[name]
        return value.toarray() if hasattr(value, "toarray") else value


PARTS = {
    "I": I,
    "A": so.TridiagCirculant(1, 4, 1, N),
    "H": so.CirculantTridiagonal(1, 3, N),
    "L": so.TridiagToeplitz(-1, 2, -1, N),
    "Mass": so.TridiagToeplitz(1, 4, 1, N),
    "Ring": so.TridiagCirculant(-1, 2, -1, N),
    "Neumann": neumann(N),
    "Drift": neumann(N, 1.01),
    "T": so.Toeplitz(smooth(N)),
    "Random": so.Toeplitz(numbers(N), numbers(N, seed=1)),
    "Tall": so.Toeplitz(pad(smooth(20), N + 30), pad([1], N)),
    "Full": so.Toeplitz(numbers(N + 30), numbers(N)),
    "Hank": so.Hankel(0.5**K),
    "C": so.Circulant(numbers(N, lead=60)),
    "D": so.Diagonal(1 + numbers(N) ** 2),
    "Wild": so.Diagonal(10.0 ** (3 * numbers(N))),
    "Gap": so.Diagonal(np.where(K < 2, [1e-14], 1 + K / N)),
    "Pin": so.Diagonal(1e20 * (K == 0)),
    "Corner": so.LowRank(1e10 * (K == 0)),
    "Mean": so.LowRank(np.ones(N)),
    "R": so.LowRank(numbers(N, 3), numbers(N, 3, seed=1)),
    "S": so.asoperator(scipy.sparse.random_array((N, N), density=0.01, random_state=0)),
    "Grid": so.MultilevelCirculant.from_stencil([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], (13, 20)),
    "t": so.Toeplitz(smooth(13, 2)),
    "u": so.Toeplitz(smooth(20, 1)),
    "l": so.TridiagToeplitz(-1, 2, -1, 13),
    "ring": so.TridiagCirculant(-1, 2, -1, 20),
    "wind": so.TridiagToeplitz(-9, 10, -0.01, 20),
    "mild": so.TridiagToeplitz(-1.1, 2.5, -0.9, 20),
    "jordan": so.TridiagToeplitz(0, 2, 1, 13),
    "i13": so.Identity(13),
    "i20": so.Identity(20),
    "kron": so.kron,
    "kronsum": so.kronsum,
}


def both(expression):
    return eval(expression, {}, PARTS), eval(expression, {}, Matrices(PARTS))


DIRECT = [
    "A @ H",
    "2 * (Random @ L).T @ C",
    "H @ H + 3 * H + I",
    "(H @ H - 2 * H) + 0.5 * H + 40 * I",
    "L @ Mass + L @ L",
    "L @ L + D",
    "A @ H + S",
    "C + R",
    "Random + 1j * R",
    "Ring + Mean",
    "Ring + R",
    "Grid + Mean",
    "Neumann + Mean",
    "Drift + Mean",
    "-1 * Neumann + R",
    "Gap + R",
    "Mean + 1e-6 * I",
    "kron(t, mild)",
    "kron(t, u) + 0.1 * I",
    "kron(t, u) + kron(t, i20) + kron(i13, u)",
    "kron(t, u) + 0.1 * I + R",
    "kronsum(l, ring)",
    "kronsum(t, mild) + 1j * I",
    "kronsum(l, wind)",
    "kronsum(jordan, wind) * 2 + I",
    "kron(jordan, wind) + I",
]
ITERATIVE = [
    "T + D",
    "T + Wild",
    "T - 3 * D",
    "T + Hank + I",
    "Random + D",
    "Full.T @ Full + 0.1 * I",
    "T + I + S",
    "T + 1e4 * Neumann",
    "C + H",
    "kron(t, u) + D",
    "T + D + R",
]


@pytest.mark.parametrize("expression", DIRECT)
def test_direct_solves_and_determinants(expression):
    op, dense = both(expression)
    check_solve(op, dense)
    check_determinant(op, dense)
    assert not op.is_singular()


@pytest.mark.parametrize(
    "expression", quick(ITERATIVE, set(ITERATIVE) - {"Random + D", "T + Wild"})
)
def test_iterative_solves(expression):
    check_solve(*both(expression))


@pytest.mark.parametrize(
    "expression",
    [
        "T + I + Pin",
        "L + Corner",
        "L + Pin + R",
        "Grid + Pin",
        "C @ D + Pin",
        "(T + 1j * I) + Neumann + Pin",
    ],
)
def test_a_penalty_does_not_hide_the_other_rows(expression):
    op, dense = both(expression)
    b = np.append(1e20, np.ones(N - 1))
    want = np.linalg.solve(dense / b[:, None], np.ones(N))
    assert_allclose(op.solve(b), want, rtol=0, atol=1e-10 * np.abs(want).max())


@pytest.mark.parametrize(
    "expression", ["kronsum(q, t)", "kron(q, t) + I", "kronsum(t, p)", "kron(p, t) + I"]
)
def test_a_penalty_in_a_kronecker_factor(expression):
    pin = so.Diagonal(1e12 * (np.arange(20) == 7))
    names = PARTS | {"q": PARTS["u"] + pin, "p": so.TridiagToeplitz(-1, 2, -1, 20) + pin}
    op, dense = eval(expression, {}, names), eval(expression, {}, Matrices(names))
    assert_allclose(op.solve(dense @ np.ones(N)), 1, atol=1e-11)
    assert_allclose((1j * dense @ np.ones(N)) @ op.inv(), 1j, atol=1e-11)
    check_determinant(op, dense)


def test_too_many_null_vectors_for_the_update():
    op = so.Diagonal(1.0 * (K > 3)) + PARTS["R"]
    assert op.is_singular()
    assert op.slogdet() == (0, -np.inf)


def test_a_sparse_matrix_of_rounded_integers_has_no_exact_value():
    with pytest.raises(ValueError, match="no exact value"):
        so.asoperator(scipy.sparse.eye_array(2, dtype=int) * (2**60 + 1)).det(exact=True)


@pytest.mark.parametrize("n", [SMALL_ORDER, SMALL_ORDER + 1])
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_both_sides_of_the_small_order(n, dtype):
    column, d, u = (v.astype(dtype) for v in (smooth(n), 1 + numbers(n) ** 2, numbers(n, 2) / 8))
    op = so.Toeplitz(column) + so.Diagonal(d) + so.LowRank(u)
    dense = scipy.linalg.toeplitz(column) + np.diag(d) + u @ u.conj().T
    skip = ["inverse", "spectrum", "norms", "algebra", "powers", "functions"]
    check_operator(op, dense, skip=skip)


@pytest.mark.parametrize(
    "expression",
    [
        "H @ H + 3 * H + I",
        "L @ Mass - L",
        "kron(t, u) + 0.1 * I",
        "kronsum(l, ring)",
        "Mean + I",
        "Grid @ Grid + Grid",
    ],
)
def test_everything_through_a_shared_spectrum(expression):
    op, dense = both(expression)
    w, V = op.eigh()
    assert V.dtype == np.float64
    assert_allclose(w, np.linalg.eigvalsh(dense), atol=1e-11)
    assert_allclose(V.toarray() * w @ V.toarray().T, dense, atol=1e-11)
    U, S, Vh = op.svd()
    assert_allclose((U @ so.Diagonal(S) @ Vh).toarray(), dense, atol=1e-11)
    exponential = (op / S[0]).expm()
    assert_allclose(exponential.toarray(), scipy.linalg.expm(dense / S[0]), atol=1e-12)
    assert_allclose(exponential.diagonal(), np.diag(exponential.toarray()), atol=1e-12)
    assert op.rank() == np.linalg.matrix_rank(dense)
    assert_allclose(op.lstsq(K), np.linalg.lstsq(dense, K)[0], atol=1e-6)


def test_the_narrowest_family():
    for family, expressions in {
        so.PeriodicTridiagonal: "A + D, D + L, H - D, D @ A, L @ D, H + I + D",
        so.Diagonal: "D + I, D @ D, D.inv(), D**3, D.sqrtm(), 2 * D - Wild, D.cholesky()",
        so.LowRank: "R + Mean, C @ R, R @ T, R.T, R / 2",
        so.Identity: "H.inv() @ H, H**0",
    }.items():
        assert all(isinstance(op, family) for op in eval(expressions, {}, PARTS))


def test_a_product_has_the_exact_determinants_of_its_factors():
    A, H = so.TridiagCirculant(1, 4, 1, 5), so.CirculantTridiagonal(1, 3, 5)
    assert (A @ H).det(exact=True) == (A @ H).det() == 726 * 244
    A, H = so.TridiagCirculant(0, 1, 0, 10**18), so.TridiagToeplitz(-1, 2, -1, 10**18)
    assert (H @ A @ H.T).det(exact=True) == (10**18 + 1) ** 2


@pytest.mark.parametrize(
    "expression",
    [
        "Ring + kron(l, ring)",
        "Ring + 0 * Mean",
        "Mean + R",
        "Neumann @ C",
        "kronsum(0 * l, ring)",
        "Grid @ T + 0 * D",
    ],
)
def test_a_singular_combination_is_refused(expression):
    with pytest.raises(np.linalg.LinAlgError, match=r"singular"):
        both(expression)[0].solve(np.ones(N))


def test_an_update_that_misses_the_null_space_is_singular():
    wave = so.LowRank(np.cos(2 * np.pi * K / N))
    assert (PARTS["Ring"] + wave).is_singular()
    assert (I - so.LowRank(np.full(N, N**-0.5))).is_singular()


@pytest.mark.parametrize("damp", [0, 1e-9, 0.3])
@pytest.mark.parametrize(
    "expression", ["Full", "Full.T", "Tall + Full", "Ring + 0 * D", "Mean", "kron(l, ring)"]
)
def test_least_squares(expression, damp):
    op, dense = both(expression)
    b = dense @ numbers(dense.shape[1]) if damp == 1e-9 else numbers(len(dense))
    left, sizes, right = np.linalg.svd(dense, full_matrices=False)
    gains = np.where(sizes > 1e-12 * sizes[0], sizes / (sizes**2 + damp**2 + 1e-300), 0)
    want = right.T @ (gains * (left.T @ b))
    assert_allclose(op.lstsq(b, damp=damp), want, atol=1e-8 * np.abs(want).max())


def test_an_iteration_that_fails_says_so():
    with pytest.raises(np.linalg.LinAlgError, match="did not converge"):
        so.Toeplitz(smooth(N + 1), smooth(N)).lstsq(numbers(N + 1))


def test_other_peoples_matrices():
    A, M = PARTS["C"], numbers(N, N) / 8
    sparse, dense = scipy.sparse.csc_matrix(np.triu(np.tril(M, 2))), PARTS["C"].toarray()
    forward_only = LinearOperator((N, N), M.dot, dtype=float)
    for op, want in [
        (A + M, dense + M),
        (M - A, M - dense),
        (sparse + A, sparse.toarray() + dense),
        (A - aslinearoperator(M), dense - M),
        (A @ aslinearoperator(M + 9 * np.eye(N)), dense @ (M + 9 * np.eye(N))),
    ]:
        check_solve(op, want)
        assert_allclose(pickle.loads(pickle.dumps(op)) @ K, want @ K, atol=1e-9)
    assert backward_error(dense + M, (A + forward_only).solve(K), K) <= 1e-13
    assert isinstance(A @ M, np.ndarray)


def test_an_operand_is_never_written_to():
    class Same(so.StructuredOperator):
        def _product(self, x):
            return x

    x = np.ones(3)
    for same in (Same(float, (3, 3)), so.asoperator(LinearOperator((3, 3), lambda v: v))):
        assert ((2 * same + so.Circulant([1, 1, 1])) @ x).tolist() == [5, 5, 5]
    assert x.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: I + np.ones((N, 2)), ValueError, "cannot add"),
        (lambda: I + np.ones(N), ValueError, "2-D"),
        (lambda: I @ aslinearoperator(np.ones((2, 2))), ValueError, "cannot multiply"),
        (lambda: so.kronsum(I, PARTS["Tall"]), ValueError, "square"),
        (lambda: so.kron(), TypeError, "one or more"),
        (lambda: so.kron(*[so.Identity(10**7)] * 3), ValueError, "at most"),
        (lambda: so.LowRank(np.ones((3, 2)), np.ones((3, 1))), ValueError, "number of columns"),
        (lambda: so.asoperator(scipy.sparse.eye_array(2) * np.inf), ValueError, "finite"),
        (lambda: I.lstsq(K, damp=-1), ValueError, "damp"),
        (lambda: I.lstsq(K, damp="1"), TypeError, "damp"),
        (lambda: I.lstsq([1]), ValueError, "b must have shape"),
        (lambda: I.eigh(subset_by_index=(0, N)), ValueError, "subset_by_index"),
        (lambda: PARTS["Random"].eigh(), np.linalg.LinAlgError, "Hermitian"),
        (lambda: so.Diagonal([1, -1]).cholesky(), np.linalg.LinAlgError, "order 2"),
        (lambda: so.asoperator([[1, 2], [2, 1]]).cholesky(), np.linalg.LinAlgError, "order 2"),
        (lambda: so.kron(-PARTS["t"], PARTS["l"]).cholesky(), np.linalg.LinAlgError, "definite"),
        (lambda: (1j * I).astype(float), TypeError, "complex"),
        (lambda: I.astype(int), TypeError, "dtype"),
    ],
)
def test_errors(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("expression", ["A", "T", "A @ H", "kron(t, u)", "C @ C", "S", "R", "I"])
def test_astype(expression):
    op, dense = both(expression)
    for single in (op.astype(np.float32), pickle.loads(pickle.dumps(op.astype(np.float32)))):
        assert single.dtype == (single @ np.ones(N, np.float32)).dtype == np.float32
        assert_allclose(single.toarray(), dense, rtol=0, atol=1e-6 * np.abs(dense).max())
        assert {n for n in so.__all__ if type(op).__name__ == n} == {
            n for n in so.__all__ if type(single).__name__ == n
        }


def test_every_method_of_a_kronecker_product():
    A, B = so.Toeplitz([4, 1, 0.5]), so.TridiagToeplitz(-1, 3, -1, 2)
    tall, wide = so.Hankel([1, 2, 3], [3, 5]), so.Toeplitz([1, 2], [1, 3, 1])
    for factors in [(A, B), (-A, -B), (tall, B), (tall, wide), (wide, B, tall)]:
        dense = Matrices({})["kron"](*(op.toarray() for op in factors))
        check_operator(so.kron(*factors), dense)
    big = so.kron(so.Toeplitz(smooth(300, 1)), so.TridiagToeplitz(-1, 3, -1, 300))
    x, factor = numbers(big.n), big.cholesky()
    assert_allclose(factor @ (factor.T @ x), big @ x, atol=1e-12)
    assert_allclose(big.sqrtm() @ (big.sqrtm() @ x), big @ x, atol=1e-12)


def test_numpy_reaches_the_new_methods():
    op, dense = both("kronsum(l, ring)")
    for module in (np.linalg, so.linalg):
        assert_allclose(module.eigh(op).eigenvalues, module.eigh(dense).eigenvalues, atol=1e-13)
        assert_allclose(module.svd(op).S, module.svd(dense).S, atol=1e-13)
        assert_allclose(
            module.cholesky(PARTS["D"]).toarray(), module.cholesky(PARTS["D"].toarray())
        )
        assert type(module.eig(op)) is type(np.linalg.eig(dense))
    for got, want in zip(np.linalg.lstsq(op, K), np.linalg.lstsq(dense, K), strict=True):
        assert_allclose(got, want, atol=1e-9)
    assert_allclose(so.linalg.lstsq(dense, K, damp=1), so.linalg.lstsq(op, K, damp=1), atol=1e-9)


@pytest.mark.parametrize("lib", LIBRARIES)
@pytest.mark.parametrize(
    "expression", ["A @ H + S", "T + D", "Ring + Mean", "kron(t, u) + 0.1 * I"]
)
def test_other_libraries_operands(expression, lib):
    (op, dense), b = both(expression), numbers(N)
    x = library(lib).array(b)
    assert type(op.solve(x)) is type(op @ x) is type(op.lstsq(x, damp=1)) is type(x)
    assert backward_error(dense, to_numpy(op.solve(x)), b) <= 1e-13


@pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")
@pytest.mark.parametrize("n", [4, 18])
def test_torch_gradients_of_combinations(n):
    torch = pytest.importorskip("torch")
    b = library("torch").array(numbers(n * n))

    def loss(p):
        T = so.Toeplitz(torch.exp(-p[0] * torch.arange(n) ** 2))
        noisy = so.kron(T, T) + p[1] * so.Identity(n * n)
        updated = so.TridiagCirculant(-1, 2 + p[0], -1, n * n) + so.LowRank(p[1] * b)
        return torch.stack([b @ op.solve(b) + op.slogdet()[1] for op in (noisy, updated)])

    assert torch.autograd.gradcheck(loss, library("torch").array([0.5, 0.25]).requires_grad_())


def test_a_gaussian_process_on_a_large_grid():
    n = 1000
    T, y = so.Toeplitz(smooth(n, 20)), np.random.default_rng(0).normal(size=n * n)
    op = so.kron(T, T) + 0.1 * so.Identity(n * n)
    tracemalloc.start()
    x = op.solve(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * y.nbytes
    dense = scipy.linalg.toeplitz(smooth(n, 20))
    assert_allclose((dense @ x.reshape(n, n) @ dense).ravel() + 0.1 * x, y, atol=1e-9)


@pytest.mark.slow
def test_a_million_unknowns():
    n = 10**6
    b, mean = numbers(n), so.LowRank(np.full(n, n**-0.5))
    ring = so.TridiagCirculant(-1, 2, -1, n)
    assert (ring + mean).slogdet() == pytest.approx((1, 2 * np.log(n)), abs=1e-6)
    for op in (ring + mean, neumann(n) + mean, so.Toeplitz(smooth(n)) + so.Diagonal(1 + b**2)):
        x = op.solve(b)
        assert np.abs(op @ x - b).max() <= 1e-12 * np.abs(x).max()


# Rank, symmetry and small powers


@pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")
@pytest.mark.parametrize("n", [30, 300])
def test_a_dense_svd_has_numpys_threshold(n):
    op = so.Toeplitz(np.ones(n))
    assert op.rank() == 1
    assert op.pinv()[0, 0] == pytest.approx(n**-2)
    for column in (np.cos(np.arange(n)), smooth(n, 3), smooth(n, 2.6)):
        assert so.Toeplitz(column).rank() == np.linalg.matrix_rank(scipy.linalg.toeplitz(column))


@pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")
def test_symmetry_follows_from_structure_or_entries():
    column = 0.999 ** np.arange(30)
    w, T = np.linalg.eigvalsh(scipy.linalg.toeplitz(column)), so.Toeplitz(column)
    assert_allclose(T.inv().eigvalsh(), 1 / w[::-1], rtol=1e-9)
    assert_allclose((T.inv() @ T.inv() + T).eigvalsh(), np.sort(w**-2 + w), rtol=1e-4)
    skew = so.FactorCirculant([2 + 1e-9, -1, 0, 0, 1], -1)
    assert skew.inv().eigvalsh()[-1] == pytest.approx(1 / skew.eigvalsh()[0])
    graded = so.PeriodicTridiagonal([0, -1, -1, -1, -1], [1e16, 2, 2, 2, 1e16], [-3] * 4 + [0])
    for op in (graded, so.asoperator(graded.toarray()), so.asoperator(graded.tosparse())):
        with pytest.raises(np.linalg.LinAlgError, match="Hermitian"):
            op.eigvalsh()


@pytest.mark.parametrize(("width", "p"), [(20, 16), (3, 16), (70, 9)])
def test_small_powers_of_a_box_keep_small_entries_exact(width, p):
    op = so.BoxCirculant(width, 1000) ** p
    exact = op.first_row(exact=True).astype(float)
    assert op[0, 0] == 1
    assert_allclose(op.first_row(), exact, rtol=1e-14)
    assert np.array_equal(op.first_row()[exact < 2**53], exact[exact < 2**53])


def test_a_subclass_can_solve_with_its_transpose():
    class Shift(so.StructuredOperator):
        def _product(self, x):
            return 2 * np.roll(x, 1, axis=0)

        def _transposed_product(self, x):
            return 2 * np.roll(x, -1, axis=0)

        def _solve(self, b):
            return np.roll(b, -1, axis=0) / 2

        def _transposed_solve(self, b):
            return np.roll(b, 1, axis=0) / 2

    check_solve(
        Shift(float, (N, N)) @ PARTS["A"], oracles.Circulant(pad([0, 2], N)) @ PARTS["A"].toarray()
    )
