"""What every operator that is made of others shares.

A node is applied in the first of four ways that it has: by `_lines` along one axis of its grid, by
`_steps` through its operands, through an eigenbasis that they share, or by one of the `solvers`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import Any, Self

from .._arrays import EXACT, Array, Indices, Plan, Scalar, Space
from .._arrays.numerics import is_zero, refine
from .._kernels.plans import in_space_of
from .._kernels.waves import in_wave_order, wave_product
from .._operator import fallbacks
from .._operator.axes import on_lazy_grid
from .._operator.determinant import irreducible_factors
from .._operator.hooks import Factor
from .._operator.operands import apply_lazily
from .._operator.operator import StructuredOperator
from .._operator.planning import (
    PRODUCT,
    SOLVE,
    TRANSPOSED_PRODUCT,
    TRANSPOSED_SOLVE,
    flipped,
    is_inverted,
    is_transposed,
    planned,
)
from .._operator.tree import Call
from . import diagonalised
from .program import Apply, Step, compiled
from .separable import Lines
from .solvers.choice import Solver, general_solver
from .solvers.krylov import Krylov

MOST_PASSES = 32  # over the operand; more than this, and a change of basis is cheaper
_LARGEST_LINE_CONDITION = 1e7


class Node(StructuredOperator, defaults=("_entries", "_eigenvalues", "_combined_spectrum")):
    _action = ""  # the public operation that makes it

    def __init__(self, operands: Sequence[Any], space: Space, **parameters: Any) -> None:
        self._subtrees = tuple(operands)
        self._start(space, self._shape_from_operands())
        if parameters:
            self._hold(**parameters)
        for op in operands:
            self._tracked |= op._tracked
            self._tree_size += op._tree_size
            if len(op._grid_shape) > len(self._grid_shape) and op.shape[1] == self.shape[1]:
                self._grid_shape = op._grid_shape
        self._tree_weight = sum(op._tree_weight for op in operands) or 1

    def _shape_from_operands(self) -> tuple[int, int]:
        return self._subtrees[0].shape[0], self._subtrees[-1].shape[1]

    def _with_operands(self, operands: Sequence[Any]) -> Self:
        return type(self)(operands, self._space, **self._parameters)

    def _call(self) -> Call:
        return Call(self._action, (), {})

    def _supplies(self, hook: str) -> bool:
        if hook == "_eigenvalues" and (basis := self._eigenbasis()) is not self:
            return basis._supplies(hook)
        if hook == "_singular_values" and self._is_normal():
            return True
        if is_transposed(hook):
            return all(op._supplies(hook) or op._supplies("_transposed") for op in self._subtrees)
        if hook in ("_entries", "_singular_values"):
            return hook in self._defined and all(op._supplies(hook) for op in self._subtrees)
        return hook != "_transposed" and hook in self._defined

    # Products and solves

    def _steps(self, hook: str, space: Space) -> Sequence[Step] | None:
        """How one of the four linear maps is made of those of the operands."""
        return None

    def _lines(self) -> Lines | None:
        """For a Kronecker sum with waves along all axes but one, and for its shifts."""
        return None

    def _best_lines(self, hook: str, space: Space) -> Lines | None:
        """Where transforms alone could solve, lines are faster, but lose digits as LU does."""
        if not (is_inverted(hook) and space.is_numpy) or (lines := self._lines()) is None:
            return None
        if not diagonalised.has_values(self):
            return lines
        smallest, largest = diagonalised.size_range(self)
        return lines if largest < _LARGEST_LINE_CONDITION * smallest else None

    def _is_direct(self, hook: str, space: Space) -> bool:
        if self._best_lines(hook, space) is not None:
            return True
        if self._tree_weight > MOST_PASSES or (steps := self._steps(hook, space)) is None:
            return False
        return all(s.op._is_direct(s.hook, space) for s in steps if isinstance(s, Apply))

    def _best_steps(self, hook: str, space: Space) -> Sequence[Step] | None:
        if self._is_direct(hook, space):
            return self._steps(hook, space)
        basis = self._eigenbasis()
        is_spectral = basis._has_functions() and not basis._has_graded_eigenvectors()
        return None if is_spectral else self._steps(hook, space)

    def _new_plan(self, hook: str, space: Space) -> Plan:
        if (lines := self._best_lines(hook, space)) is not None:
            self._reserve(4, space)
            return lines.solver(space, is_transposed(hook))
        if (steps := self._best_steps(hook, space)) is not None:
            return compiled(steps, space, partial(_expanded, space), partial(_planned, space))
        if self._eigenbasis()._has_functions():
            return self._spectral_plan(hook, space)
        return self._whole_plan(hook, space)

    @planned
    def _product(self, space: Space) -> Plan:
        return self._new_plan(PRODUCT, space)

    @planned
    def _transposed_product(self, space: Space) -> Plan:
        return self._new_plan(TRANSPOSED_PRODUCT, space)

    @planned
    def _solve(self, space: Space) -> Plan:
        return self._new_plan(SOLVE, space)

    @planned
    def _transposed_solve(self, space: Space) -> Plan:
        return self._new_plan(TRANSPOSED_SOLVE, space)

    def _spectral_plan(self, hook: str, space: Space) -> Plan:
        basis, values = self._eigenbasis(), self._spectrum()
        if (waves := basis._waves()) is not None:
            weights = in_wave_order(1 / values if is_inverted(hook) else values, waves)
            return wave_product(weights, waves, space, is_transposed(hook))
        wide = space if basis._has_real_eigenvectors() else space.complex
        weights = wide.working.narrow(1 / values if is_inverted(hook) else values)
        inner = basis._spectral_product(weights, wide, is_transposed(hook))

        def plan(x: Array) -> Array:
            return space.narrow(inner(wide.asarray(x)))

        forward = flipped(hook, invert=True)
        if not is_inverted(hook) or not self._is_direct(forward, space):
            return plan
        if space.is_numpy and basis._has_graded_eigenvectors():
            return self._checked_solve(hook, space, plan)
        if self._is_normal():
            return plan
        # Eigenvectors that are not orthogonal amplify rounding errors.
        multiply, norm = self._plan(forward, space), fallbacks.estimated_norm(self) or 1
        return lambda b: refine(plan, multiply, b, norm, 2)[0]

    def _checked_solve(self, hook: str, space: Space, plan: Plan) -> Plan:
        own = self._space.working
        if hook == TRANSPOSED_SOLVE:
            return self.T._plan(SOLVE, space)
        if space.dtype != own.dtype:
            return in_space_of(self._plan(SOLVE, own), own, space)
        return Krylov(self, plan).plan(space)

    def _whole_plan(self, hook: str, space: Space) -> Plan:
        """A solve that has no steps."""
        if hook == SOLVE:
            return self._solver().plan(space)
        if (transpose := self._transposed()) is not None:
            return transpose._plan(SOLVE, space)
        adjoint: Any = self.T
        return adjoint._solver().plan(space)

    def _solver(self) -> Solver:
        return self._cached("solver", self._new_solver)

    def _new_solver(self) -> Solver:
        return general_solver(self)

    def _chunked(self, hook: str, x: Array) -> Array | None:
        space = Space.of(x)
        if not self._is_direct(hook, Space(space.dtype)) or not (steps := self._steps(hook, space)):
            return None
        return compiled(steps, space, lambda _: None, lambda s: partial(apply_lazily, *s))(x)

    def _chunked_grid(self, hook: str, x: Array) -> Array | None:
        host = Space(x.dtype)
        if (lines := self._best_lines(hook, host)) is not None:
            return diagonalised.through_adjoint(lines.solve_lazily, self, hook, x)
        if not self._is_direct(hook, host) and diagonalised.has_values(self):
            return diagonalised.applied_lazily(self, hook, x)
        if any(op.shape != self.shape for op in self._subtrees) or len(self._grid_shape) == 1:
            return None
        if not (steps := self._steps(hook, space := Space.of(x))):
            return None
        apply = partial(on_lazy_grid, grid=self._grid_shape)
        return compiled(steps, space, lambda _: None, lambda s: partial(apply, *s))(x)

    def _least_squares(self, damp: float, space: Space) -> Plan | None:
        if diagonalised.has_values(self):
            return diagonalised.least_squares(self, damp, space)
        if damp or not space.is_numpy or (lines := self._lines()) is None:
            return None
        self._reserve(8, space)
        return lines.least_squares(lines.singular(self._rtol), self._rtol, space)

    # Entries

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        return self._exact().entries(i, j) if space == EXACT else super()._entries(i, j, space)

    def _diagonal(self, offset: int = 0) -> Array:
        if offset == 0 and not (self._supplies("_entries") or fallbacks.is_sparse(self)):
            basis = self._eigenbasis()
            found = basis._spectral_diagonal(self._spectrum()) if basis._has_functions() else None
            if found is not None:
                return found
        return super()._diagonal(offset)

    def _trace(self) -> Scalar:
        is_cheaper = self._supplies("_eigenvalues") and not fallbacks.is_sparse(self)
        return self._space.xp.sum(self._spectrum() if is_cheaper else self._diagonal())

    # Spectrum

    def _combined_spectrum(self, spectra: Sequence[Array]) -> Array:
        """From the operands' eigenvalues in one basis."""
        raise NotImplementedError

    @cached_property
    def _shared(self) -> tuple[Any, Sequence[Any]] | None:
        """The basis that the operands share, and the operands as functions of it."""
        if "_combined_spectrum" not in self._defined:
            return None
        if any(op.shape[0] != op.shape[1] for op in self._subtrees):
            return None
        if (basis := _common_basis(self._subtrees)) is not None:
            return basis, self._subtrees
        twins = [_with_origins(op) for op in self._subtrees]
        return None if (basis := _common_basis(twins)) is None else (basis, twins)

    def _eigenbasis(self) -> Any:
        return self if self._shared is None else self._shared[0]

    def _eigenvalues(self) -> Array:
        if self._shared is None:
            return super()._eigenvalues()
        (basis, operands), space = self._shared, self._space.working.complex

        def spectrum(op: Any) -> Array:
            if (scalar := op._scalar()) is not None:
                return space.zeros(self.n) + space.scalar(scalar)
            return basis._aligned(space.asarray(op._spectrum()), op._eigenbasis())

        return self._combined_spectrum([spectrum(op) for op in operands])

    def _wave_values(self, block: Sequence[slice]) -> Array | None:
        if self._shared is None or len(block) == 1:
            return None
        space, operands = self._space.working.complex, self._shared[1]
        parts = [
            op._wave_values(block) if op._scalar() is None else op._scalar() for op in operands
        ]
        if any(part is None for part in parts):
            return None
        return self._combined_spectrum([space.asarray(part) for part in parts])

    def _is_normal(self) -> bool:
        return self._shared is not None and self._shared[0]._is_normal()

    def _is_hermitian(self) -> bool | None:
        parts = self._hermitian_parts()
        return (parts is not None and all(op._is_hermitian_by_structure() for op in parts)) or None

    # Singular values and determinant

    @property
    def _rtol(self) -> float:
        is_own = self._shared is not None or self._determinant_factors() is not None
        own = super()._rtol if is_own else self._transform_rtol
        return max([own, *(op._rtol for op in self._subtrees)])

    @property
    def _rank_rtol(self) -> float:
        if self._shared is None or not self._is_normal():
            return super()._rank_rtol
        return max(self._rtol, self._eigenbasis()._rank_rtol)

    def _singular_range(self) -> tuple[Scalar, Scalar]:
        if self._is_normal() and diagonalised.has_values(self):
            return diagonalised.size_range(self)
        return super()._singular_range()

    def _is_singular(self, rtol: float) -> bool | None:
        if _solved_by_factors(self) is not None:
            factors = irreducible_factors(self, _solved_by_factors)
            if any(is_zero(item) for item, _, _ in factors if not hasattr(item, "_space")):
                return True
            ops = [(item, p) for item, p, _ in factors if hasattr(item, "_space")]
            is_settled = rtol <= self._rtol or sum(abs(p) for _, p in ops) == 1
            share = rtol if is_settled else self._rtol
            verdicts = [op._singular_verdict(_share(share, self, op)) for op, _ in ops]
            if is_settled or any(verdicts):
                return any(verdicts) or (None if None in verdicts else False)
        if diagonalised.has_values(self):
            return diagonalised.is_singular(self, rtol)
        if (lines := self._lines()) is not None:
            is_by_rounding = rtol <= self._rtol
            return len(lines.singular(rtol)) > 0 if is_by_rounding else super()._is_singular(rtol)
        if self._is_normal() or self._eigenbasis()._has_functions() or _solved_by_factors(self):
            return super()._is_singular(rtol)
        return self._solver().is_singular(rtol)

    def _slogdet(self) -> tuple[Scalar, Scalar]:
        found = None if self._supplies("_eigenvalues") else self._solver().slogdet()
        return found or super()._slogdet()


