"""The compiled kernels against their twins, round every unrolling and blocking boundary."""

import math
import os
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from structured_ops._exact.determinant import lucas
from structured_ops._kernels import portable, recurrence

native = pytest.importorskip("structured_ops._kernels._native")

BOUNDARIES = [4, 8, 16, 64, 128, 192, 256, 1024, 2048, 4096, 8192, 16384, 65536]
sizes = st.integers(1, 20) | st.builds(int.__add__, st.sampled_from(BOUNDARIES), st.integers(-3, 3))
dtypes = st.sampled_from([np.float32, np.float64, np.complex64, np.complex128])
columns = st.sampled_from([(), (1,), (2,), (3,), (4,), (5,), (8,), (9,), (17,)])


def unaligned(x):
    buffer = np.empty(x.nbytes + 1, np.uint8)[1:].view(x.dtype).reshape(x.shape)
    buffer[...] = x
    return buffer


LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    lambda x: x[::-1].copy()[::-1],
    lambda x: np.repeat(x, 2, axis=-1)[..., ::2],
    unaligned,
]
many = settings(max_examples=300)


def random(shape, dtype, seed=0):
    parts = np.random.default_rng(seed).uniform(-1, 1, (2, *shape))
    return (parts[0] + 1j * parts[1] if np.dtype(dtype).kind == "c" else parts[0]).astype(dtype)


@st.composite
def operands(draw, smallest=1):
    shape = (max(draw(sizes), smallest), *draw(columns))
    x = draw(st.sampled_from(LAYOUTS))(random(shape, draw(dtypes), draw(st.integers(0, 9))))
    x.flags.writeable = False
    return x


def assert_close(got, want, units=16):
    assert (got.shape, got.dtype) == (want.shape, want.dtype)
    assert np.abs(got - want).max() <= units * np.finfo(want.dtype).eps * max(np.abs(want).max(), 1)


def assert_twins(name, arguments, x, units=16):
    assert_close(*(getattr(module, name)(*arguments)(x) for module in (native, portable)), units)


@many
@given(
    operands(), st.lists(st.integers(-3, 3) | st.integers(-(10**5), 10**5), min_size=1, max_size=8)
)
def test_stencil(x, offsets):
    assert_twins("Stencil", (random((len(offsets),), x.dtype), offsets, len(x)), x)


@st.composite
def grid_stencils(draw):
    grid = draw(st.lists(st.integers(1, 6), max_size=3))
    grid.append(draw(st.integers(1, 9) | st.sampled_from([300, 700, 1025, 2049])))
    offset = st.tuples(*[st.integers(-2, 2) | st.integers(-12, 12)] * len(grid))
    wraps = draw(st.tuples(*[st.booleans()] * len(grid)))
    return draw(st.lists(offset, min_size=1, max_size=11)), grid, wraps


@settings(max_examples=80)
@given(grid_stencils(), dtypes, st.sampled_from([(), (1,), (3,)]), st.sampled_from(LAYOUTS))
def test_grid_stencil(stencil, dtype, width, layout):
    offsets, grid, wraps = stencil
    values, x = random((len(offsets),), dtype), layout(random((math.prod(grid), *width), dtype))
    x.flags.writeable = False
    want, points = np.zeros(x.shape, dtype), np.indices(grid).reshape(len(grid), -1).T
    for value, offset in zip(values, offsets, strict=True):
        read = points + offset
        inside = ((read >= 0) & (read < grid) | wraps).all(axis=1)
        want[inside] += value * x[np.ravel_multi_index(read[inside].T, grid, mode="wrap")]
    for module in (native, portable):
        assert_close(module.GridStencil(values, offsets, grid, wraps)(x), want)


@settings(max_examples=40)
@given(st.integers(1, 9), st.integers(1, 20), dtypes, st.sampled_from(LAYOUTS))
def test_join_tables(rows, width, dtype, layout):
    coarse, fine = layout(random((rows, 4), dtype)), layout(random((3, width), dtype))
    outputs = np.empty((2, rows, width), dtype)
    for module, y in zip((native, portable), outputs, strict=True):
        module.join_tables(coarse, fine, y)
    assert_close(*outputs)


@many
@given(operands(), st.sampled_from([1, 2, None]), st.booleans())
def test_tridiagonal(x, period, has_diagonal):
    bands, ends = random((3, period or max(len(x) - 2, 1)), x.dtype), random((2, 3), x.dtype, 1)
    bands[1] *= has_diagonal
    assert_twins("Tridiagonal", (bands, ends, len(x)), x)


@many
@given(operands(smallest=3))
def test_substitution(x):
    lower, diag, upper = random((3, len(x)), x.dtype)
    lower[1::2] += 6  # pivots in every other row, and well conditioned
    upper[::2] += 6
    diag[-1] += 6
    (gttrf,) = scipy.linalg.get_lapack_funcs(("gttrf",), (diag,))
    assert_twins("Substitution", gttrf(lower[1:], diag, upper[:-1])[:5], x)


@many
@given(operands())
def test_sums(x):
    scale, total, moment = random((3,), x.dtype).tolist()
    assert_twins("PrefixSum", (len(x), x.dtype, scale, total, moment / len(x)), x, units=64)
    assert_twins("Difference", (len(x), x.dtype, scale, total / len(x)), x)


