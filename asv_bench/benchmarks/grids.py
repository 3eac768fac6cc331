"""Poisson solves between walls, and convolutions of an image."""

from functools import partial, reduce

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal
from scipy.sparse.linalg import splu

import structured_ops as so

IMAGE = (2048, 2048)


def random(*shape):
    return np.random.default_rng(1).normal(size=shape)


def dirichlet(peer, grid):
    op, f = so.kronsum(*(so.TridiagToeplitz(-1, 2, -1, n) for n in grid)), random(*grid)
    return partial(op.solve, f, axis=tuple(range(f.ndim))), peer(op, f)


def sine_transforms(op, f):
    lines = [4 * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)) ** 2 for n in f.shape]
    cached = 1 / reduce(np.add.outer, lines)
    return lambda: scipy.fft.idstn(scipy.fft.dstn(f, 1) * cached, 1)


def sparse_lu(op, f):
    factors = splu(op.tosparse().tocsc(), permc_spec="MMD_AT_PLUS_A")  # which fills least here
    return lambda: factors.solve(f.ravel()).reshape(f.shape)


def multigrid(op, f):
    import pyamg

    matrix = op.tosparse()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    levels = pyamg.ruge_stuben_solver(matrix)
    return lambda: levels.solve(f.ravel(), tol=1e-8).reshape(f.shape)


def blur(peer, size, mode):
    weights, image = random(size, size), random(*IMAGE)
    op = so.Convolution(weights, IMAGE, mode)
    return partial(op.apply, image, axis=(0, 1)), peer(image, weights, mode)


def ndimage(image, weights, mode):
    return partial(scipy.ndimage.convolve, image, weights, mode=mode)


def fftconvolve(image, weights, mode):
    return partial(scipy.signal.fftconvolve, image, weights, "same")


def convolve_2d(image, weights, mode):
    from pylops.signalprocessing import Convolve2D

    op = Convolve2D(image.shape, weights, offset=tuple(size // 2 for size in weights.shape))
    return lambda: op @ image


def cases():
    """The arguments of each `Case`."""
    name, peer = "Dirichlet Poisson solve", "idstn(dstn(f) * cached)"
    for label, grid in [("1023 x 1023", (1023,) * 2), ("127 x 127 x 127", (127,) * 3)]:
        yield f"{name}, {label}", peer, 1.5, partial(dirichlet, sine_transforms, grid)
    for peer, prepare in [("splu, factorised", sparse_lu), ("PyAMG, set up, to 1e-8", multigrid)]:
        yield f"{name}, 1000 x 1000", peer, None, partial(dirichlet, prepare, (1000, 1000))
    name = "Convolution of 2048 x 2048"
    for mode in ("wrap", "constant", "reflect", "mirror"):
        yield f"{name}, 3 x 3, {mode}", "ndimage.convolve", 3, partial(blur, ndimage, 3, mode)
    for peer, prepare in [("fftconvolve", fftconvolve), ("PyLops' Convolve2D", convolve_2d)]:
        yield f"{name}, 31 x 31, constant", peer, 1, partial(blur, prepare, 31, "constant")
