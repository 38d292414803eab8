"""The generalized Lyapunov equations of a switched system and their solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.energy.modes import Metrics
from pymor_switched.exceptions import GLEError
from pymor_switched.gle.assessment import GLESolution
from pymor_switched.gle.equation import GeneralizedLyapunovEquation
from pymor_switched.gle.side import Side
from pymor_switched.gle.solver import GLESolver
from pymor_switched.gle.stationary import compress
from pymor_switched.gramians.tightening import TIGHTEN_UP_TO_RANK, tightened
from pymor_switched.linalg.arrays import concatenate, random_vector
from pymor_switched.linalg.maps import IDENTITY, Map, as_map, matrix_map
from pymor_switched.models.scenarios import spread
from pymor_switched.simulation.system import System

Task = tuple[int, bool]
"""A reference mode, and whether the equation is the transposed one, for observability."""


class _MapOperator(Operator):
    linear = True

    def __init__(self, map: Map, space: Any) -> None:
        self.map, self.space, self.source, self.range = map, space, space, space

    def apply(self, U: VectorArray, mu: Any = None) -> VectorArray:
        return self.map(U).copy()

    def apply_adjoint(self, V: VectorArray, mu: Any = None) -> VectorArray:
        return self.map.backward(V).copy()


@dataclass
class Equations:
    """The equations of a system. Only what the fields hold travels to the workers of a pool."""

    system: System
    product: Operator | None
    initial_weight: float

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def metrics(self) -> Metrics:
        return Metrics(self.system.pencils, self.product)

    def side(self, j: int, trans: bool) -> Side:
        return Side(self.system.modes[j].pencil, trans, self.metrics.cheap[j])

    def transfer(self, i: int, j: int) -> Map:
        """`E_j E_i^-1`."""
        source, target = self.system.modes[i].pencil, self.system.modes[j].pencil
        return IDENTITY if source.E_op is target.E_op else target.E @ source.velocity

    def own_source(self, j: int, trans: bool) -> VectorArray:
        mode = self.system.modes[j]
        if trans or not self.initial_weight:
            return mode.C if trans else mode.B
        return concatenate([mode.B, mode.pencil.E(mode.x0) * self.initial_weight])

    def source(self, j: int, trans: bool) -> VectorArray:
        """The inputs or outputs of all modes, as seen from mode `j`."""
        parts = [self.own_source(i, trans) for i in range(len(self.system.modes))]
        return compress(concatenate(parts if trans else (self.transfer(i, j)(B) for i, B in enumerate(parts))), 0.0)[0]

    def differences(self, j: int) -> list[Map]:
        """The non-zero `E_j E_i^-1 A_i - A_j`."""
        own, terms = self.system.modes[j].pencil, []
        for i, other in enumerate(self.system.pencils):
            moved = self.transfer(i, j) @ other.A
            if moved is own.A:
                continue
            if moved.matrix is not None and own.matrices is not None and other.matrices is not None:
                matrix = other.matrices[0] - own.matrices[0]
                term = matrix_map(np.asarray(matrix) if isinstance(matrix, np.matrix) else matrix)
            else:
                term = moved - own.A
            if term(random_vector(own.space)).norm()[0]:
                terms.append(term)
        return terms

    def solve(self, task: Task, s: float | None, solver: GLESolver, tighten: bool) -> tuple[VectorArray, GLESolution]:
        """A Gramian's factor, and the solution before tightening. With `s=None`, the mode is taken alone."""
        j, trans = task
        side, pencil = self.side(j, trans), self.system.modes[j].pencil
        terms = self.differences(j) if s else []
        N = [
            pencil.A_op.with_(matrix=np.sqrt(s or 0) * op.matrix)
            if op.matrix is not None and pencil.matrices
            else _MapOperator(op.scaled(np.sqrt(s or 0)), side.space)
            for op in terms
        ]
        B = self.own_source(j, trans) if s is None else self.source(j, trans)
        equation = GeneralizedLyapunovEquation(pencil.A_op, pencil.E_op, N, B, trans)
        equation._side = side
        with blas_threads_for(side.space.dim):
            try:
                solution = solver.solve(equation)
            except GLEError as error:
                remedy = f' With scaling={s:.3g}, pass a smaller scaling.' if N and not error.solution else ''
                raise GLEError(
                    f'{"Observability" if trans else "Reachability"} Gramian of mode {j}: {error}{remedy}',
                    error.solution,
                ) from None
            truncated = solver.tol is not None or solver.rtol is not None
            if tighten and len(solution.Z) and (truncated or len(solution.Z) <= TIGHTEN_UP_TO_RANK):
                return tightened(
                    side,
                    [side.oriented(as_map(op)) for op in N],
                    B,
                    solution.Z,
                    1e-6 if truncated else 3e-4,
                    solver.max_rank,
                ), solution
        return solution.Z, solution

    def solve_all(self, tasks: Sequence[Task], pool: Any, **arguments: Any) -> list[tuple[VectorArray, GLESolution]]:
        if pool is not None:
            return spread(pool, _solve, tasks, equations=self, **arguments)
        return [self.solve(task, **arguments) for task in tasks]


def _solve(task: Task, equations: Equations, **arguments: Any) -> tuple[VectorArray, GLESolution]:
    return equations.solve(task, **arguments)