@many
@given(operands(), st.sampled_from([(-1, 4, -1.5), (1, 1, -4), (5, 2, -1), (0, 2, 1), (2, 0, 0)]))
def test_decaying_recurrences(x, taps):
    stages = recurrence.tridiagonal_stages(*map(float, taps), len(x))
    assert_twins("DecayingRecurrences", (stages, len(x), x.dtype), x)


@settings(max_examples=80)
@given(
    operands(),
    st.sampled_from([(-1.0, 4.0, -1.5), (1.0, -3.0, -1.0), (2.0, 5.0, 1e-30)]),
    st.sampled_from([recurrence.ring_sweeps, recurrence.line_sweeps]),
    st.sampled_from([None, 64, 66, 1024]),
)
def test_opposed_sweeps(x, taps, ends, tile):
    sweeps = ends(*taps, len(x), x.dtype)
    if tile:
        sweeps = sweeps._replace(tile=tile, overlap=min(len(x), 51))
    assert_twins("OpposedSweeps", (sweeps, len(x), x.dtype), x)


rationals = st.floats(-4, 4) | st.integers(-(10**40), 10**40) | st.fractions(-9, 9)


@settings(max_examples=100)
@given(rationals, rationals, rationals, st.integers(0, 12))
def test_doubled_bounds_its_error(p, q, divisor, n):
    """A value minus its exact one is nothing but error, so its sign must not seem known."""
    got = lucas(native.Doubled(p), native.Doubled(q), n)[2] - native.Doubled(q) ** n
    want = lucas(Fraction(p), Fraction(q), n)[2] - Fraction(q) ** n
    if divisor:
        got, want = got // divisor, want / Fraction(divisor)
    difference = got - want
    assert not difference or not difference.is_known_to(1)
    if got.is_known_to(64) and 1e-300 < abs(want) < 1e300:
        assert complex(got) == pytest.approx(float(want), rel=2**-52, abs=0)


def test_doubled_is_complex_and_has_range():
    z = native.Doubled(3 + 4j)
    assert complex(z**9 // z**7) == -7 + 24j
    assert (z**9 // z**7).is_known_to(90)
    assert (z**10**6).polar()[1] == pytest.approx(10**6 * math.log(5), rel=1e-15)
    assert complex(native.Doubled(-2) ** 5001) == -math.inf
    assert complex(native.Doubled(5e-324) * 2**1074) == 1
    assert not (z ** (10**30)).is_known_to(1)
    assert not (z // (z - z)).is_known_to(1)


@many
@given(sizes, dtypes, columns, st.sampled_from([0, -0.25]), *[st.sampled_from([1, -1, 2, -3])] * 2)
def test_sweep(n, dtype, width, b, source_step, target_step):
    k = width[0] if width else 1
    x, state = random((3 * n, k), dtype)[::source_step][:n], random((2, k), dtype) * [[1], [b != 0]]
    coefficients = (*(0.5 * random((2,), dtype)), b)
    outputs = np.zeros((2, 3 * n, k), dtype)
    ends = [
        module.sweep(coefficients, state, x, y[::target_step][:n])
        for module, y in zip((native, portable), outputs, strict=True)
    ]
    assert_close(*outputs)
    assert_close(*ends)
    assert_close(native.sweep(coefficients, state, x, None), ends[1])


@pytest.mark.skipif(sys.platform != "linux", reason="needs sparse files")
def test_offsets_beyond_32_bits(tmp_path):
    """Rows 2**32 elements apart, in a file that is almost all holes."""
    memory = np.memmap(tmp_path / "holes", np.float32, "w+", shape=(5 * 2**32,))
    rows = memory[:: 2**32, None]
    rows[:] = 1
    native.sweep((1, 2, 0), np.zeros((2, 1)), rows, rows)
    assert rows[:, 0].tolist() == [1, 3, 7, 15, 31]


def test_the_kernels_guard_their_memory():
    plan = native.Stencil(np.ones(1), [0], 4)
    with pytest.raises(ValueError, match="4 rows"):
        plan(np.ones(3))
    with pytest.raises(TypeError):
        plan(np.ones(4, complex))
    with pytest.raises(ValueError, match="as long"):
        native.sweep((1, 1, 0), np.zeros((2, 1)), np.ones((4, 1)), np.ones((3, 1)))
    with pytest.raises(ValueError, match="outside"):
        native.DecayingRecurrences(recurrence.tridiagonal_stages(1.0, 4.0, 1.0, 9), 8, float)
    with pytest.raises(ValueError, match="outside"):
        native.OpposedSweeps(recurrence.ring_sweeps(1.0, 4.0, 1.0, 9, float), 8, float)
    with pytest.raises(ValueError, match="shorter"):
        native.GridStencil(np.ones(1), [(0,)], (2, 2), (True, True))
    with pytest.raises(ValueError, match="shapes"):
        native.join_tables(np.ones((2, 4)), np.ones((3, 5)), np.empty((2, 6)))


@pytest.mark.parametrize(("setting", "kind"), [("0", "compiled"), ("1", "portable")])
def test_the_switch(setting, kind):
    command = [sys.executable, "-c", "import structured_ops as so; so.show_config()"]
    environment = os.environ | {"STRUCTURED_OPS_NO_NATIVE": setting}
    assert f"kernels: {kind}" in subprocess.check_output(command, env=environment, text=True)
