"""Convolution on grids with walls, against ndimage and the matrix from the definition."""

import itertools
import math
import warnings

import numpy as np
import oracles
import pytest
import scipy.linalg
import scipy.ndimage
from libraries import LIBRARIES, library
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LaplacianNd

import structured_ops as so
from structured_ops._arrays import to_numpy
from structured_ops._kernels import active, grid_convolution, portable
from structured_ops.testing import check_operator

MODES = ["wrap", "constant", "reflect", "mirror"]


def random(*shape, dtype=float):
    parts = np.random.default_rng(shape).uniform(-1, 1, (2, *shape))
    return (parts[0] + 1j * parts[1] if np.dtype(dtype).kind == "c" else parts[0]).astype(dtype)


def even(*shape, dtype=float, lead=0):
    weights = random(*shape, dtype=dtype)
    for axis in range(len(shape)):
        weights = (weights + np.flip(weights, axis)) / 2
    weights[tuple(size // 2 for size in shape)] += lead
    return weights


def laplacian(ndim):
    distances = np.abs(np.indices((3,) * ndim) - 1).sum(axis=0)
    return (distances == 1) - 2.0 * ndim * (distances == 0)


def gaussian(size, width):
    line = np.exp(-0.5 * (np.linspace(-1, 1, size) * (size // 2) / width) ** 2)
    return np.outer(line, line) / line.sum() ** 2


@pytest.fixture(params=["stencil", "transform"])
def method(request, monkeypatch):
    cost = math.inf if request.param == "stencil" else -1000
    monkeypatch.setattr(grid_convolution, "_TRANSFORMED_AXIS", cost)


@pytest.mark.parametrize("mode", MODES)
def test_every_small_line(mode, method):
    for n, size in itertools.product([1, 2, 3, 5], [1, 2, 3, 4, 7, 10, 23]):
        weights = np.arange(1.0, size + 1) ** 2
        op, dense = so.Convolution(weights, n, mode), oracles.Convolution(weights, (n,), mode)
        assert_allclose(op @ np.eye(n), dense, atol=1e-11)
        assert_allclose(np.eye(n) @ op, dense, atol=1e-11)
        assert_allclose(op.T.toarray(), dense.T)
        assert_array_equal(op.toarray(), dense)
        assert_array_equal(op.tosparse().toarray(), dense)
        assert_array_equal(op.toarray(exact=True), dense)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("shape", "sizes", "dtype"),
    [
        ((131,), (6,), float),
        ((15, 16), (3, 3), float),  # one axis on each side of the length that is done in strips
        ((16, 16), (3, 3), np.float32),
        ((40, 137), (4, 7), complex),
        ((5, 6), (9, 12), float),
        ((17, 24, 25), (3, 2, 5), float),
    ],
)
def test_product_is_ndimage_and_adjoint_is_exact(shape, sizes, dtype, mode, method):
    weights, (u, v) = random(*sizes, dtype=dtype), random(2, *shape, dtype=dtype)
    op, atol = so.Convolution(weights, shape, mode), 20 * weights.size * np.finfo(dtype).eps
    product = op @ u.ravel()
    assert product.dtype == dtype
    assert_allclose(product, scipy.ndimage.convolve(u, weights, mode=mode).ravel(), atol=atol)
    columns = np.stack([u.ravel(), v.ravel()], axis=1)
    assert_allclose((op @ columns)[:, 0], product, atol=atol)
    assert_allclose(op.H @ columns, op.tosparse().conj().T @ columns, atol=atol)
    assert_allclose(op.tosparse() @ u.ravel(), product, atol=atol)


@pytest.mark.parametrize("mode", MODES)
def test_separable_weights_take_passes(mode):
    weights, u = np.outer(random(6), random(7)), random(70, 80)
    for change, count in [(0, 2), (1e-12, 1)]:
        weights[0, 0] += change
        op = so.Convolution(weights, u.shape, mode)
        passes = grid_convolution.passes_for(op._footprint, op._space)
        assert count == len(passes or [None]) or active.kernels is portable
        want = scipy.ndimage.convolve(u, weights, mode=mode).ravel()
        assert_allclose(op @ u.ravel(), want, rtol=0, atol=2e-14)
        assert_allclose(u.ravel() @ op, op.tosparse().T @ u.ravel(), rtol=0, atol=2e-14)


@pytest.mark.parametrize("modes", list(itertools.combinations_with_replacement(MODES, 2)))
def test_every_method_for_each_pair_of_walls(modes):
    dtype = [float, complex, np.float32][sum(map(MODES.index, modes)) % 3]
    sizes = [3 if mode == "constant" else size for mode, size in zip(modes, (5, 11), strict=True)]
    weights = even(*sizes, dtype=dtype, lead=3)
    if modes[0] == "wrap":
        weights[0] *= 2
    op = so.Convolution(weights, (5, 6), modes)
    assert op._waves() is not None
    check_operator(op, oracles.Convolution(weights, (5, 6), modes))


@pytest.mark.parametrize("mode", MODES)
def test_closed_forms_need_no_dense_matrix(mode):
    """A fallback would warn, which is an error here."""
    weights, shape = even(3, 3, lead=0.7), (17, 19)
    op, dense = so.Convolution(weights, shape, mode), oracles.Convolution(weights, shape, mode)
    b, other = random(len(dense)), so.Convolution(laplacian(2), shape, mode)
    assert_allclose(dense @ op.solve(b), b, atol=1e-11)
    assert_allclose(dense.T @ op.T.solve(b), b, atol=1e-11)
    assert_allclose(op.slogdet(), np.linalg.slogdet(dense))
    assert_allclose(np.sort(op.eigvals().real), np.sort(np.linalg.eigvals(dense).real), atol=1e-12)
    exponential = scipy.linalg.expm(dense)
    assert_allclose(op.expm() @ b, exponential @ b, atol=1e-12)
    assert_allclose(op.expm().diagonal(), exponential.diagonal())
    normal = dense.T @ dense + 0.01 * np.eye(len(b))
    assert_allclose(op.lstsq(b, damp=0.1), np.linalg.solve(normal, dense.T @ b), atol=1e-11)
    assert isinstance(op + 2 * other - so.Identity(len(b)), so.Convolution)
    mixed, matrix = op @ other + op**2, dense @ other.toarray() + dense @ dense
    assert_allclose(mixed.slogdet(), np.linalg.slogdet(matrix))
    assert_allclose(matrix @ mixed.solve(b), b, atol=1e-9)
    if mode != "mirror":
        w, vectors = op.eigh()
        assert_allclose(vectors @ (w * (vectors.T @ b)), dense @ b, atol=1e-13)


def test_sums_of_weights_of_different_shapes():
    for sizes in [(3, 1), (2, 3), (4, 6)]:
        a, b = (so.Convolution(random(*s), (4, 5), "mirror") for s in [(3, 3), sizes])
        assert_allclose((a + b).toarray(), a.toarray() + b.toarray(), atol=1e-15)


@pytest.mark.parametrize(
    ("mode", "other"),
    [("constant", so.TridiagToeplitz(-1, 3, -1, 300)), ("wrap", so.TridiagCirculant(1, 4, 2, 300))],
)
def test_basis_is_shared_with_other_families(mode, other):
    op = so.Convolution([1, 5, 1], 300, mode)
    want = np.linalg.slogdet(op.toarray() @ op.toarray() + other.toarray())
    assert_allclose((other + op**2).slogdet(), want)
    assert_allclose(np.log(np.abs((op**2 + other).eigvals())).sum(), want[1])


@pytest.mark.parametrize(
    ("condition", "mode"),
    [("neumann", "reflect"), ("dirichlet", "constant"), ("periodic", "wrap")],
)
@pytest.mark.parametrize("shape", [(7,), (2, 5), (3, 4, 5)])
def test_agrees_with_laplacian_nd(shape, condition, mode):
    theirs = LaplacianNd(shape, boundary_conditions=condition, dtype=float)
    ours = so.Convolution(laplacian(len(shape)), shape, mode)
    assert_array_equal(ours.toarray(), theirs.toarray())
    assert_allclose(ours.eigvalsh(), theirs.eigenvalues(), atol=1e-14)


def test_small_eigenvalues_keep_their_digits():
    n = 20000
    values = so.Convolution(laplacian(2), (3, n), "reflect").eigvals()
    assert values[0] == 0
    assert_allclose(values[1], -4 * math.sin(math.pi / (2 * n)) ** 2, rtol=1e-15)


@pytest.mark.parametrize("modes", ["reflect", "wrap", "mirror", ("mirror", "wrap")])
def test_singular_laplacian(modes):
    op, b = so.Convolution(laplacian(2), (17, 18), modes), random(17 * 18, 2)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        op.solve(b)
    assert_allclose(op.lstsq(b), np.linalg.pinv(op.toarray(), rtol=1e-12) @ b, atol=1e-10)


@pytest.mark.parametrize("mode", MODES[1:])
def test_iterations_where_no_transform_fits(mode):
    weights = gaussian(5, 1) + 0.01 * random(5, 5)
    weights[2, 2] += 0.1
    op, b = so.Convolution(weights, (20, 21), mode), random(420)
    dense = op.toarray()
    assert op._waves() is None
    assert_allclose(op.solve(b), np.linalg.solve(dense, b), atol=1e-11)
    assert_allclose(op.T.solve(b), np.linalg.solve(dense.T, b), atol=1e-11)
    normal = dense.T @ dense + 1e-4 * np.eye(420)
    assert_allclose(op.lstsq(b, damp=0.01), np.linalg.solve(normal, dense.T @ b), atol=1e-10)


@pytest.mark.slow
def test_an_iteration_that_cannot_succeed_says_so():
    op = so.Convolution([[0, 1.5, 0], [1, -4.25, 1], [0, 0.75, 0]], (17, 17), "reflect")
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        op.solve(np.ones(op.n))


@pytest.mark.parametrize("name", LIBRARIES)
@pytest.mark.parametrize("modes", [("wrap", "mirror"), ("reflect", "constant")], ids="-".join)
def test_other_libraries(modes, name, method):
    weights, b, lib = even(11, 3, lead=3), random(30, 2), library(name)
    dense, x = oracles.Convolution(weights, (6, 5), modes), lib.array(b)
    for op in (so.Convolution(w, (6, 5), modes) for w in (weights, lib.array(weights))):
        assert_allclose(to_numpy(op @ x), dense @ b, atol=1e-13)
        assert_allclose(to_numpy(op.rmatmat(x)), dense.T @ b, atol=1e-13)
        assert_allclose(dense @ to_numpy(op.solve(x)), b, atol=1e-12)
        assert_allclose(dense.T @ to_numpy(op.T.solve(x)), b, atol=1e-12)
        assert_allclose(dense @ to_numpy(op.lstsq(x)), b, atol=1e-12)
        assert_allclose(to_numpy(op.toarray()), dense, atol=1e-15)


@pytest.mark.parametrize("mode", ["wrap", "reflect"])
def test_torch_gradients_see_uneven_changes(mode):
    torch = pytest.importorskip("torch")
    weights = torch.tensor(even(3, 3, lead=4), requires_grad=True)
    b = torch.tensor(random(12))

    def results(w):
        op = so.Convolution(w, (3, 4), mode)
        return op @ b, op.solve(b), op.slogdet()[1]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.DenseFallbackWarning)
        got = torch.autograd.functional.jacobian(results, weights)
    dense = oracles.Convolution(weights.detach().numpy(), (3, 4), mode)
    inverse, change = np.linalg.inv(dense), oracles.Convolution(np.eye(3, k=2), (3, 4), mode)
    want = change @ b.numpy(), -inverse @ change @ inverse @ b.numpy(), np.trace(inverse @ change)
    for derivative, expected in zip(got, want, strict=True):
        assert_allclose(derivative[..., 0, 2], expected, atol=1e-13)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([1, 2], 4, "nearest"), ValueError, "mode must be 'wrap', .* got 'nearest'"),
        (([1, 2], 4, None), TypeError, "mode must be"),
        (([1, 2], 4, ["wrap", "wrap"]), ValueError, "one for each of 1 axes"),
        (([1, 2], (4, 5)), ValueError, r"weights must be 2-D .* \(4, 5\), got shape \(2,\)"),
        (([1, np.nan], 4), ValueError, "weights must be finite"),
        (([1, 2], (0,)), ValueError, "shape must be at least 1"),
        (([1, 2], 2.5), TypeError, "shape must be an integer"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        so.Convolution(*arguments)
