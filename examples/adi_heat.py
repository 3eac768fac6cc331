"""Heat in a channel by alternating directions: periodic along it, with cold walls across it."""

import matplotlib.pyplot as plt
import numpy as np

import structured_ops as so

ny, nx, steps, dt = 95, 192, 100, 1e-4
x, dx = np.linspace(0, 2, nx, endpoint=False, retstep=True)
nodes = (1 + np.sin(np.linspace(-1.2, 1.2, ny + 2)) / np.sin(1.2)) / 2  # closer near the walls
y, gaps = nodes[1:-1], np.diff(nodes)

below, above = 2 / (gaps[:-1] + gaps[1:]) / [gaps[:-1], gaps[1:]]
Dyy = so.Tridiagonal(below, -below - above, above)
Dxx = so.TridiagCirculant(1, -2, 1, nx) / dx**2
explicit_y, implicit_y = so.Identity(ny) + dt / 2 * Dyy, so.Identity(ny) - dt / 2 * Dyy
explicit_x, implicit_x = so.Identity(nx) + dt / 2 * Dxx, so.Identity(nx) - dt / 2 * Dxx


def march(start):
    """Peaceman and Rachford's scheme, in two arrays."""
    u, half = start.copy(), np.empty_like(start)
    for _ in range(steps):
        explicit_y.apply(u, axis=0, out=half)
        implicit_x.solve(half, axis=1, out=half)
        explicit_x.apply(half, axis=1, out=u)
        implicit_y.solve(u, axis=0, out=u)
    return u


mode = np.outer(np.sin(np.pi * y), np.cos(2 * np.pi * x))
assert np.abs(march(mode) - np.exp(-5 * np.pi**2 * dt * steps) * mode).max() < 1e-3

spots = [(0.12, 0.5), (0.9, 0.2), (1.3, 0.65)]
start = sum(np.hypot(x - a, y[:, None] - b) < 0.12 for a, b in spots).astype(float)
figure, axes = plt.subplots(1, 2, figsize=(9, 2.3), layout="constrained")
for ax, field, time in zip(axes, (start, march(start)), (0, steps * dt), strict=True):
    figure.colorbar(ax.pcolormesh(x, y, field, cmap="inferno"))
    ax.set(title=f"t = {time:g}", aspect="equal", xticks=[], yticks=[])
plt.show()
