"""The terms of the Gramians' equations, from the modes of a switched system."""

from collections.abc import Callable, Sequence

import numpy as np
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.vectors import random_vector
from pymor_switched.energy.modes import Metrics
from pymor_switched.gle.equation import EquationOnSide
from pymor_switched.gle.side import Side
from pymor_switched.linalg.arrays import concatenate
from pymor_switched.linalg.basis import compress
from pymor_switched.linalg.maps import IDENTITY, Map, MapOperator, as_map, matrix_map
from pymor_switched.simulation.system import System

ScalingRule = Callable[['Equations', Sequence[int]], float]
"""Gives the factor `s` on the `N` terms that suits the equations of all these reference modes."""


class Equations:
    """The equations of a system. Throughout, `trans` chooses observability instead of reachability.

    `product` is the user's inner product. With `initial_weight`, the initial state counts like an impulse of that
    strength at a further input.
    """

    def __init__(self, system: System, product: Operator | None, initial_weight: float) -> None:
        self.system = system
        self.product = product
        self.initial_weight = initial_weight
        self._metrics: Metrics | None = None
        self._scalings: dict[tuple[ScalingRule, tuple[int, ...]], float] = {}

    def __reduce__(self) -> tuple[type, tuple[System, Operator | None, float]]:
        # The metrics hold factorisations, which cannot travel to the workers of a pool.
        return Equations, (self.system, self.product, self.initial_weight)

    def of_system(self, system: System) -> 'Equations':
        """The equations with the same options, for a shifted or a projected system."""
        if system is self.system:
            return self
        is_shifted = system.coordinates is self.system.coordinates
        return Equations(system, self.product if is_shifted else None, self.initial_weight)

    @property
    def modes(self) -> range:
        return range(len(self.system.modes))

    @property
    def metrics(self) -> Metrics:
        if self._metrics is None:
            self._metrics = Metrics(self.system.pencils, self.product, self.system.natural_weights)
        return self._metrics

    def scaling(self, rule: ScalingRule, references: Sequence[int]) -> float:
        """`rule(self, references)`, computed once."""
        key = (rule, tuple(references))
        if key not in self._scalings:
            self._scalings[key] = rule(self, references)
        return self._scalings[key]

    def side(self, j: int, trans: bool) -> Side:
        return Side(self.system.pencils[j], trans, self.metrics.cheap[j], self.metrics.energies[j])

    def jump(self, i: int, j: int) -> Map:
        """`J_ij`, which takes the state from mode `i` to mode `j`."""
        if (i, j) in self.system.jumps:
            return as_map(self.system.jumps[i, j])
        return IDENTITY

    def transfer(self, i: int, j: int) -> Map:
        """`E_j J_ij E_i^-1`, which takes a right-hand side from mode `i` to mode `j`."""
        origin = self.system.pencils[i]
        target = self.system.pencils[j]
        jump = self.jump(i, j)
        if jump.is_identity and origin.E_op is target.E_op:
            return IDENTITY
        return target.E @ jump @ origin.velocity

    def own_source(self, j: int, trans: bool) -> VectorArray:
        """The inputs or outputs of mode `j`."""
        mode = self.system.modes[j]
        if trans:
            return mode.C
        if self.initial_weight:
            return concatenate([mode.B, mode.pencil.E(mode.x0) * self.initial_weight])
        return mode.B

    def joint_source(self, j: int, trans: bool) -> VectorArray:
        """The inputs `E_j J_ij E_i^-1 B_i` or the outputs `C_i J_ji` of all modes `i`, as seen from mode `j`."""
        if trans:
            parts = [self.jump(j, i).T(self.own_source(i, trans)) for i in self.modes]
        else:
            parts = [self.transfer(i, j)(self.own_source(i, trans)) for i in self.modes]
        return compress(concatenate(parts))[0]

    def differences(self, j: int) -> list[Map]:
        """The non-zero `E_j E_i^-1 A_i - A_j`, for a system without jumps."""
        terms = [self._difference(i, j) for i in self.modes if i != j]
        probe = random_vector(self.system.pencils[j].space)
        return [term for term in terms if term(probe).norm()[0]]

    def lyapunov_equation(self, j: int, trans: bool) -> EquationOnSide:
        """The equation of mode `j` alone."""
        return EquationOnSide(self.side(j, trans), [], self.own_source(j, trans))

    def generalized_equation(self, j: int, trans: bool, s: float) -> EquationOnSide:
        """The equation of reference mode `j`, with `N_i = sqrt(s) (E_j E_i^-1 A_i - A_j)` and the joint source."""
        N = []
        if s:
            N = [self._as_operator(j, term, np.sqrt(s)) for term in self.differences(j)]
        return EquationOnSide(self.side(j, trans), N, self.joint_source(j, trans))

    def _difference(self, i: int, j: int) -> Map:
        other = self.system.pencils[i]
        own = self.system.pencils[j]
        transfer = self.transfer(i, j)
        if not transfer.is_identity or own.matrices is None or other.matrices is None:
            return transfer @ other.A - own.A
        # Assembled, the difference is cheaper, and exactly zero where the modes agree.
        matrix = other.matrices[0] - own.matrices[0]
        if isinstance(matrix, np.matrix):  # sparse minus dense
            matrix = np.asarray(matrix)
        return matrix_map(matrix)

    def _as_operator(self, j: int, term: Map, factor: float) -> Operator:
        pencil = self.system.pencils[j]
        if term.matrix is None:
            return MapOperator(term.scaled(factor), pencil.space)
        return NumpyMatrixOperator(factor * term.matrix)
