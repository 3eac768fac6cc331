"""The q-row circulant in the block Fourier basis.

With r = n / q and shift = q g, cut the rows into q x q blocks A[v], and let M[h] be the sum of
A[v] exp(2j pi v h / r). The matrix sends frequency h to frequency g h (mod r) by M[h].
"""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np

from ..._algebra.function import MatrixFunction
from ..._algebra.stepped import taylor_plan
from ..._arrays import Array, Indices, Plan, Scalar, Space, conjugate, namespace
from ..._arrays.limits import check_dense, warn_dense
from ..._arrays.numerics import log_product, negligible, nonzero
from ..._kernels.convolution import block_convolver, convolver
from ..._kernels.fourier import fft, ifft, padded
from ..._operator.fallbacks import are_close
from ..._operator.functions import Function
from ..._operator.operator import StructuredOperator
from ..._operator.planning import (
    SOLVE,
    planned,
)
from .cycles import cycle_eigenvalues, cycles, cyclic_matrices
from .modes import Modes, is_long

_WELL_CONDITIONED = 32  # up to this condition number, a product with the inverse is a stable solve


class BlockSpectral(StructuredOperator):
    def __init__(self, space: Space, rows: Array, shift: int) -> None:
        self._rows, (self._q, n) = rows, rows.shape
        super().__init__(space, (n, n))
        self._r = n // self._q
        self._step_size = shift % n if self._r > 1 else 0
        self._g: int | None = None if self._step_size % self._q else self._step_size // self._q
        self._width = 1 if self._g is None else self._q  # of the blocks that the rows are cut into
        self._permutes_frequencies = self._g is not None and math.gcd(self._g, self._r) == 1

    @classmethod
    def _from_block_row(cls, blocks: Array, shift: int, space: Space) -> Self:
        xp = namespace(blocks)
        rows = xp.reshape(xp.permute_dims(blocks, (1, 0, 2)), (blocks.shape[1], -1))
        return cls._family(rows, shift, dtype=space)

    def _with_symbol(self, symbol: Array, space: Space) -> Self:
        return self._from_block_row(
            space.working.narrow(fft(symbol)) / self._r, self._step_size, space
        )

    def _symbol(self) -> Array:
        """M, for blocks of `_width` columns."""

        def compute() -> Array:
            self._reserve(4 * self._q)
            space = self._space.working.complex
            cut = space.xp.reshape(space.asarray(self._rows), (self._q, -1, self._width))
            return cut.shape[1] * ifft(space.xp.permute_dims(cut, (1, 0, 2)))

        return self._cached("symbol", compute)

    def _samples(self) -> Indices:
        """Where each block of rows starts, in blocks of columns."""
        return np.arange(self._r) * self._step_size % self.shape[0] // self._width

    def _cycles(self) -> list[Indices]:
        return self._cached("cycles", lambda: cycles(self._g or 0, self._r))

    def _supplies(self, hook: str) -> bool:
        if hook in (SOLVE, "_transposed"):
            return self._permutes_frequencies
        is_spectral = hook in ("_eigenvalues", "_singular_values", "_pseudoinverse")
        return self._g is not None if is_spectral else super()._supplies(hook)

    @property
    def _rtol(self) -> float:
        return self._transform_rtol

    # Solves and singular values

    @planned
    def _solve(self, space: Space) -> Plan:
        if not self._permutes_frequencies:
            return super()._solve.plan(space)
        self._reserve(10 * self._q, space)
        solve = self._block_solver(space.working.complex.asarray(self._symbol()), space)
        places = np.arange(self._r) * pow(self._g or 0, -1, self._r) % self._r

        def apply(b: Array) -> Array:
            blocks = space.xp.reshape(b, (self._r, self._q, -1))
            return space.xp.reshape(
                solve(blocks if self._g == 1 else space.take(blocks, places)), b.shape
            )

        return apply

    def _block_solver(self, symbol: Array, space: Space) -> Plan:
        if self._q == 1:
            scalar = convolver(symbol[:, 0, 0], space, inverted=True)
            return lambda b: scalar(b[:, 0, :])[:, None, :]
        if not space.is_numpy:
            return block_convolver([symbol], space, solve=True)
        sizes = self._singular_spectrum()
        if sizes.max() <= _WELL_CONDITIONED * sizes.min():
            return block_convolver([np.linalg.inv(symbol)], space)
        left, sizes, right = np.linalg.svd(symbol)
        return block_convolver([left.conj().mT, right.conj().mT / sizes[:, None, :]], space)

    def _wide_blocks(self) -> Array:
        """The M[h] side by side, for the gcd(g, r) frequencies that share each image."""
        xp, q, merged = self._space.xp, self._q, math.gcd(self._g or 0, self._r)
        grouped = xp.reshape(self._symbol(), (merged, -1, q, q))
        return xp.reshape(xp.permute_dims(grouped, (1, 2, 0, 3)), (-1, q, merged * q))

    def _singular_values(self) -> Array:
        if self._g is None:
            return super()._singular_values()
        xp, blocks = self._space.xp, self._wide_blocks()
        sizes = xp.abs(blocks) if blocks.shape[2] == 1 else xp.linalg.svdvals(blocks)
        return padded(xp.reshape(sizes, (-1,)), self.shape[0])

    def _pseudoinverse(self, rtol: float) -> StructuredOperator | None:
        if self._g is None:
            return None
        xp, q = self._space.xp, self._q
        left, sizes, right = xp.linalg.svd(self._wide_blocks(), full_matrices=False)
        weights = xp.where(negligible(sizes, rtol), xp.zeros_like(sizes), 1 / nonzero(sizes))
        # The adjoint of the pseudoinverse has this operator's own shift.
        grouped = xp.reshape((left * weights[:, None, :]) @ right, (left.shape[0], q, -1, q))
        symbol = xp.reshape(xp.permute_dims(grouped, (2, 0, 1, 3)), (-1, q, q))
        return self._with_symbol(symbol, self._space).H

    def _inverse(self) -> StructuredOperator:
        xp, symbol = self._space.xp, self._symbol()
        inverses = 1 / symbol if self._q == 1 else xp.linalg.inv(symbol)
        return self._with_symbol(conjugate(xp.matrix_transpose(inverses)), self._space).H

    def _slogdet(self) -> tuple[Scalar, Scalar]:
        if self._g is None:
            return super()._slogdet()
        if not self._permutes_frequencies:
            return 0.0, -math.inf
        xp, symbol = self._space.xp, self._symbol()
        swaps = self._q * (self._r - sum(len(group) for group in self._cycles()))
        if self._q == 1:
            sign, logarithm = log_product(symbol)
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                signs, logarithms = xp.linalg.slogdet(symbol)
            sign, logarithm = log_product(signs)[0], xp.sum(logarithms)
        return (-sign if swaps % 2 else sign), logarithm

    # Eigenvalues and functions

    def _eigenvalues(self) -> Array:
        if self._g is None:
            return super()._eigenvalues()
        self._reserve(12 * self._q)
        space, parts = self._space.working.complex, []
        for group in self._cycles():
            blocks = space.take(self._symbol(), group)
            values = cycle_eigenvalues(blocks)
            if values is None:
                size = group.shape[1] * self._q
                check_dense((len(group), size, size), space.dtype.itemsize)
                warn_dense("the eigenvalues of a long cycle", self._name, (size, size))
                values = space.xp.linalg.eigvals(cyclic_matrices(blocks))
            parts.append(space.xp.reshape(values, (-1,)))
        return padded(space.xp.concat(parts), self.shape[0])

    def _is_normal(self) -> bool:
        if not self._permutes_frequencies or self._tracked:
            return False
        return bool(self._cached("symbol is hermitian", self._is_hermitian))

    def _is_hermitian(self) -> bool | None:
        """The adjoint sends frequency g h back to h, by the adjoint of M[h]."""
        if not self._permutes_frequencies:
            return None
        space, symbol, images = self._space.working.complex, self._symbol(), self._samples()
        returns = space.mask(images[images] == np.arange(self._r))[:, None, None]
        adjoints = conjugate(space.xp.matrix_transpose(space.take(symbol, images)))
        return are_close(symbol, returns * adjoints, 8 * self._rtol)

    def _has_long_cycle(self) -> bool:
        return is_long(self._cycles()[-1].shape[1], self._q)

    def _modes(self) -> Modes | None:
        if not self._permutes_frequencies:
            return None
        if self._has_long_cycle() and (self._is_normal() or not self._space.is_numpy):
            return None
        real = not self._space.is_complex
        return self._cached(
            "modes", lambda: Modes(self._symbol(), self._cycles(), self._is_normal(), real)
        )

    def _eigenvectors(self) -> tuple[Plan, Plan] | Array:
        modes = self._modes()
        return (modes and modes.eigenvector_plans(self._spectrum())) or super()._eigenvectors()

    def _has_functions(self) -> bool:
        if not self._permutes_frequencies or self._has_long_cycle():
            return False
        modes: Any = self._modes()
        return bool(self._cached("tame", modes.is_well_conditioned))

    def _spectral_product(self, values: Array, space: Space, transposed: bool) -> Plan:
        modes: Any = self._modes()
        return modes.function_plan(self._spectrum(), values, transposed)

    def _function_plan(self, f: Function, hook: str, space: Space) -> Plan | None:
        if f.action != "expm" or self._g is None or not self._space.is_numpy:
            return None
        return taylor_plan(self, float(self._singular_range()[1]), 0, hook, space)

    def _function(self, f: Function) -> StructuredOperator | None:
        """A function of a block circulant is the block circulant of the functions."""
        if self._g is None:
            return None
        if (self._g - 1) % self._r:
            is_lazy = f.action == "expm" and self._space.is_numpy
            return MatrixFunction([self], self._space, f) if is_lazy else None
        if f.action == "expm" and not self._space.is_numpy:  # differentiable everywhere
            return self._with_symbol(f.dense(self._symbol()), self._space)
        modes: Any = self._modes()
        if self._has_functions():
            (symbol,) = modes.function_blocks(f.values)
        elif self._space.is_numpy and f.action != "funm":
            symbol = np.stack([f.dense(block) for block in self._symbol()])
        else:
            return None
        return self._with_symbol(symbol, f.result_space(self._space, self._spectrum))
