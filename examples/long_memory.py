"""Fit fractional Gaussian noise to the flow of the Nile, by exact maximum likelihood.

The data are the yearly volumes at Aswan from 1871 to 1970. They are in the public domain, come with
statsmodels, and were first analysed in G. W. Cobb, "The problem of the Nile: conditional solution
to a changepoint problem", Biometrika 65 (1978), 243-251.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal
from statsmodels.datasets import nile

import structured_ops as so


def correlation(hurst, n):
    powers = np.abs(np.arange(-1, n + 1)) ** (2 * hurst)
    return so.Toeplitz(np.diff(powers, 2) / 2)


def profile(hurst, series):
    """The log likelihood, and the mean and the variance that maximise it."""
    n = len(series)
    R = correlation(hurst, n)
    weights = R.solve(np.ones(n))
    mean = weights @ series / weights.sum()
    variance = (series - mean) @ R.solve(series - mean) / n
    return -(n * np.log(2 * np.pi * variance) + n + R.slogdet().logabsdet) / 2, mean, variance


def fit(series):
    return minimize_scalar(lambda hurst: -profile(hurst, series)[0], bounds=(0.01, 0.99)).x


flow = nile.load().data["volume"].to_numpy()
hurst = fit(flow)
likelihood, mean, variance = profile(hurst, flow)
print(f"Hurst exponent {hurst:.3f}, mean {mean:.0f}, standard deviation {variance**0.5:.0f}")
print(f"log likelihood {likelihood:.2f}; with no memory {profile(0.5, flow)[0]:.2f}")

covariance = variance * correlation(hurst, len(flow))
dense = multivariate_normal(np.full(len(flow), mean), covariance.toarray())
assert np.isclose(likelihood, dense.logpdf(flow), rtol=1e-12)

# The Cholesky factor turns the record into independent innovations, and noise into a new record.
innovations = covariance.cholesky().solve(flow - mean)
before, after = (np.corrcoef(x[1:], x[:-1])[0, 1] for x in (flow, innovations))
print(f"correlation between years {before:.2f}; between innovations {after:.2f}")
assert abs(after) < 2 / len(flow) ** 0.5 < before

noise = np.random.default_rng(0).standard_normal(2**13)
refitted = fit(correlation(hurst, len(noise)).cholesky() @ noise)
print(f"Hurst exponent of {len(noise)} simulated years {refitted:.3f}")
assert abs(refitted - hurst) < 0.03
