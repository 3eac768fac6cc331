"""The operators in SciPy's solvers. Any warning is an error."""

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.ndimage
import scipy.sparse.linalg as sla
from catalogue import Entry, numbers
from numpy.testing import assert_allclose

import structured_ops as so

N = 60
DECAY = 2.0 ** -np.minimum(np.arange(N), np.arange(N, 0, -1)) + 2 * (np.arange(N) == 0)
SYMMETRIC = {
    "Circulant": Entry("Circulant", {"c": DECAY}),
    "TridiagCirculant": Entry("TridiagCirculant", {"lower": -1, "diag": 3, "upper": -1, "n": N}),
    "QRowCirculant": Entry(
        "QRowCirculant", {"rows": [DECAY, np.roll(2 * DECAY, 1) - np.roll(DECAY, 1)], "shift": 2}
    ),
    "Toeplitz": Entry("Toeplitz", {"c": (1.0 + np.arange(N)) ** -2}),
}
GENERAL = SYMMETRIC | {
    "nonsymmetric": Entry("TridiagCirculant", {"lower": -1, "diag": 4, "upper": -1.5, "n": N}),
    "complex": Entry("TridiagCirculant", {"lower": 1j, "diag": 4, "upper": -1.5, "n": N}),
    "ArithmeticCirculant": Entry("ArithmeticCirculant", {"start": 10, "step": -0.25, "n": 12}),
    "CirculantTridiagonal": Entry("CirculantTridiagonal", {"a": 3, "b": 1, "n": 13}),
}
SOLVERS = [sla.gmres, sla.lgmres, sla.bicg, sla.bicgstab, sla.cgs, sla.qmr, sla.tfqmr, sla.gcrotmk]
CASES = [(s, name) for s in SOLVERS for name in GENERAL]
CASES += [(s, name) for s in (sla.cg, sla.minres) for name in SYMMETRIC]


@pytest.mark.parametrize(("solver", "name"), CASES)
def test_as_matrix_and_as_preconditioner(solver, name):
    op, dense = GENERAL[name].build(), GENERAL[name].dense()
    b = numbers(len(dense)).astype(op.dtype)
    inverse = {"M1": op.inv(), "M2": so.Identity(len(b))} if solver is sla.qmr else {"M": op.inv()}
    for matrix, options in [(op, {}), (dense * 1.0, inverse | {"maxiter": 4})]:
        x, info = solver(matrix, b, rtol=1e-11, **options)
        assert info == 0
        assert_allclose(x, np.linalg.solve(dense, b), atol=1e-7)


@pytest.mark.parametrize("solver", [sla.lsqr, sla.lsmr])
@pytest.mark.parametrize(
    "entry", [*GENERAL.values(), Entry("Hankel", {"c": numbers(9), "r": numbers(4)})]
)
def test_least_squares(solver, entry):
    op, dense = entry.build(), entry.dense()
    b = numbers(len(dense)).astype(op.dtype)
    limit = {"iter_lim" if solver is sla.lsqr else "maxiter": 500}
    x = solver(op, b, atol=1e-13, btol=1e-13, **limit)[0]
    assert_allclose(x, np.linalg.lstsq(dense, b)[0], atol=1e-8)


def assert_eigenpairs(dense, w, V):
    assert_allclose(dense @ V, V * w, atol=1e-7)


@pytest.mark.parametrize("name", GENERAL)
def test_spectral_solvers(name):
    op, dense = GENERAL[name].build(), GENERAL[name].dense()
    n, spectrum = len(dense), np.linalg.eigvals(dense)
    start = numbers(n).astype(op.dtype)

    w, V = sla.eigs(op, 2, v0=start)
    assert_eigenpairs(dense, w, V)
    assert np.abs(w).max() == pytest.approx(np.abs(spectrum).max())
    w, V = sla.eigs(op, 1, sigma=0.1, OPinv=(op - 0.1 * so.Identity(n)).inv(), v0=start)
    assert_eigenpairs(dense, w, V)
    assert abs(w[0] - 0.1) == pytest.approx(np.abs(spectrum - 0.1).min())

    largest = sla.svds(op, 1, v0=start, return_singular_vectors=False)
    assert largest[0] == pytest.approx(np.linalg.norm(dense, 2))
    assert sla.onenormest(op, t=n - 1) == pytest.approx(np.linalg.norm(dense, 1), rel=0.05)
    evolved = sla.expm_multiply(op / 8, start, traceA=op.trace() / 8)
    assert_allclose(evolved, scipy.linalg.expm(dense / 8) @ start, atol=1e-10)


