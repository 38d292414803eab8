"""The generalized Lyapunov equations of a switched system, their scaling and their solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.exceptions import GLEError
from pymor_switched.gle.assessment import GLESolution, Problem
from pymor_switched.gle.certificate import TOO_STRONG, contraction
from pymor_switched.gle.constants import sigma_min_of
from pymor_switched.gle.equation import GeneralizedLyapunovEquation
from pymor_switched.gle.galerkin import polish, solve_by_projection, steps
from pymor_switched.gle.projection import Block, Projection
from pymor_switched.gle.solver import GLESolver
from pymor_switched.gle.stationary import compress
from pymor_switched.linalg.arrays import concatenate, is_numpy, random_vector, spectral_norm
from pymor_switched.linalg.dense import DenseLyapunov
from pymor_switched.linalg.maps import IDENTITY, SMALL, Map, as_map, matrix_map
from pymor_switched.linalg.metric import Side
from pymor_switched.linalg.residual import Residual
from pymor_switched.linalg.spectra import growth_per_step, operator_norm
from pymor_switched.linalg.threads import blas_threads_for
from pymor_switched.models.scenarios import spread
from pymor_switched.models.system import System
from pymor_switched.reductors.metrics import Metrics

Task = tuple[int, bool]
"""A reference mode, and whether the equation is the transposed one, for observability."""

TIGHTEN_UP_TO_RANK = 100
"""An untruncated Gramian of higher rank is not tightened: that would cost more than the Gramian did, to lower a
residual that is near `1e-9` already."""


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
        return IDENTITY if source.E_op is target.E_op else target.E @ source.E_inverse

    def own_source(self, j: int, trans: bool) -> VectorArray:
        mode = self.system.modes[j]
        if trans or not self.initial_weight:
            return mode.C if trans else mode.B
        return concatenate([mode.B, mode.pencil.E(mode.x0) * self.initial_weight])

    def source(self, j: int, trans: bool) -> VectorArray:
        """The inputs or outputs of all modes, as seen from mode `j`."""
        parts = [self.own_source(i, trans) for i in range(len(self.system.modes))]
        return compress(concatenate(parts if trans else (self.transfer(i, j)(B) for i, B in enumerate(parts))), 0.)[0]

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

    def scaling(self, rule: Any, references: Sequence[int]) -> float:
        """The factor `s` by the rule `'auto'` or `'paper'`, for the worst of the reference modes."""
        if not isinstance(rule, str):
            return float(rule)
        if rule == 'paper':
            beta = max(map(self._beta, references))
            return 1 / (2 * beta) if beta else 1.
        rho = max(map(self._contraction, references))
        return 1. if rho <= 0.9 else 1 / (2 * rho)

    def _beta(self, j: int) -> float:
        side = self.side(j, False)
        # without a cheap bound, the slowest decay stands in for sigma_min; s need not be exact
        sigma_min = sigma_min_of(side) or 2 / (growth_per_step(side.inverse(0.), side.space)
                                               * growth_per_step(side.E_inverse, side.space))
        return sum(operator_norm(op, side.space)**2 for op in self.differences(j)) / sigma_min

    def _contraction(self, j: int) -> float:
        terms, side = self.differences(j), self.side(j, False)
        if not terms:
            return 0.
        if side.metric is None or side.metric.costly:
            return _power_iteration(side, terms)
        symmetric = side.metric.T is IDENTITY and all(op.is_symmetric(side.space) for op in terms)
        estimates = [contraction(side, [side.oriented(op) for op in terms], max_steps=10)[0]
                     for side in [side, *([] if symmetric else [self.side(j, True)])]]
        return max(estimates)

    def solve(self, task: Task, s: float | None, solver: GLESolver, tighten: bool) -> tuple[VectorArray, GLESolution]:
        """A Gramian's factor, and the solution before tightening. With `s=None`, the mode is taken alone."""
        j, trans = task
        side, pencil = self.side(j, trans), self.system.modes[j].pencil
        terms = self.differences(j) if s else []
        N = [pencil.A_op.with_(matrix=np.sqrt(s or 0) * op.matrix) if op.matrix is not None and pencil.matrices
             else _MapOperator(op.scaled(np.sqrt(s or 0)), side.space) for op in terms]
        B = self.own_source(j, trans) if s is None else self.source(j, trans)
        equation = GeneralizedLyapunovEquation(pencil.A_op, pencil.E_op, N, B, trans)
        equation._side = side
        with blas_threads_for(side.space.dim):
            try:
                solution = solver.solve(equation)
            except GLEError as error:
                remedy = f" With scaling={s:.3g}, pass a smaller scaling, or 'auto'." if N and not error.solution else ''
                raise GLEError(f'{"Observability" if trans else "Reachability"} Gramian of mode {j}: {error}{remedy}',
                               error.solution) from None
            truncated = solver.tol is not None or solver.rtol is not None
            if tighten and len(solution.Z) and (truncated or len(solution.Z) <= TIGHTEN_UP_TO_RANK):
                return _tightened(side, [side.oriented(as_map(op)) for op in N], B, solution.Z,
                                  1e-6 if truncated else 3e-4, solver.max_rank), solution
        return solution.Z, solution

    def solve_all(self, tasks: Sequence[Task], pool: Any, **arguments: Any) -> list[tuple[VectorArray, GLESolution]]:
        if pool is not None:
            return spread(pool, _solve, tasks, equations=self, **arguments)
        return [self.solve(task, **arguments) for task in tasks]


def _solve(task: Task, equations: Equations, **arguments: Any) -> tuple[VectorArray, GLESolution]:
    return equations.solve(task, **arguments)


def _tightened(side: Side, N: Sequence[Map], B: VectorArray, Z: VectorArray, gain: float, max_rank: int) -> VectorArray:
    """Add the solution of `L(D) + R_+ = 0`, for the residual's positive part `R_+`.

    The mode's matrix inequality then fails only by the residual of that equation, about `gain` times `R_+`.
    """
    residual = Residual(side, N, B, Z)
    floor = max(gain * residual.largest, residual.rounding / 4)
    if residual.largest < 30 * floor:
        return Z
    projection = Projection([Block(side, residual.part(residual.eigenpairs[0], floor))])
    for _, ended in steps(projection, max_rank, TOO_STRONG):
        if ended or projection.indicator * residual.largest <= floor:
            break
    polish(projection, gain, TOO_STRONG)
    return concatenate([Z, projection.factor()[0]])


def _power_iteration(side: Side, N: Sequence[Map]) -> float:
    """The spectral radius of `L^-1 Pi`, roughly: densely if the order is small, else on matrices of rank ten."""
    sizes = []
    if is_numpy(side.space) and side.space.dim <= SMALL:
        A, E, *terms = (op.dense(side.space) for op in [side.A, side.E, *N])
        solver, X = DenseLyapunov(A, E), np.eye(len(A))
        for _ in range(16):
            X = solver.solve_generalized([], sum(M @ X @ M.T for M in terms), 0.)
            sizes.append(np.linalg.norm(X))
            X /= sizes[-1] or 1
    else:
        Z = concatenate(random_vector(side.space, seed) for seed in range(3))
        for _ in range(8):
            source = compress(concatenate(op(Z) for op in N), 0.)[0][:10]
            if not len(source):
                return 0.
            Z = solve_by_projection(Problem(side, [], source, certify=False, good_enough=0.03)).Z[:10]
            sizes.append(spectral_norm(Z)**2)
            Z = Z * sizes[-1]**-0.5
    return 1.05 * float(np.prod(sizes[-4:])**0.25)
