"""Poisson's equation on a doubly periodic square."""

import matplotlib.pyplot as plt
import numpy as np

import structured_ops as so

n = 512
y, x = np.mgrid[:n, :n] * 2 * np.pi / n
exact = np.exp(np.sin(x) + np.cos(2 * y))
source = exact * (np.cos(x) ** 2 - np.sin(x) + 4 * np.sin(2 * y) ** 2 - 4 * np.cos(2 * y))

second_difference = so.TridiagCirculant(1, -2, 1, n) * (n / (2 * np.pi)) ** 2
laplacian = so.kronsum(second_difference, second_difference)
# Constants are its null space, so the pseudoinverse gives the solution with mean zero.
solution = (laplacian.pinv() @ source.ravel()).reshape(n, n)
error = solution - (exact - exact.mean())
assert np.abs(error).max() < 1e-3

figure, axes = plt.subplots(1, 3, figsize=(9, 2.6), layout="constrained")
for ax, field, title in zip(
    axes, (source, solution, error), ("source", "solution", "error"), strict=True
):
    figure.colorbar(ax.imshow(field, origin="lower"))
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
