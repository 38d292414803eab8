"""What the balancing reductors share."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pymor.core.base import BasicObject
from pymor.models.iosys import LTIModel
from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.pools import checked_pool
from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.bounds.enrichment import RichModelBuilder
from pymor_switched.bounds.estimator import ErrorEstimator
from pymor_switched.bounds.pointwise import RichModel
from pymor_switched.energy.hurwitz import is_hurwitz
from pymor_switched.energy.search import PRODUCT_HINT, checked_product
from pymor_switched.exceptions import warn
from pymor_switched.gle.solver import GLESolver
from pymor_switched.gramians.equations import Equations
from pymor_switched.linalg.checks import one_of, positive_number
from pymor_switched.models import arguments
from pymor_switched.models.scenarios import schedules_of
from pymor_switched.models.switched import SwitchedLTIModel
from pymor_switched.reductors.balancing import Balancing
from pymor_switched.reductors.orders import highest_orders, select_orders, truncation_terms
from pymor_switched.reductors.realization import amplification, change_coordinates
from pymor_switched.reductors.reconstruction import reconstruct
from pymor_switched.simulation.dense import DenseDynamics
from pymor_switched.simulation.system import System


class BalancingReductor(BasicObject):
    """The base of `BTReductor` and `PBRReductor`.

    Attributes
    ----------
    V, W
        The bases of the last reduced model: one pair for BT, and a list with one per mode for PBR.
    s
        The factor by which the `N` terms are scaled; `None` if the Gramians have none.
    """

    _remedy = ''

    def __init__(
        self,
        fom: SwitchedLTIModel,
        mu: Any,
        solver: GLESolver | None,
        scaling: Any,
        product: Operator | None,
        pool: Any,
        initial_weight: float,
    ) -> None:
        if not isinstance(fom, SwitchedLTIModel):
            raise TypeError(
                f'fom must be a SwitchedLTIModel, not {type(fom).__name__}; '
                'wrap a single LTIModel as SwitchedLTIModel([model]).'
            )
        if not fom.dim_output:
            raise ValueError('fom has no outputs, and balancing keeps only what they see; give it a C.')
        if solver is not None and not isinstance(solver, GLESolver):
            raise TypeError(f'solver must be a GLESolver, not {type(solver).__name__}.')
        if not (isinstance(scaling, str) and scaling in ('auto', 'paper')):
            scaling = positive_number(scaling, "scaling (unless it is 'auto' or 'paper')", or_zero=True)
        self.fom, self.mu, self.scaling, self.pool = (
            fom,
            arguments.mode_parameters(fom, mu),
            scaling,
            checked_pool(pool),
        )
        self.solver = solver or GLESolver(certify=False)  # the bounds of the reduced models do not rest on it
        self.product = checked_product(self.solver.product if product is None else product, fom.solution_space)
        self.initial_weight = positive_number(initial_weight, 'initial_weight', or_zero=True)
        self.V: Any = None
        self.W: Any = None
        self._bases: list[VectorArray] = []
        self._system = System(fom, self.mu)
        self._equations = Equations(self._system, self.product, self.initial_weight)

    @abstractmethod
    def _balance(self) -> list[Balancing]:
        """One balancing for each mode."""

    @abstractmethod
    def _project(self) -> DenseDynamics:
        """The balanced model of the highest orders."""

    @abstractmethod
    def _l2_bound(self, orders: Sequence[int]) -> Any:
        """The part of the estimator that depends on the kind of balancing."""

    @abstractmethod
    def _checked_orders(self, r: Any) -> list[int]:
        """The argument `r` as one order per mode."""

    @abstractmethod
    def _keep_bases(self, V: list[VectorArray], W: list[VectorArray]) -> None:
        """Set the attributes `V` and `W`."""

    @cached_property
    def _balancings(self) -> list[Balancing]:
        with blas_threads_for(self.fom.order), self.logger.block('Computing and balancing the Gramians ...'):
            return self._balance()

    @cached_property
    def _balanced(self) -> DenseDynamics:
        return self._project()

    def error_bounds(self) -> np.ndarray:
        """The truncation term of the `L2` bound per unit of input; as in pyMOR, entry `r - 1` is for order `r`.

        It is twice the sum of the dropped Hankel values, with the largest over the modes at each position.
        """
        return truncation_terms(self._balancings)

    def reduce(
        self, r: Any = None, tol: float | None = None, projection: str = 'sr', pointwise_bound: bool = True
    ) -> SwitchedLTIModel:
        """Return a reduced model, which keeps `D`, `T`, the time stepper and the projected initial state.

        Parameters
        ----------
        r
            The order; with `tol`, the highest order. For PBR it may list one order per mode. An order beyond the
            accuracy of the Gramians is capped, with a warning.
        tol
            Take the lowest order whose entry of `error_bounds()` is at most this.
        projection
            The reduced coordinates, as in pyMOR: balanced (`'sr'`), with orthonormal `V` and `W` (`'bfsr'`), or with
            orthonormal `V` and `W^T E V = I` (`'biorth'`). The outputs are the same.
        pointwise_bound
            Whether to build the offline part of `estimate_output_error`. The `L2` bound of PBR needs it to be
            certified.

        Raises
        ------
        UnstableError
            If a mode of the full model is not asymptotically stable.
        ValueError
            If no order reaches `tol`.
        """
        one_of(projection, ('sr', 'bfsr', 'biorth'), 'projection')
        if r is None and tol is None:
            raise ValueError('Pass the order r, the tolerance tol, or both.')
        asked = None if r is None else self._checked_orders(r)
        tol = None if tol is None else positive_number(tol, 'tol')
        orders = select_orders(self._balancings, asked, tol)
        with blas_threads_for(self.fom.order):
            dynamics = self._balanced.truncated(orders)
            rich = self._rich_model(lambda builder: builder.for_model(dynamics)) if pointwise_bound else None
            return self._model(orders, dynamics, rich, projection)

    def reduce_for(self, scenarios: Iterable[tuple[Any, Any]], atol: float) -> SwitchedLTIModel:
        """Return the smallest model whose pointwise bound stays at or below `atol` on each `(signal, input)` pair.

        The full model is not simulated. Raises `ValueError` if no order is enough.
        """
        atol = positive_number(atol, 'atol')
        schedules = [schedule for _, schedule in schedules_of(self.fom, scenarios, self.mu)]
        highest = highest_orders(self._balancings)
        with blas_threads_for(self.fom.order):
            rich = self._rich_model(lambda builder: builder.for_scenarios(schedules, atol))
            cases = [(schedule, rich.run(schedule), self._system.feedthrough(schedule)) for schedule in schedules]
            best = np.inf
            for order in range(1, max(highest) + 1):
                orders = [min(order, limit) for limit in highest]
                dynamics = self._balanced.truncated(orders)
                with np.errstate(all='ignore'):
                    bound = max(
                        run.bound(dynamics.output(schedule) + direct, direct).max() for schedule, run, direct in cases
                    )
                if bound <= atol:
                    return self._model(orders, dynamics, rich, 'sr')
                best = min(best, bound)
        raise ValueError(
            f'atol={atol:.3g} cannot be reached: the lowest bound over the orders up to {max(highest)} is '
            f'{best:.3g}. Raise atol. {self._remedy}'
        )

    def reconstruct(self, U: VectorArray, mu: Any = None) -> VectorArray:
        """Lift states of the last reduced model to the full space.

        For PBR, `mu` names the mode: an integer, or the signal with which `U` was computed on `fom.times`.
        """
        return reconstruct(self.fom, self._bases, U, mu)

    @cached_property
    def _builder(self) -> RichModelBuilder | None:
        metrics = [metric for metric in self._equations.metrics.best if metric is not None]
        return RichModelBuilder(self._system, metrics, self.fom) if len(metrics) == self.fom.num_modes else None

    def _rich_model(self, build: Callable[[RichModelBuilder], RichModel]) -> RichModel:
        if self._builder is not None:
            with self.logger.block('Building the pointwise bound ...'):
                return build(self._builder)
        missing = [index for index, metric in enumerate(self._equations.metrics.best) if metric is None]
        reason = f'No inner product was found in which mode {missing[0]} is dissipative. {PRODUCT_HINT} in every mode.'
        warn(f'The error estimate is not certified. {reason}')
        return RichModel(self._balanced, reason=reason)

    def _model(self, orders: Sequence[int], dynamics: DenseDynamics, rich: Any, projection: str) -> SwitchedLTIModel:
        if unstable := [
            index for index, mode in enumerate(dynamics.modes) if not is_hurwitz(np.linalg.eigvals(mode.F))
        ]:
            warn(f'The reduced mode {unstable[0]} is unstable. Try another order. {self._remedy}')
        elif (growth := amplification(dynamics, self.fom.T)) > 10:
            warn(
                f'The jumps of the reduced model amplify its state, by up to {growth:.1e} in a few switches, so its '
                f'output may be far off. Check estimate_output_error, and try another order. {self._remedy}'
            )
        estimator = ErrorEstimator(self._l2_bound(orders), rich, self._system.has_initial_state)
        V, W, matrices, jumps = change_coordinates(dynamics, self._balancings, projection)
        self._bases = V
        self._keep_bases(V, W)
        modes = [
            LTIModel.from_matrices(A, B, C, mode.D.copy() if mode.D.any() else None, E)
            for (A, B, C, E, _), mode in zip(matrices, self._system.modes, strict=True)
        ]
        states = [entry[-1] for entry in matrices]
        shared = all(np.array_equal(state, states[0]) for state in states)
        initial = None if self.fom.initial_data is None else states[0] if shared else states
        stepper = self.fom.time_stepper.with_(solver=None) if self.fom.time_stepper.solver else self.fom.time_stepper
        return SwitchedLTIModel(modes, jumps, self.fom.T, stepper, initial, estimator, name=f'{self.fom.name}_reduced')

    def _refuse_jumps(self) -> None:
        if self.fom.jumps:
            raise ValueError(
                "fom has jumps of its own, which these Gramians ignore; use PBRReductor(fom, gramians='coupled')."
            )
