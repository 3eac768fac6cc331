"""Pictures of an operator's pattern and spectrum. They need the ``plot`` extra."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._arrays import Array, Indices, checks, to_numpy
from ._operator.operator import StructuredOperator

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError("plots need Matplotlib; install the extra structured_ops[plot]") from error

__all__ = ["overview", "pattern", "spectrum"]


def pattern(op: StructuredOperator, ax: Axes | None = None, *, max_size: int = 64) -> Axes:
    """Draw the entries: their values if they are real, and their moduli if not.

    Parameters
    ----------
    op : StructuredOperator
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new figure.
    max_size : int, optional
        A longer axis is shown by its two ends, with a dashed line for what is left out.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _require_one_matrix(op)
    half = checks.integer("max_size", max_size, minimum=2) // 2
    ax = ax or plt.subplots()[1]
    rows, columns = (_ends(size, half) for size in op.shape)
    entries = _submatrix(op, rows, columns)
    entries = np.abs(entries) if np.iscomplexobj(entries) else entries
    largest = np.abs(entries).max() or 1
    image = ax.imshow(entries, cmap="RdBu_r", vmin=-largest, vmax=largest, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, shrink=0.8)
    for axis, line, kept in ((ax.yaxis, ax.axhline, rows), (ax.xaxis, ax.axvline, columns)):
        axis.set_ticks([0, len(kept) - 1], ["0", str(kept[-1])])
        if len(kept) <= kept[-1]:
            line(half - 0.5, color="gray", linestyle="--", linewidth=1)
    ax.set_title(op._name)
    return ax


def spectrum(op: StructuredOperator, ax: Axes | None = None, *, resolution: int = 500) -> Axes:
    """Draw the eigenvalues in the complex plane.

    Parameters
    ----------
    op : StructuredOperator
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new figure.
    resolution : int, optional
        Of the eigenvalues in one cell of a grid this fine, one is drawn. So a large spectrum is
        quick to draw, and keeps its outliers.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _require_one_matrix(op)
    cells = checks.integer("resolution", resolution, minimum=1)
    ax = ax or plt.subplots()[1]
    w = to_numpy(op.eigvals())
    extent = max(np.ptp(w.real), np.ptp(w.imag)) or 1
    x, y = (np.rint((part - part.min()) / extent * cells).astype(int) for part in (w.real, w.imag))
    w = w[np.unique(x * (cells + 1) + y, return_index=True)[1]]
    ax.scatter(w.real, w.imag, s=16 if len(w) < 100 else 4, linewidths=0)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel="real part", ylabel="imaginary part", title="eigenvalues")
    ax.grid(alpha=0.3)
    return ax


def overview(op: StructuredOperator) -> Figure:
    """Draw `pattern` and `spectrum` side by side, and return the figure.

    Examples
    --------
    >>> from structured_ops import plot
    >>> figure = plot.overview(so.TridiagCirculant(-1, 4, -1.5, 10**6))
    """
    _require_one_matrix(op)
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(8, 3), layout="constrained", gridspec_kw={"wspace": 0.1}
    )
    pattern(op, left)
    spectrum(op, right)
    return figure


def _require_one_matrix(op: StructuredOperator) -> None:
    if op.ndim > 2:
        raise ValueError(f"op must be one matrix, got a batch of shape {op.shape}; plot op[i]")


def _ends(size: int, half: int) -> Indices:
    return np.arange(size) if size <= 2 * half + 1 else np.r_[:half, size - half : size]


def _submatrix(op: Any, rows: Indices, columns: Indices) -> Array:
    if not op._supplies("_entries"):  # each column costs a product, so take one at a time
        return np.stack([to_numpy(op[rows, j]) for j in columns], axis=1)
    return to_numpy(op[rows[:, None], columns])
