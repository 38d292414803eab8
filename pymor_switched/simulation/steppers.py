"""The Radau time stepper, and which method belongs to which stepper."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper, ImplicitMidpointTimeStepper, TimeStepper
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.linalg.arrays import concatenate
from pymor_switched.linalg.checks import whole_number
from pymor_switched.linalg.pencil import Pencil
from pymor_switched.simulation.tableau import TABLEAUS


class RadauTimeStepper(TimeStepper):
    """The three-stage Radau IIA method: order five, L-stable and algebraically stable.

    It serves pyMOR's own linear models too, if only their right-hand side depends on time.

    Parameters
    ----------
    nt
        The number of uniform time steps.
    solver
        A pyMOR `Solver` for the linear systems. With one, only real systems are solved.
    """

    def __init__(self, nt: int = 1000, solver: Any = None) -> None:
        self.nt, self.solver = whole_number(nt, 'nt'), solver

    def estimate_time_step_count(self, initial_time: float, end_time: float) -> int:
        return self.nt

    def iterate(
        self,
        initial_time: float,
        end_time: float,
        initial_data: VectorArray,
        operator: Operator,
        rhs: Operator | VectorArray | None = None,
        mass: Operator | None = None,
        mu: Mu | None = None,
        num_values: int | None = None,
    ) -> Iterator[tuple[VectorArray, float]]:
        """Yield `(U, t)` for `mass U' + operator U = rhs`, at the steps nearest to `num_values` uniform times."""
        mu = Mu() if mu is None else mu
        if isinstance(rhs, VectorArray) and len(rhs) != 1:
            raise ValueError('rhs must be one vector or an Operator; let the operator depend on t to vary it in time.')
        if end_time <= initial_time:
            raise ValueError('end_time must lie after initial_time.')
        pencil = Pencil(-operator, mass, self.solver, mu=mu)
        tableau, h = TABLEAUS['radau'], (end_time - initial_time) / self.nt

        def forcing(t: float, weights: np.ndarray) -> VectorArray:
            if rhs is None:
                return pencil.space.zeros(weights.shape[1])
            stages = (rhs if isinstance(rhs, VectorArray) else rhs.as_vector(mu.at_time(t + c * h)) for c in tableau.c)
            return concatenate(stages).lincomb(weights)

        wanted = np.round(np.linspace(0, self.nt, num_values or self.nt + 1)).astype(int)
        U = initial_data.copy()
        for k, count in enumerate(np.bincount(wanted)):
            if k:
                U = tableau.step(pencil, U, h, partial(forcing, initial_time + (k - 1) * h))
            yield from [(U, initial_time + k * h)] * count


STEPPERS = {'radau': RadauTimeStepper, 'euler': ImplicitEulerTimeStepper, 'midpoint': ImplicitMidpointTimeStepper}


def method_of(stepper: Any) -> str:
    """The key of a time stepper in `STEPPERS` and `TABLEAUS`."""
    for name, cls in STEPPERS.items():
        if isinstance(stepper, cls):
            whole_number(stepper.nt, 'time_stepper.nt')
            return name
    raise TypeError(
        f'time_stepper must be a RadauTimeStepper, ImplicitEulerTimeStepper or '
        f'ImplicitMidpointTimeStepper, not {type(stepper).__name__}.'
    )
