"""Balanced truncation with one pair of bases for all modes."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.bounds.l2 import APosterioriBound, APrioriBound
from pymor_switched.exceptions import warn
from pymor_switched.gle.solution import GLESolution
from pymor_switched.gle.solver import GLESolver
from pymor_switched.gramians.kinds import GLEGramians
from pymor_switched.gramians.scaling import scaling_rule
from pymor_switched.gramians.shifts import NOT_ENFORCED, Shifts, measured_shifts, paper_shifts
from pymor_switched.linalg.checks import one_of, whole_number
from pymor_switched.models.switched import SwitchedLTIModel
from pymor_switched.reductors.balancing import Balancing, balance, balance_shifted
from pymor_switched.reductors.base import BalancingReductor
from pymor_switched.reductors.realization import project_mode
from pymor_switched.simulation.dense import DenseDynamics


class BTReductor(BalancingReductor):
    """Balanced truncation with the generalized Gramians of one reference mode.

    If the Gramians satisfy every mode's Lyapunov inequalities (LMIs), the reduced model is stable under arbitrary
    switching, and its `L2` error is at most `error_bounds()` times the input's norm for every signal.

    Parameters
    ----------
    fom
        The `SwitchedLTIModel` to reduce. It has no jumps, and its modes are asymptotically stable.
    mu
        The parameter values of parametric modes.
    solver
        The `GLESolver` for the Gramians.
    reference_mode
        The mode whose `A` and `E` form the Lyapunov part of the equations.
    scaling
        As for `PBRReductor`.
    enforce_lmis
        `True` measures the LMIs and adds the smallest shift that makes them hold. `'paper'` adds the shift that
        Manucci and Unger derive from the solver's error bound, and then measures them. `False` adds none. A model with
        one mode is not shifted by `True`; its bound accounts for the measured defect instead.
    product
        An inner product in which all modes are dissipative, if one is known. The shift needs one.
    pool
        A pyMOR `WorkerPool` for the two Gramian solves.
    initial_weight
        As for `PBRReductor`.

    Attributes
    ----------
    shifts
        The shifts of the reachability and the observability Gramian.
    """

    _remedy = "PBRReductor(fom, gramians='coupled') suits modes that differ this much better."

    def __init__(
        self,
        fom: SwitchedLTIModel,
        mu: Any = None,
        solver: GLESolver | None = None,
        reference_mode: int = 0,
        scaling: float | str = 'auto',
        enforce_lmis: bool | str = True,
        product: Operator | None = None,
        pool: Any = None,
        initial_weight: float = 0.0,
    ) -> None:
        one_of(enforce_lmis, (True, False, 'paper'), 'enforce_lmis')
        if enforce_lmis == 'paper' and solver is None:
            solver = GLESolver()
        super().__init__(fom, mu, solver, scaling, product, pool, initial_weight)
        self._refuse_jumps()
        if whole_number(reference_mode, 'reference_mode', 0) >= fom.num_modes:
            raise ValueError(
                f'reference_mode is {reference_mode}, but the model has the modes 0 to {fom.num_modes - 1}.'
            )
        self.reference_mode, self.enforce_lmis = int(reference_mode), enforce_lmis
        self._classical = fom.num_modes == 1 and enforce_lmis is True
        self._kind = GLEGramians(self.solver, scaling_rule(scaling))

    @cached_property
    def s(self) -> float:
        return self._kind.reference_s(self._equations, self.reference_mode)

    @property
    def shifts(self) -> tuple[float, float]:
        return self._shifts.pair

    def hsv(self) -> np.ndarray:
        """The Hankel singular values of the (shifted) Gramians."""
        return self._balancings[0].hsv.copy()

    def gramian_factors(self) -> tuple[VectorArray, VectorArray]:
        """The factors `R, S` of the reachability and observability Gramians, before the shift."""
        return self._solutions[0].Z.copy(), self._solutions[1].Z.copy()

    @cached_property
    def _solutions(self) -> tuple[GLESolution, GLESolution]:
        return self._kind.reference_solutions(self._equations, self.reference_mode, self.pool)

    @cached_property
    def _shifts(self) -> Shifts:
        if self._classical or not self.enforce_lmis:
            return NOT_ENFORCED
        rule = paper_shifts if self.enforce_lmis == 'paper' else measured_shifts
        return rule(self._equations, self.reference_mode, self._solutions)

    def _balance(self) -> list[Balancing]:
        R, S = (solution.Z for solution in self._solutions)
        E = self._system.pencils[self.reference_mode].E
        balancing = balance(R, S, E)
        if all(self.shifts) and balancing.order and (metrics := self._equations.metrics.common):
            plain, balancing = balancing, balance_shifted(R, S, metrics[self.reference_mode], self.shifts)
            if np.sqrt(np.prod(self.shifts)) > 0.01 * plain.hsv[0]:
                warn(
                    'The shift that enforces the LMIs is so large that the error of BT will stall at a high level. '
                    + self._remedy
                )
        return [balancing] * self.fom.num_modes

    def _checked_orders(self, r: Any) -> list[int]:
        return [whole_number(r, 'r (one order per mode needs PBRReductor)')] * self.fom.num_modes

    def _project(self) -> DenseDynamics:
        V, W = self._balancings[0].V, self._balancings[0].W
        return DenseDynamics(
            [
                project_mode(mode, V, self._equations.transfer(index, self.reference_mode).T(W))
                for index, mode in enumerate(self._system.modes)
            ],
            {},
        )

    def _l2_bound(self, orders: Sequence[int]) -> APrioriBound | APosterioriBound:
        if self._classical:
            return APosterioriBound(self._balanced, [self.hsv()], orders)
        return APrioriBound(self.hsv(), orders[0], self._shifts.reason)

    def _keep_bases(self, V: list[VectorArray], W: list[VectorArray]) -> None:
        self.V, self.W = V[0], W[0]
