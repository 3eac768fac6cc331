"""The pressure step of a channel flow: make a velocity field free of divergence.

The grid is staggered, periodic along x and z, and stretched towards the walls in y.
"""

import numpy as np

import structured_ops as so

nx, ny, nz = grid = (64, 48, 32)
dx, dz = 4 * np.pi / nx, 2 * np.pi / nz
faces = np.tanh(2 * np.linspace(-1, 1, ny + 1)) / np.tanh(2)
heights, gaps = np.diff(faces), np.diff((faces[1:] + faces[:-1]) / 2)

conductance = np.pad(1 / gaps, 1)  # nothing flows through the walls
lower, upper = conductance[:-1] / heights, conductance[1:] / heights
laplacian = so.kronsum(
    so.TridiagCirculant(1, -2, 1, nx) / dx**2,
    so.Tridiagonal(lower, -lower - upper, upper),
    so.TridiagCirculant(1, -2, 1, nz) / dz**2,
)


def divergence(u, v, w):
    across = np.diff(np.pad(v, [(0, 0), (1, 1), (0, 0)]), axis=1) / heights[:, None]
    return (np.roll(u, -1, 0) - u) / dx + across + (np.roll(w, -1, 2) - w) / dz


rng = np.random.default_rng(0)
u, v, w = (rng.normal(size=shape) for shape in [grid, (nx, ny - 1, nz), grid])
before = divergence(u, v, w)

# The pressure is fixed only up to a constant, and lstsq picks the one with mean zero.
pressure = laplacian.lstsq(before.ravel()).reshape(grid)
u -= (pressure - np.roll(pressure, 1, 0)) / dx
v -= np.diff(pressure, axis=1) / gaps[:, None]
w -= (pressure - np.roll(pressure, 1, 2)) / dz

left = np.abs(divergence(u, v, w)).max() / np.abs(before).max()
print(f"the divergence falls to {left:.0e} of what it was")
assert left < 1e-12 and abs(pressure.mean()) < 1e-12
