"""Deblurring an image by Tikhonov regularisation."""

import matplotlib.pyplot as plt
import numpy as np

import structured_ops as so

n = 256
y, x = np.mgrid[-1 : 1 : n * 1j, -1 : 1 : n * 1j]
image = (np.cos(12 * np.arctan2(y, x)) > 0) * (np.hypot(x, y) < 0.9) * 1.0
disc = np.hypot(*np.mgrid[-7:8, -7:8]) <= 7  # an out-of-focus lens

blur = so.MultilevelCirculant.from_stencil(disc / disc.sum(), image.shape)
observed = blur @ image.ravel() + np.random.default_rng(0).normal(0, 0.002, image.size)
restored = (blur.T @ blur + 2e-4 * so.Identity(image.size)).solve(blur.T @ observed)
before, after = (np.linalg.norm(v - image.ravel()) for v in (observed, restored))
assert after < before / 2

figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
panels = {"original": image, "blurred, with noise": observed, "restored": restored}
for ax, (title, pixels) in zip(axes, panels.items(), strict=True):
    ax.imshow(pixels.reshape(n, n), cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
