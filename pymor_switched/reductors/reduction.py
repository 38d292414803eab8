"""All that a reductor computes for one set of options. Each part is computed when it is first needed, and kept."""

from collections.abc import Callable, Sequence
from functools import cached_property

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.bounds.enrichment import RichModelBuilder
from pymor_switched.bounds.estimator import ErrorEstimator
from pymor_switched.bounds.l2 import L2Bound, TruncationOnly, truncation_gain
from pymor_switched.bounds.pointwise import RichModel
from pymor_switched.bounds.training import Training
from pymor_switched.energy.hurwitz import require_stable
from pymor_switched.energy.search import PRODUCT_HINT
from pymor_switched.exceptions import warn
from pymor_switched.gramians.kinds import Factors, GLEGramians
from pymor_switched.linalg.penalty import INSTANT
from pymor_switched.models.switched import SwitchedLTIModel
from pymor_switched.reductors.coordinates import Frame, reduced_arguments
from pymor_switched.reductors.diagnosis import warn_of_defects
from pymor_switched.reductors.lags import Lags
from pymor_switched.reductors.methods import Method
from pymor_switched.reductors.projecting import Balanced, project
from pymor_switched.reductors.setup import Options, Setup
from pymor_switched.simulation.dense import DenseDynamics
from pymor_switched.simulation.steppers import tableau_of

SETTLING = 3
"""A model without an end time is trained over so many of its slowest time constants."""


class Reduction:
    def __init__(self, options: Options, setup: Setup, method: Method) -> None:
        self.fom = options.fom
        self.mu = options.mu
        self.system = setup.system
        self.method = method
        self._setup = setup

    def __getstate__(self) -> dict[str, object]:
        """The Gramians are kept. The rich models rest on factorisations, and are built again."""
        return {name: value for name, value in vars(self).items() if name != '_builder'}

    @cached_property
    def _slow(self) -> Balanced:
        with blas_threads_for(self.fom.order):
            for pencil, metric in zip(self.method.equations.system.pencils, self.method.equations.metrics.cheap):
                if metric is None:
                    require_stable(pencil)
            return self.method.balance()

    @cached_property
    def _lags(self) -> Lags | None:
        if not self._setup.boundaries:
            return None
        slow = self._setup.balanced_part.system
        fastest = max(abs(A.diagonal() / E.diagonal()).max() for A, E in (p.require_matrices() for p in slow.pencils))
        steps_per_time = fastest if self.fom.T is None else self.fom.time_stepper.nt / self.fom.T
        pooled = isinstance(self.method.kind, GLEGramians)
        return Lags(self.system, self._setup.boundaries, self._slow, steps_per_time / INSTANT, pooled)

    @cached_property
    def balanced(self) -> Balanced:
        return self._slow if self._lags is None else self._lags.merged()

    @cached_property
    def dynamics(self) -> DenseDynamics:
        """The balanced model of the highest orders."""
        slow = project(self.method.equations, self._slow)
        return slow if self._lags is None else self._lags.merged_dynamics(slow, self.balanced)

    def factors(self) -> list[Factors]:
        """Copies of the Gramians' factors, in the user's coordinates."""
        copies = []
        for j, factors in self.method.factors.items():
            R, S = factors if self._lags is None else self._lags.merged_factors(j, factors)
            coordinates = self.system.coordinates[j]
            copies.append((coordinates.states(R.copy()), coordinates.tests(S.copy())))
        return copies

    @cached_property
    def _builder(self) -> RichModelBuilder | str:
        """Or the reason why there is none."""
        for index, pencil in enumerate(self.system.pencils):
            if not pencil.is_exact:
                return f'A or E of mode {index} is not linear to rounding; use direct solvers inside the operators.'
        found = self._setup.full.metrics.best
        metrics = [metric for metric in found if metric is not None]
        if len(metrics) < len(found):
            index = found.index(None)
            return f'No inner product was found in which mode {index} is dissipative. {PRODUCT_HINT} in every mode.'
        end_time = self.fom.T or SETTLING / min(metric.decay_rate for metric in metrics)
        stepper = self.fom.time_stepper
        training = Training(self.fom.num_modes, self.fom.dim_input, end_time, stepper.nt, tableau_of(stepper))
        return RichModelBuilder(self.system, metrics, training)

    def rich_model(self, build: Callable[[RichModelBuilder], RichModel]) -> RichModel:
        """Without a certificate, the balanced model of the highest order gives an estimate."""
        if isinstance(self._builder, str):
            warn(f'The error estimate is not certified. {self._builder}')
            return RichModel(self.dynamics, reason=self._builder)
        return build(self._builder)

    def model(self, reduced: DenseDynamics, frames: Sequence[Frame], rich: RichModel | None) -> SwitchedLTIModel:
        """The reduced model for the user. Warns if it looks useless."""
        fom = self.fom
        warn_of_defects(reduced, fom.T, self.method.remedy)
        l2 = self._l2_bound([mode.order for mode in reduced.modes], max(frame.distortion for frame in frames))
        fixed = dict(getattr(fom.error_estimator, 'fixed', {})) | dict(self.mu.items())
        estimator = ErrorEstimator(reduced, l2, rich, self.system.has_initial_state, fixed)
        modes, jumps, states = reduced_arguments(reduced, frames, [mode.D for mode in self.system.modes])
        is_shared = all(state.tolist() == states[0].tolist() for state in states)
        initial_data = states[0] if is_shared else states
        stepper = fom.time_stepper.with_(solver=None) if fom.time_stepper.solver else fom.time_stepper
        return SwitchedLTIModel(
            modes,
            jumps,
            fom.T,
            stepper,
            None if fom.initial_data is None else initial_data,
            estimator,
            name=f'{fom.name}_reduced',
        )

    def _l2_bound(self, orders: Sequence[int], distortion: float) -> L2Bound:
        if self._lags is not None:
            return TruncationOnly(truncation_gain(self.balanced.hsv, orders), 'The effect of the penalty rows')
        return self.method.l2_bound(self.balanced, self.dynamics, orders, distortion)
