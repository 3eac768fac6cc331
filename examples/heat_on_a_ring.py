"""Heat flow on a ring of a million points by Crank-Nicolson, beside SciPy's sparse LU."""

import time

import numpy as np
from scipy.sparse.linalg import splu

import structured_ops as so

n, steps, mode = 10**6, 100, 500
h = 1 / n
dt = 10 * h**2
start = np.sin(2 * np.pi * mode * h * np.arange(n))
exact = start * np.exp(-((2 * np.pi * mode) ** 2) * dt * steps)

laplacian = so.TridiagCirculant(1, -2, 1, n) / h**2
implicit = so.Identity(n) - dt / 2 * laplacian
explicit = so.Identity(n) + dt / 2 * laplacian


def march(solve, matrix):
    u = start
    for _ in range(steps):
        u = solve(matrix @ u)
    return u


def report(name, run):
    began = time.perf_counter()
    error = np.abs(run() - exact).max()
    seconds = time.perf_counter() - began
    print(f"{name:<42}{seconds:7.3f} s   error {error:.1e}")
    if not error < 1e-6:
        raise SystemExit("this is not the analytic solution")
    return seconds


so.show_config()
print(f"\n{steps} steps of u_t = u_xx on {n:,} points")
ours = report("structured_ops, step by step", lambda: march(implicit.solve, explicit))
report(
    "structured_ops, all steps as one power", lambda: (implicit.inv() @ explicit) ** steps @ start
)
lu, csr = splu(implicit.tosparse().tocsc()), explicit.tosparse()
theirs = report("SciPy, CSR and splu (already factorised)", lambda: march(lu.solve, csr))
print(f"Step by step, structured_ops is {theirs / ours:.0f} times as fast.")