@pytest.mark.parametrize("name", SYMMETRIC)
def test_symmetric_spectral_solvers(name):
    op, dense = SYMMETRIC[name].build(), SYMMETRIC[name].dense()
    spectrum = np.linalg.eigvalsh(dense)
    assert sla.eigsh(op, 1, v0=numbers(N))[0][0] == pytest.approx(spectrum[-1])
    assert sla.eigsh(op, 1, sigma=0, OPinv=op.inv(), v0=numbers(N))[0][0] == pytest.approx(
        spectrum[0]
    )
    w, _ = sla.lobpcg(op, numbers(N, 3), M=op.inv(), largest=False, tol=1e-6, maxiter=900)
    assert_allclose(w, spectrum[:3], atol=1e-8)


@pytest.mark.parametrize("name", GENERAL)
def test_mixing_with_scipy_operators(name):
    op, dense = GENERAL[name].build(), GENERAL[name].dense()
    M = numbers(*dense.shape)
    theirs, X = sla.aslinearoperator(M), numbers(len(M), 2)
    assert sla.aslinearoperator(op) is op
    for mixed, want in [
        (op + theirs, dense + M),
        (theirs - op, M - dense),
        (op - theirs, dense - M),
        (op @ theirs, dense @ M),
        (theirs @ op, M @ dense),
        ((2 * (theirs @ op)).H, 2 * (M @ dense).conj().T),
        ((op + theirs).T, (dense + M).T),
    ]:
        assert_allclose(mixed @ X, want @ X, atol=1e-10)
        assert_allclose(mixed.rmatvec(X[:, 0]), want.conj().T @ X[:, 0], atol=1e-10)


@pytest.mark.parametrize("kind", ["chan", "strang"])
def test_toeplitz_preconditioners(kind):
    n, steps = 4096, []
    op = so.Toeplitz((1.0 + np.arange(n)) ** -1.1)
    _, info = sla.cg(op, np.ones(n), M=op.preconditioner(kind), rtol=1e-10, callback=steps.append)
    assert info == 0
    assert len(steps) <= 12


def test_preconditioner_columns():
    op = so.Toeplitz([9, 1, 2, 3], [9, 4, 5, 6])
    diagonals = [np.mean([op[(i + k) % 4, i] for i in range(4)]) for k in range(4)]
    assert_allclose(op.preconditioner("chan").inv().first_column(), diagonals)
    assert_allclose(op.preconditioner("strang").inv().first_column(), [9, 1, 3.5, 4])
    assert not so.Toeplitz([2, -1, 0, 0, 0]).preconditioner("strang").is_singular()


@pytest.mark.parametrize(
    ("size", "shape"), [((3, 3), (5, 6)), ((2, 4), (5, 6)), ((5,), (3,)), ((3, 1, 2), (4, 3, 5))]
)
def test_stencils_match_ndimage(size, shape):
    stencil, grid = numbers(*size), numbers(*shape)
    op = so.MultilevelCirculant.from_stencil(stencil, shape)
    want = scipy.ndimage.convolve(grid, stencil, mode="wrap")
    assert_allclose((op @ grid.ravel()).reshape(shape), want, atol=1e-12)


def test_kronecker_products_and_sums():
    shape = (3, 4, 5)
    laplacian = so.kronsum(*(so.TridiagCirculant(1, -2, 1, n) for n in shape))
    theirs = sla.LaplacianNd(shape, boundary_conditions="periodic")
    assert isinstance(laplacian, so.MultilevelCirculant)
    assert np.array_equal(laplacian.toarray(), theirs.toarray())
    assert_allclose(laplacian.eigvalsh(), theirs.eigenvalues(), atol=1e-14)
    A, B = so.Circulant([1, 2, 4]), so.ArithmeticCirculant(1, 2, 4)
    dense = np.kron(A.toarray(), B.toarray())
    assert np.array_equal(so.kron(A, B).toarray(), dense)
    assert_allclose(so.kron(A, B).slogdet(), np.linalg.slogdet(dense))
    with pytest.raises(TypeError, match="M must be an array of numbers"):
        so.kron(A, "B")


class Recorder:
    """An FFT backend that notes each call, and passes it on."""

    __ua_domain__ = "numpy.scipy.fft"

    def __init__(self):
        self.workers = []

    def __ua_function__(self, method, args, kwargs):
        self.workers.append(scipy.fft.get_workers())
        return NotImplemented


@pytest.mark.parametrize("n", [1024, 2**16, 40009])
def test_fft_settings_are_honoured(n):
    op, x, recorder = so.Circulant(numbers(n)), numbers(n, seed=1), Recorder()
    want = op @ x
    with scipy.fft.set_backend(recorder), scipy.fft.set_workers(2):
        assert_allclose(op @ x, want, atol=1e-9)
    assert set(recorder.workers) == {2}
