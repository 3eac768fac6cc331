"""Conjugate gradients on a Toeplitz system, with and without a circulant preconditioner."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse.linalg import cg

import structured_ops as so

n = 2**15
T, b = so.Toeplitz((1.0 + np.arange(n)) ** -1.1), np.random.default_rng(0).normal(size=n)


def residuals(M):
    norms = [np.linalg.norm(b)]
    cg(T, b, M=M, rtol=1e-12, callback=lambda x: norms.append(np.linalg.norm(b - T @ x)))
    return np.array(norms) / norms[0]


histories = {
    "none": residuals(None),
    "Chan": residuals(T.preconditioner("chan")),
    "Strang": residuals(T.preconditioner("strang")),
}
assert 4 * len(histories["Chan"]) < len(histories["none"])

figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
for (name, history), marker in zip(histories.items(), ".ox", strict=True):
    ax.semilogy(history, marker=marker, label=name)
ax.set(xlabel="iteration", ylabel="relative residual")
ax.legend(title="preconditioner")
plt.show()
