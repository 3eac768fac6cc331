"""Circulant products and solves against FFT libraries, each with its spectrum cached."""

from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft

import structured_ops as so

# FFTW takes a minute or two to measure its plans at n = 2**20, so they are kept between runs.
WISDOM = Path(__file__).parents[1] / ".asv" / "fftw-wisdom"


def spectrum_for(kernel, verb):
    spectrum = scipy.fft.rfftn(kernel)
    return spectrum if verb == "product" else 1 / spectrum


# Peers: each takes the weights and the operand, and returns the call to time.


def by_scipy(weights, x):
    rfft, irfft = scipy.fft.rfft, scipy.fft.irfft
    if weights.ndim > 1:
        return lambda: scipy.fft.irfftn(scipy.fft.rfftn(x) * weights).ravel()
    if x.ndim > 1:
        return lambda: irfft(rfft(x, axis=0) * weights[:, None], axis=0)
    return lambda: irfft(rfft(x) * weights)


def by_ducc(weights, x):
    from ducc0.fft import c2r, r2c

    return lambda: c2r(r2c(x) * weights, lastsize=len(x), forward=False, inorm=2)


def by_fftw(weights, x):
    """In its own aligned buffers, so with no check, copy, allocation or scaling."""
    import pyfftw

    if WISDOM.exists():
        pyfftw.import_wisdom((WISDOM.read_bytes(), b"", b""))
    operand, result = (pyfftw.empty_aligned(x.shape) for _ in range(2))
    waves = pyfftw.empty_aligned(weights.shape, complex)
    plan = partial(pyfftw.FFTW, flags=["FFTW_MEASURE"])
    forward = plan(operand, waves).execute
    backward = plan(waves, result, direction="FFTW_BACKWARD").execute
    WISDOM.parent.mkdir(exist_ok=True)
    WISDOM.write_bytes(pyfftw.export_wisdom()[0])  # that for double precision
    operand[...], scaled = x, pyfftw.byte_align(weights / x.size)

    def convolve():
        forward()
        np.multiply(waves, scaled, waves)
        backward()
        return result

    return convolve


def our_call(kernel, verb, x):
    op = so.Circulant(kernel) if kernel.ndim == 1 else so.MultilevelCirculant(kernel)
    x = x.reshape(op.shape[0], *x.shape[kernel.ndim :])
    return (lambda: op @ x) if verb == "product" else (lambda: op.solve(x))


def against(peer, verb, grid, columns=()):
    rng = np.random.default_rng(7)
    kernel, x = rng.normal(size=grid), rng.normal(size=(*grid, *columns))
    return our_call(kernel, verb, x), peer(spectrum_for(kernel, verb), x)


def on_two_workers(grid):
    kernel, x = np.random.default_rng(7).normal(size=(2, *grid))
    alone = our_call(kernel, "product", x)

    def shared():
        with scipy.fft.set_workers(2):
            return alone()

    return shared, alone


def cases():
    """The arguments of each `Case`."""
    scipy_fft, fftw, ducc = "cached scipy.fft", "planned pyFFTW", "cached ducc0 FFT"
    for label, n, fftw_target in (("256", 256, 0.8), ("4096", 4096, 1.1), ("2**20", 2**20, 1.5)):
        for verb in ("product", "solve"):
            name = f"Circulant, n = {label}, {verb}"
            yield name, fftw, fftw_target, partial(against, by_fftw, verb, (n,))
            yield name, scipy_fft, 3, partial(against, by_scipy, verb, (n,))
        name = f"Circulant, n = {label}, product"
        yield name, ducc, None, partial(against, by_ducc, "product", (n,))
    for verb in ("product", "solve"):
        for n in (3000, 10**6):
            name = f"Circulant, n = {n}, {verb}"
            yield name, scipy_fft, 2, partial(against, by_scipy, verb, (n,))
        for label, grid in (("1024 x 1024", (1024, 1024)), ("128 x 128 x 128", (128,) * 3)):
            name = f"MultilevelCirculant, {label}, {verb}"
            yield name, scipy_fft, 2, partial(against, by_scipy, verb, grid)
    prepare = partial(against, by_scipy, "product", (4096,), (256,))
    yield "Circulant, 4096 x 256 in C order, product", scipy_fft, None, prepare
    for name, grid in (
        ("Circulant, n = 2**22", (2**22,)),
        ("MultilevelCirculant, 2048 x 2048", (2048, 2048)),
    ):
        yield f"{name}, product on two workers", "one worker", 1.6, partial(on_two_workers, grid)
