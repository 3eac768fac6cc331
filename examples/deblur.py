"""Deblurring a photograph by Tikhonov regularisation, with reflecting and with wrapped edges.

The photograph is the US Navy's portrait of Grace Hopper, from Matplotlib's sample data.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

import structured_ops as so

with cbook.get_sample_data("grace_hopper.jpg") as file:
    scene = plt.imread(file).mean(axis=2) / 255
disc = np.hypot(*np.mgrid[-7:8, -7:8]) <= 7  # an out-of-focus lens
lens = disc / disc.sum()

# The scene goes on past the frame, so no boundary condition is the true one.
frame = np.s_[60:444, 64:448]
image = scene[frame]
observed = so.Convolution(lens, scene.shape).apply(scene, axis=(0, 1))[frame]
observed = observed + np.random.default_rng(0).normal(0, 0.002, image.shape)

panels = {"original": image, "blurred, with noise": observed}
for mode in ("reflect", "wrap"):
    blur = so.Convolution(lens, image.shape, mode)
    panels[f'restored, mode="{mode}"'] = blur.lstsq(observed.ravel(), damp=0.03).reshape(
        image.shape
    )
_, blurred, reflected, wrapped = (np.linalg.norm(pixels - image) for pixels in panels.values())
assert reflected < 0.8 * blurred < wrapped

figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
for ax, (title, pixels) in zip(axes, panels.items(), strict=True):
    ax.imshow(pixels, cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
