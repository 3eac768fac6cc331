"""Many small matrices at once."""

import numpy as np
import scipy.fft

import structured_ops as so

COUNT = 10**4


def circulant_products():
    c, x = np.random.default_rng(0).normal(size=(2, COUNT, 256))
    op, spectra = so.Circulant(c), scipy.fft.rfft(c)

    def by_scipy():
        waves = scipy.fft.rfft(x)
        waves *= spectra
        return scipy.fft.irfft(waves, overwrite_x=True)

    return lambda: op.matvec(x), by_scipy


def cases():
    yield "10**4 circulants of order 256, product", "batched scipy.fft", 2, circulant_products
