"""Least squares with a rectangular Toeplitz matrix, by preconditioned conjugate gradients.

A tall matrix B is the middle rows of a full convolution C with all of its diagonals. So B.H B is
C.H C, the Toeplitz matrix of their autocorrelation, less the rows at the two ends. The inverse of
that leaves a step or two for a full convolution, and few for a long record. If B has so few columns
that B.H B takes no more room than some vectors, it is itself the preconditioner.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np
import scipy

from ..._arrays import Array, Plan, Space
from ..._arrays.numerics import unit_of
from ..._kernels.convolution import linear_convolver
from ..._kernels.fourier import fast_length, fft, padded
from ..._operator.fallbacks import SMALL_ORDER
from .solver import ToeplitzSolver, toeplitz_multiplier

_GOAL, _ACCEPTED = 4, 1024  # the relative gradient that is sought, and that is returned, in eps
_SHIFTS = (1e-13, 1e-10, 1e-7)  # that are tried in turn, to keep the preconditioner definite
_MOST_VECTORS = 8  # whose room B.H B may take
_TRIAL_ITERATIONS, _MOST_ITERATIONS = 300, 3000
_RECOVERED = 1e-3  # the largest error in a vector of standard normal entries


class LeastSquares:
    """For a matrix given by its diagonals, as a double-precision NumPy array.

    B is the matrix if it is tall, and its adjoint if not. Either problem is then
    (B.H B + damp**2) z = B.H b + c, and has the residual r = b - B z.
    """

    def __init__(self, diagonals: Array, shape: tuple[int, int], damp: float) -> None:
        self._unit = float(unit_of(np.append(diagonals, damp)))
        self._is_tall, self._space = shape[0] >= shape[1], Space.of(diagonals)
        t = (diagonals if self._is_tall else diagonals[::-1].conj()) / self._unit
        m, n = self._shape = max(shape), min(shape)
        self._multiply = toeplitz_multiplier(t, (m, n), self._space)
        self._adjoint = toeplitz_multiplier(t[::-1].conj(), (n, m), self._space)
        self._damp = damp / self._unit
        self._norm = math.hypot(np.abs(fft(padded(t, fast_length(len(t))))).max(), self._damp)
        shifts = [max(self._damp**2, shift * self._norm**2) for shift in _SHIFTS]
        is_narrow = n <= SMALL_ORDER or n * n <= _MOST_VECTORS * m
        invert = self._inverse_of_gram if is_narrow else self._inverse_of_autocorrelation
        self._precondition = invert(t, shifts) or np.copy

    def _inverse_of_gram(self, t: Array, shifts: list[float]) -> Plan | None:
        """Along a diagonal of B.H B, a sum gains a term at one end and loses one at the other."""
        m, n = self._shape
        gained, lost = t[: n - 1][::-1], t[m:][::-1]
        gram = self._space.zeros(n, n)
        gram[0] = self._adjoint(t[n - 1 :]).conj()
        for j in range(n - 1):
            change = gained[j].conj() * gained[j:] - lost[j].conj() * lost[j:]
            gram[j + 1, j + 1 :] = gram[j, j:-1] + change
        diagonal = gram.diagonal().real.copy()
        for shift in shifts:
            np.fill_diagonal(gram, diagonal + shift)
            with suppress(np.linalg.LinAlgError):
                factor = scipy.linalg.cho_factor(gram, check_finite=False)
                return partial(scipy.linalg.cho_solve, factor, check_finite=False)
        return None

    def _inverse_of_autocorrelation(self, t: Array, shifts: list[float]) -> Plan | None:
        n, middle = self._shape[1], len(t) - 1
        lags = slice(middle, middle + n)
        column = linear_convolver(t[::-1].conj(), len(t) + n, self._space, lags)(t)
        for shift in shifts:
            column[0] = np.vdot(t, t).real + shift
            solver = ToeplitzSolver(np.concatenate([column[:0:-1].conj(), column]))
            if (plan := solver.definite_preconditioner()) is not None:
                return plan
        return None

    @np.errstate(all="ignore")
    def is_reliable(self) -> bool:
        """Whether it soon recovers a random vector.

        Where the solution is not unique it does not, and nor would it find the one of least norm.
        """
        known = self._space.asarray(np.random.default_rng(0).standard_normal(self._shape[1]))
        steps = islice(self._steps(self._multiply(known), self._damp**2 * known), _TRIAL_ITERATIONS)
        return any(np.linalg.norm(z - known) <= _RECOVERED for z, _ in steps)

    @np.errstate(all="ignore")
    def solve(self, b: Array) -> Array:
        (m, n), zeros = self._shape, self._space.zeros
        if b.ndim == 2:
            x = zeros(n if self._is_tall else m, b.shape[1])
            for j, side in enumerate(b.T):
                x[:, j] = self.solve(side)
            return x
        if not np.isfinite(b).all():
            return np.full(n if self._is_tall else m, np.nan, b.dtype)
        unit = unit_of(b)
        b, c = (b / unit, zeros(n)) if self._is_tall else (zeros(m), b / unit)
        *_, (z, residual) = islice(self._steps(b, c), _MOST_ITERATIONS)
        if self._is_tall:  # the residual that was carried along may have drifted
            residual = b - self._multiply(z)
        size = self._norm * np.linalg.norm(z) * self._is_tall + np.linalg.norm(residual)
        allowed = _ACCEPTED * self._space.eps * (self._norm * size + np.linalg.norm(c))
        if not np.linalg.norm(self._gradient(c, z, residual)) <= allowed:
            raise np.linalg.LinAlgError(
                "lstsq did not converge for this matrix, which is too ill conditioned. Give a "
                "larger damp, or use pinv(), which takes the dense matrix"
            )
        return (z if self._is_tall else -residual) * (unit / self._unit)

    def _gradient(self, c: Array, z: Array, residual: Array) -> Array:
        return self._adjoint(residual) + c - self._damp**2 * z

    def _steps(self, b: Array, c: Array) -> Iterator[tuple[Array, Array]]:
        """z and r, updated in place. Carrying r avoids the square of the condition number."""
        norm, goal = np.linalg.norm, _GOAL * self._space.eps
        z, direction, residual, previous = np.zeros_like(c), np.zeros_like(c), b.copy(), math.inf
        b_size, c_size = norm(b), norm(c)
        while True:
            yield z, residual
            gradient = self._gradient(c, z, residual)
            if not norm(gradient) > goal * (self._norm * norm(residual) + c_size):
                break
            step = self._precondition(gradient)
            energy = float(np.real(np.vdot(gradient, step)))  # about the squared error in B z
            if not energy > (self._space.eps * b_size) ** 2:
                break
            direction = step + energy / previous * direction
            image, previous = self._multiply(direction), energy
            # The exact minimum along the line, so that rounding errors cannot make it diverge.
            length = np.vdot(direction, gradient) / (
                norm(image) ** 2 + (self._damp * norm(direction)) ** 2
            )
            z += length * direction
            residual -= length * image


def least_squares_plan(diagonals: Array, shape: tuple[int, int], damp: float) -> Plan | None:
    """None if the matrix is short of full rank and undamped, or the preconditioner is poor."""
    if not diagonals.any():
        return None
    problem = LeastSquares(diagonals, shape, damp)
    return problem.solve if problem.is_reliable() else None
