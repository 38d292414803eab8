"""Piecewise balancing reduction."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.bounds.l2 import APosterioriBound
from pymor_switched.gle.solver import GLESolver
from pymor_switched.gramians.coupled import coupled_gramians
from pymor_switched.gramians.scaling import scaling_factor
from pymor_switched.linalg.checks import one_of, positive_number, whole_number
from pymor_switched.models.scenarios import spread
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
        if gramians != 'coupled':
            self._refuse_jumps()
            self._remedy = "PBRReductor(fom, gramians='coupled') suits stiff and convective switching better."
        elif switching_rate is None and fom.T is None:
            raise ValueError("gramians='coupled' needs a switching_rate, or a model with T for the default 10 / T.")
        else:
            switching_rate = 10 / (fom.T or 1) if switching_rate is None else switching_rate
            self._remedy = 'A switching_rate nearer to that of your signals may help.'
        self.gramians, self.tighten, self.switching_rate = gramians, tighten, switching_rate

    @cached_property
    def s(self) -> float | None:
        return (
            scaling_factor(self._equations, self.scaling, range(self.fom.num_modes)) if self.gramians == 'gle' else None
        )

    def hsv(self) -> list[np.ndarray]:
        """The Hankel singular values of each mode."""
        return [balancing.hsv.copy() for balancing in self._balancings]

    def gramian_factors(self) -> list[tuple[VectorArray, VectorArray]]:
        """For each mode, the factors `R, S` of its reachability and observability Gramians, after tightening."""
        return [(R.copy(), S.copy()) for R, S in self._factors]

    @cached_property
    def _factors(self) -> list[tuple[VectorArray, VectorArray]]:
        _ = self._equations.metrics  # refuses unstable modes here, and not on a worker
        if self.gramians == 'coupled':
            shared: Any = {'equations': self._equations, 'rate': self.switching_rate, 'solver': self.solver}
            sides = (
                [coupled_gramians(trans, **shared) for trans in (False, True)]
                if self.pool is None
                else spread(self.pool, coupled_gramians, [False, True], **shared)
            )
            return list(zip(*sides, strict=True))
        tasks = [(j, trans) for j in range(self.fom.num_modes) for trans in (False, True)]
        results = self._equations.solve_all(tasks, self.pool, s=self.s, solver=self.solver, tighten=self.tighten)
        return [(R[0], S[0]) for R, S in zip(results[::2], results[1::2], strict=True)]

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
