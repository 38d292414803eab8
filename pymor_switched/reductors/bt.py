"""Balanced truncation with one pair of bases for all modes."""

from typing import cast

import numpy as np
from pymor.operators.interface import Operator
from pymor.parallel.interface import WorkerPool
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.gle.solver import GLESolver
from pymor_switched.gramians.kinds import GLEGramians
from pymor_switched.gramians.scaling import scaling_rule
from pymor_switched.gramians.shifts import measured_shifts, paper_shifts
from pymor_switched.linalg.checks import one_of, whole_number
from pymor_switched.models.switched import SwitchedLTIModel
from pymor_switched.reductors.base import BalancingReductor
from pymor_switched.reductors.methods import ByReference, Plan, ShiftRule
from pymor_switched.reductors.reduction import Reduction
from pymor_switched.reductors.setup import Setup, checked_options, checked_scaling, refuse_jumps

SHIFT_RULES: dict[object, ShiftRule | None] = {True: measured_shifts, False: None, 'paper': paper_shifts}


class BTReductor(BalancingReductor):
    """Balanced truncation with the generalized Gramians of one reference mode.

    If the Gramians satisfy every mode's Lyapunov inequalities (LMIs), the reduced model is stable under arbitrary
    switching, and its `L2` error is at most `error_bounds()` times the input's norm for every signal.

    Parameters
    ----------
    fom
        The `SwitchedLTIModel` to reduce. It has no jumps.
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
    initial_weight, discount
        As for `PBRReductor`.
    """

    def __init__(
        self,
        fom: SwitchedLTIModel,
        mu: object = None,
        solver: GLESolver | None = None,
        reference_mode: int = 0,
        scaling: float | str = 'auto',
        enforce_lmis: bool | str = True,
        product: Operator | None = None,
        pool: WorkerPool | None = None,
        initial_weight: float = 0.0,
        discount: float | str | None = None,
    ) -> None:
        super().__init__(
            fom=fom,
            mu=mu,
            solver=solver,
            reference_mode=reference_mode,
            scaling=scaling,
            enforce_lmis=enforce_lmis,
            product=product,
            pool=pool,
            initial_weight=initial_weight,
            discount=discount,
        )

    def _prepare(self, arguments: dict[str, object]) -> Reduction:
        enforce_lmis = arguments['enforce_lmis']
        one_of(enforce_lmis, tuple(SHIFT_RULES), 'enforce_lmis')
        if enforce_lmis == 'paper' and arguments['solver'] is None:
            arguments['solver'] = GLESolver()  # that shift rests on the solver's certificate
        options = checked_options(arguments)
        fom = options.fom
        refuse_jumps(fom)
        scaling = checked_scaling(arguments['scaling'], fom)
        reference = whole_number(arguments['reference_mode'], 'reference_mode', 0)
        if reference >= fom.num_modes:
            raise ValueError(f'reference_mode is {reference}, but the model has the modes 0 to {fom.num_modes - 1}.')
        self._publish(**options.attributes, reference_mode=reference, scaling=scaling, enforce_lmis=enforce_lmis)
        setup = Setup(options)
        if setup.balanced_part.system.jumps:
            raise ValueError(
                'The modes of fom have different penalty rows, so no common basis suits them; use PBRReductor.'
            )
        kind = GLEGramians(options.solver, scaling_rule(scaling))
        is_classical = fom.num_modes == 1 and enforce_lmis is True
        return Reduction(options, setup, Plan(ByReference, kind, (reference, SHIFT_RULES[enforce_lmis], is_classical)))

    def _checked_orders(self, r: object) -> list[int]:
        return [whole_number(r, 'r (one order per mode needs PBRReductor)')] * self.fom.num_modes

    @property
    def _method(self) -> ByReference:
        return cast(ByReference, self._reduction.full_source.method)

    @property
    def s(self) -> float:
        """The factor by which the `N` terms are scaled."""
        return self._method.kind.reference_s(self._method.equations, self._method.reference)

    @property
    def shifts(self) -> tuple[float, float]:
        """The shifts of the reachability and the observability Gramian."""
        return self._method.shifts.pair

    def hsv(self) -> np.ndarray:
        """The Hankel singular values of the (shifted) Gramians."""
        return self._balanced.hsv[0].copy()

    def gramian_factors(self) -> tuple[VectorArray, VectorArray]:
        """The factors `R, S` of the reachability and observability Gramians, before the shift."""
        return self._reduction.factors()[0]

    @property
    def V(self) -> VectorArray | None:
        """The trial basis of the last reduced model."""
        return self._frames[0].V if self._frames else None

    @property
    def W(self) -> VectorArray | None:
        """The test basis of the last reduced model, for the reference mode."""
        return self._frames[0].W if self._frames else None