def _share(rtol: float, whole: Node, factor: Any) -> float:
    """The threshold for a factor: its own default, if the whole was asked with its default."""
    return factor._rtol if rtol == whole._rtol else rtol


def _solved_by_factors(op: Any) -> list[Factor] | None:
    has_steps = isinstance(op, Node) and op._steps(SOLVE, op._space) is not None
    return op._determinant_factors() if has_steps else None


def _expanded(space: Space, step: Apply) -> Sequence[Step] | None:
    return step.op._best_steps(step.hook, space) if isinstance(step.op, Node) else None


def _planned(space: Space, step: Apply) -> Plan:
    return step.op._plan(step.hook, space)


def _common_basis(operands: Sequence[Any]) -> Any | None:
    bases = [op._eigenbasis() for op in operands if op._scalar() is None] or [
        operands[0]._eigenbasis()
    ]
    return reduce(lambda shared, basis: shared and basis_of_both(shared, basis), bases)


def basis_of_both(a: Any, b: Any) -> Any | None:
    """Either may be the one that knows of the other."""
    return a._common_basis(b) or b._common_basis(a)


def _with_origins(op: Any) -> Any:
    """`op` with each scaled or shifted member of a family written in terms of the original."""
    if not isinstance(op, Node):
        return op._as_function()
    if op._shared is None or op._action == "spectral":
        return op
    return op._with_operands([_with_origins(operand) for operand in op._subtrees])


def quieted(op: Any) -> Any:
    """A copy that takes the dense fallback without the warning."""
    if not isinstance(op, Node) or op._tree_size == 1:
        return op._clone(_dense_is_quiet=True)
    copy = op._clone(_dense_is_quiet=True, _subtrees=tuple(map(quieted, op._subtrees)))
    copy.__dict__.pop("_shared", None)
    return copy
