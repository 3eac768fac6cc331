"""A Gaussian random field by circulant embedding."""

import matplotlib.pyplot as plt
import numpy as np

import structured_ops as so

n, length = 256, 8.0
# On a torus twice the size, distances within the n x n corner are the ordinary ones.
lags = np.minimum(np.arange(2 * n), np.arange(2 * n, 0, -1))
covariance = so.MultilevelCirculant(np.exp(-np.hypot(lags[:, None], lags) / length))
root = covariance.sqrtm()
assert root.dtype == np.float64  # real, so the embedding is a valid covariance

noise = np.random.default_rng(0).normal(size=(covariance.n, 20))
fields = (root @ noise).reshape(2 * n, 2 * n, -1)[:n, :n]
distances = np.arange(40)
measured = [np.mean(fields[: n - d] * fields[d:]) for d in distances]
np.testing.assert_allclose(measured, np.exp(-distances / length), atol=0.05)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
figure.colorbar(left.imshow(fields[..., 0], cmap="RdBu_r", vmin=-4, vmax=4))
left.set(title="one sample", xticks=[], yticks=[])
right.plot(distances, np.exp(-distances / length), label="model")
right.plot(distances, measured, ".", label="20 samples")
right.set(xlabel="distance", ylabel="covariance")
right.legend()
plt.show()
