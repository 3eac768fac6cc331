"""Gaussian process regression on a 1000 x 1000 grid: a covariance of a million by a million."""

import matplotlib.pyplot as plt
import numpy as np

import structured_ops as so

n, noise = 1000, 0.5
noise_covariance = noise**2 * so.Identity(n * n)


def covariance(length):
    along_one_axis = so.Toeplitz(np.exp(-0.5 * (np.arange(n) / length) ** 2))
    return so.kron(along_one_axis, along_one_axis)


rng = np.random.default_rng(0)
prior = covariance(60)
field = prior.sqrtm() @ rng.normal(size=n * n)
observed = field + noise * rng.normal(size=n * n)


def log_likelihood(prior):
    total = prior + noise_covariance
    return -(observed @ total.solve(observed) + total.slogdet().logabsdet) / 2


assert log_likelihood(prior) > log_likelihood(covariance(80))
mean = prior @ (prior + noise_covariance).solve(observed)
assert np.std(mean - field) < noise / 20

figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
panels = {"a sample of the prior": field, "observed": observed, "posterior mean": mean}
for ax, (title, values) in zip(axes, panels.items(), strict=True):
    ax.imshow(values.reshape(n, n), vmin=-3, vmax=3, cmap="RdBu_r", interpolation="nearest")
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
