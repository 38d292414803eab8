"""Piecewise balancing reduction."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.bounds.l2 import APosterioriBound
from pymor_switched.gle.solver import GLESolver
from pymor_switched.gramians.kinds import CoupledGramians, GLEGramians, GramianKind, LyapunovGramians
from pymor_switched.gramians.scaling import scaling_rule
from pymor_switched.linalg.checks import one_of, positive_number, whole_number
from pymor_switched.models.switched import SwitchedLTIModel
from pymor_switched.reductors.balancing import Balancing, balance
from pymor_switched.reductors.base import BalancingReductor
from pymor_switched.reductors.realization import project_piecewise
from pymor_switched.simulation.dense import DenseDynamics


class PBRReductor(BalancingReductor):
    """Piecewise balancing reduction: each mode has its own bases, and jumps carry the state between them.

    Parameters
    ----------
    fom
        The `SwitchedLTIModel` to reduce. Its modes must be asymptotically stable.
    mu
        The parameter values of parametric modes.
    solver
        The `GLESolver` for the Gramians. Of it, the coupled Gramians use the tolerances and `max_rank`.
    gramians
        `'gle'` (each mode's generalized Lyapunov equations), `'lyapunov'` (each mode alone) or `'coupled'`
        (Markov switching). Only `'coupled'` takes a model with jumps of its own.
    scaling
        For `'gle'`: the factor `s` on the `N` terms, `'paper'` for `1 / (2 beta)`, or `'auto'` for 1 if the
        contraction factor `rho` is at most 0.9 and `1 / (2 rho)` otherwise.
    tighten
        Whether to correct the Gramians by the positive part of their residuals, which lowers the `'lmi'` term of the
        `L2` bound. Coupled Gramians are left alone, and so are untruncated ones of a rank above 100.
    switching_rate
        For `'coupled'`: the expected number of switches per unit time. The default is `10 / T`.
    product
        An inner product in which all modes are dissipative, if one is known.
    pool
        A pyMOR `WorkerPool` for the independent Gramian solves.
    initial_weight
        If positive, the initial state counts like an impulse of this strength at a further input.
    """

    def __init__(
        self,
        fom: SwitchedLTIModel,
        mu: Any = None,
        solver: GLESolver | None = None,
        gramians: str = 'gle',
        scaling: float | str = 'auto',
        tighten: bool = True,
        switching_rate: float | None = None,
        product: Operator | None = None,
        pool: Any = None,
        initial_weight: float = 0.0,
    ) -> None:
        super().__init__(fom, mu, solver, scaling, product, pool, initial_weight)
        one_of(gramians, ('gle', 'lyapunov', 'coupled'), 'gramians')
        if switching_rate is not None:
            switching_rate = positive_number(switching_rate, 'switching_rate', or_zero=True)
        self._kind: GramianKind
        if gramians == 'gle':
            self._kind = GLEGramians(self.solver, scaling_rule(scaling), tighten)
        elif gramians == 'lyapunov':
            self._kind = LyapunovGramians(self.solver, tighten)
        elif switching_rate is None and fom.T is None:
            raise ValueError("gramians='coupled' needs a switching_rate, or a model with T for the default 10 / T.")
        else:
            switching_rate = 10 / (fom.T or 1) if switching_rate is None else switching_rate
            self._kind = CoupledGramians(self.solver, switching_rate)
        if not self._kind.takes_jumps:
            self._refuse_jumps()
        self._remedy = self._kind.remedy
        self.gramians, self.tighten, self.switching_rate = gramians, tighten, switching_rate

    @cached_property
    def s(self) -> float | None:
        return self._kind.s(self._equations)

    def hsv(self) -> list[np.ndarray]:
        """The Hankel singular values of each mode."""
        return [balancing.hsv.copy() for balancing in self._balancings]

    def gramian_factors(self) -> list[tuple[VectorArray, VectorArray]]:
        """For each mode, the factors `R, S` of its reachability and observability Gramians, after tightening."""
        return [(R.copy(), S.copy()) for R, S in self._factors]

    @cached_property
    def _factors(self) -> list[tuple[VectorArray, VectorArray]]:
        return self._kind.factors(self._equations, self.pool)

    def _balance(self) -> list[Balancing]:
        return [balance(*pair, pencil.E) for pair, pencil in zip(self._factors, self._system.pencils, strict=True)]

    def _checked_orders(self, r: Any) -> list[int]:
        if not isinstance(r, list | tuple | np.ndarray):
            return [whole_number(r, 'r')] * self.fom.num_modes
        if len(r) != self.fom.num_modes:
            raise ValueError(f'r lists {len(r)} orders; pass one, or one for each of the {self.fom.num_modes} modes.')
        return [whole_number(order, f'r of mode {index}') for index, order in enumerate(r)]

    def _project(self) -> DenseDynamics:
        return project_piecewise(self._system, self._balancings)

    def _l2_bound(self, orders: Sequence[int]) -> APosterioriBound:
        return APosterioriBound(self._balanced, [balancing.hsv for balancing in self._balancings], orders)

    def _keep_bases(self, V: list[VectorArray], W: list[VectorArray]) -> None:
        self.V, self.W = V, W
