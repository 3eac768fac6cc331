"""The kit for library authors."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import oracles
import pytest
import scipy.sparse
from catalogue import CATALOGUE, numbers

import structured_ops as so
from structured_ops import plot
from structured_ops.testing import check_operator


class Diagonal(so.StructuredOperator):
    def __init__(self, d):
        self.d = np.array(d)
        super().__init__(self.d.dtype, (len(d), len(d)))

    def _product(self, x):
        return self.d[:, None] * x


class FullDiagonal(Diagonal):
    _transposed_product = Diagonal._product

    def _solve(self, b):
        return b / self.d[:, None]

    def _eigenvalues(self):
        return self.d


class ByColumn(so.CirculantBase):
    def __init__(self, n):
        super().__init__(float, n)

    def _generator(self):
        return 0.5 ** np.arange(self.n)


class BySpectrum(so.CirculantBase):
    def __init__(self, n):
        super().__init__(float, n)

    def _eigenvalues(self):
        return (1 - 0.5**self.n) / (1 - 0.5 * np.exp(-2j * np.pi * np.arange(self.n) / self.n))


class Laplacian(so.TridiagCirculant):
    def __init__(self, n):
        super().__init__(-1, 2, -1, n)


D, GEOMETRIC = [1.0, -2.0, 3.0, 0.5], oracles.Circulant(0.5 ** np.arange(6))


@pytest.mark.parametrize(
    ("op", "dense"),
    [
        (Diagonal(D), np.diag(D)),
        (FullDiagonal(np.multiply(D, 1j)), 1j * np.diag(D)),
        (FullDiagonal([1.0, 0.0]), np.diag([1, 0])),
        (ByColumn(6), GEOMETRIC),
        (BySpectrum(6), GEOMETRIC),
        (Laplacian(5), oracles.TridiagCirculant(-1, 2, -1, 5)),
    ],
    ids=repr,
)
def test_subclasses_inherit_the_rest(op, dense):
    check_operator(op, dense)
    assert type(pickle.loads(pickle.dumps(op))) is type(op)


def test_hooks_are_used_without_dense_work():
    d = np.linspace(1, 2, 10**6)
    op = FullDiagonal(d)
    np.testing.assert_allclose(op.inv() @ d, 1)
    assert op.slogdet().logabsdet == pytest.approx(np.log(d).sum())
    assert isinstance(ByColumn(10**6) + so.Identity(10**6), so.Circulant)


def test_missing_hooks_are_named():
    with pytest.raises(NotImplementedError, match="_product"):
        so.StructuredOperator(float, (2, 2)) @ [1, 2]
    with pytest.raises(NotImplementedError, match="_generator or _eigenvalues"):
        so.CirculantBase(float, 2) @ [1, 2]


def overwrite(self, x):
    x *= self.d[:, None].real
    return x


@pytest.mark.parametrize(
    ("hook", "wrong", "message"),
    [
        ("_product", lambda self, x: 1.001 * self.d[:, None] * x, "product: A @ x"),
        ("_product", overwrite, "product: the operand after a product"),
        ("_transposed_product", lambda self, x: x, "adjoint: x @ A"),
        ("_solve", lambda self, b: b * self.d[:, None], "solve: the solution"),
        ("_solve", lambda self, b: b.missing, "solve: AttributeError"),
        ("_eigenvalues", lambda self: abs(self.d), "spectrum: eigvals"),
    ],
)
def test_check_operator_names_what_is_wrong(hook, wrong, message):
    broken = type("Broken", (FullDiagonal,), {hook: wrong})(D)
    with pytest.raises(AssertionError, match=message) as caught:
        check_operator(broken, np.diag(D), skip=["copies"])
    assert ("product:" in str(caught.value)) == (hook == "_product")


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize(
    "name", [name for name in CATALOGUE if "q4-n4" not in name and "Low" not in name]
)
def test_from_matrix_finds_an_equal_operator(name, form):
    dense = CATALOGUE[name].dense()
    op = so.from_matrix(form(dense))
    assert np.array_equal(op.toarray(), dense)
    if (
        name.endswith(("-7", "-12", "3x4", "2x3x2", "n8-s2", "n8-s3", "tall"))
        and "Conv" not in name
    ):
        assert type(op).__name__ == CATALOGUE[name].family


def test_from_matrix_keeps_a_large_matrix_sparse():
    matrix = oracles.sparse_ring([-1, 4, -1.5], [-1, 0, 1], 10**5).astype(np.float32)
    assert repr(so.from_matrix(matrix)) == repr(
        so.TridiagCirculant(-1.0, 4.0, -1.5, 10**5, dtype="f4")
    )
    matrix = matrix.tolil()
    matrix[70000, 3:70] = 8  # more diagonals than a band may have
    with pytest.raises(ValueError, match=r"M\[70000, 3\] is 8.0, where TridiagCirculant has 0.0"):
        so.from_matrix(matrix)


@pytest.mark.parametrize("shift", [128, 37])
def test_from_matrix_finds_tall_blocks_in_a_sparse_matrix(shift):
    q, n = 128, 128 * 67
    block, row = np.divmod(np.arange(n), q)
    matrix = scipy.sparse.csr_array(
        (row + 1.0, (np.arange(n), (3 * row + shift * block) % n)), shape=(n, n)
    )
    op = so.from_matrix(matrix)
    assert isinstance(op, so.QRowCirculant)
    assert (op.tosparse() != matrix).nnz == 0


def test_from_matrix_names_the_entry_that_breaks():
    dense = oracles.Circulant(numbers(7))
    dense[4, 2] += 1e-9
    with pytest.raises(ValueError, match=r"M\[4, 2\].*Circulant"):
        so.from_matrix(dense)
    for bad, message in [(np.ones(3), "2-D"), (np.ones((0, 2)), "empty"), ([[np.nan]], "finite")]:
        with pytest.raises(ValueError, match=message):
            so.from_matrix(bad)


def test_plots():
    small = so.Circulant([2, 1, 0])
    assert np.array_equal(plot.pattern(small).images[0].get_array(), small.toarray())
    assert len(plot.spectrum(small).collections[0].get_offsets()) == 3
    corners = plot.pattern(so.TridiagCirculant(1, 2, 3, 10**18)).images[0].get_array()
    assert (corners.shape, corners[0, -1], corners[-1, 0]) == ((64, 64), 1, 3)
    points = plot.spectrum(so.ArithmeticCirculant(1, 1, 10**6)).collections[0].get_offsets()
    assert len(points) < 2000
    assert points[:, 0].max() == pytest.approx(10**6 * (10**6 + 1) / 2)  # the outlier is kept
    assert len(plot.overview(so.CirculantTridiagonal(1j, 2, 999).inv()).axes) == 3
    plt.close("all")


def test_from_matrix_compares_large_integers_exactly():
    dense = [[2**53 + 1, 2**53], [2**53, 2**53]]
    assert so.from_matrix(np.array(dense)).toarray(exact=True).tolist() == dense


class Named(so.Circulant):
    pass


def test_a_subclass_from_a_class_method_pickles():
    twin = pickle.loads(pickle.dumps(Named.from_row([1, 2, 3])))
    assert (type(twin), twin.first_row().tolist()) == (Named, [1, 2, 3])
