"""The estimator that a reduced model carries."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymor.core.base import ImmutableObject
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.bounds.l2 import APosterioriBound, APrioriBound
from pymor_switched.bounds.pointwise import RichModel
from pymor_switched.simulation.schedule import Schedule

SWITCHED_OFF = 'The model was reduced with pointwise_bound=False.'


@dataclass(frozen=True)
class OutputErrorBound:
    """A bound on `|y - y_r|` in `L2(0, T)`, for the full and the reduced model under the same time stepper.

    Attributes
    ----------
    total
        The sum of the terms. It bounds the norm by the time stepper's quadrature and, unless the pointwise bound was
        switched off, also the norm by the trapezoidal rule on `times`.
    terms
        `'truncation'` (the dropped Hankel values), `'switching'` (the jumps and the initial state), `'lmi'` (the
        Gramians' defects) and `'remainder'` (all that the Gramians do not see).
    certified
        Whether every hypothesis was verified.
    reason
        Why not, or `None`.
    """

    total: float
    terms: dict[str, float]
    certified: bool
    reason: str | None = None


class ErrorEstimator(ImmutableObject):
    """The bounds of one reduced model. It holds nothing of the full dimension, unless that is tiny.

    Attributes
    ----------
    certified
        Whether the hypotheses of the pointwise bound were verified.
    reason
        Why not, or `None`.
    order
        The order of the richer model behind the pointwise bound; 0 if that was switched off.
    """

    def __init__(self, l2: APrioriBound | APosterioriBound, rich: RichModel | None, has_initial_state: bool) -> None:
        self.l2, self.rich, self.has_initial_state = l2, rich, has_initial_state
        self.reason = SWITCHED_OFF if rich is None else rich.reason
        self.certified = self.reason is None
        self.order = 0 if rich is None else rich.order
        self.lyapunov_function = l2.lyapunov_function

    def estimate_error(self, U: VectorArray, mu: Mu, m: Any) -> np.ndarray:
        raise NotImplementedError('Only the error of the output is bounded; use estimate_output_error.')

    def estimate_output_error(self, U: VectorArray, mu: Mu, m: Any) -> np.ndarray:
        """pyMOR's call: the pointwise bound for the reduced trajectory `U`."""
        mu = m._parse(mu, None)
        system, schedule = m._system(mu), m._schedule(mu)
        states = U.to_numpy()
        y = np.column_stack(
            [
                system.dense.modes[j].C @ states[: len(system.dense.modes[j].F), k]
                for k, j in enumerate(schedule.modes_on_grid())
            ]
        )
        return self.pointwise_bound(schedule, y, system.feedthrough(schedule))

    def pointwise_bound(self, schedule: Schedule, y: np.ndarray, feedthrough: np.ndarray | float) -> np.ndarray:
        if self.rich is None:
            raise ValueError(f'{SWITCHED_OFF} Reduce it again without that to get estimate_output_error.')
        return self.rich.run(schedule).bound(y + feedthrough, feedthrough)

    def output_error_bound(self, mu: Mu, m: Any) -> OutputErrorBound:
        schedule = m._schedule(mu)
        with blas_threads_for(m.order), np.errstate(all='ignore'):
            found = self.l2.terms(schedule)
            terms = {'truncation': found.truncation, 'switching': found.switching, 'lmi': found.lmi, 'remainder': 0.0}
            if self.rich is not None:
                run = self.rich.run(schedule)
                if found.reference is not None:
                    terms['remainder'] = (
                        schedule.norm(run.stage_output - found.reference.stage_output(schedule)) + run.stage_slack
                    )
                elif self.has_initial_state:  # by linearity, the free response errs on its own
                    free = schedule.without_input()
                    rest = self.rich.run(free)
                    terms['remainder'] = (
                        free.norm(rest.stage_output - m._system(mu).dense.stage_output(free)) + rest.stage_slack
                    )
                # What the stages miss, such as a transient within the first step, still shows on the output grid.
                system = m._system(mu)
                feedthrough = system.feedthrough(schedule)
                squares = (run.bound(system.simulate(schedule, False)[0] + feedthrough, feedthrough) ** 2).sum(axis=0)
                on_grid = np.sqrt(schedule.grid_step * (squares.sum() - (squares[0] + squares[-1]) / 2))
                terms['remainder'] += np.maximum(on_grid - sum(terms.values()), 0)
        terms = {name: np.inf if np.isnan(value) else float(value) for name, value in terms.items()}
        reason = self.l2.reason
        if reason is None and self.reason is not None and (found.reference is not None or self.has_initial_state):
            missing = 'The free response' if found.reference is None else 'What lies beyond the rank of the Gramians'
            reason = f'{missing} is not bounded without a certified pointwise bound. {self.reason}'
        return OutputErrorBound(sum(terms.values()), terms, reason is None, reason)
