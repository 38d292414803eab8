"""A switched model at fixed parameter values, in the form that the algorithms use."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from pymor.operators.constructions import ZeroOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.linalg.arrays import columns, dot, is_numpy, padded, rows
from pymor_switched.linalg.checks import real_operator, real_vectors
from pymor_switched.linalg.factorize import own_solver
from pymor_switched.linalg.maps import SMALL, as_map, same_operator
from pymor_switched.linalg.pencil import Pencil
from pymor_switched.simulation.dense import DenseDynamics, DenseMode
from pymor_switched.simulation.schedule import Schedule


def _forcing(B: VectorArray, stage_inputs: np.ndarray, weights: np.ndarray) -> VectorArray:
    return B.lincomb(stage_inputs.T @ weights)


@dataclass
class Mode:
    """The columns `B`, the rows `C`, the dense `D` and the initial state of one mode, beside its pencil."""

    pencil: Pencil
    B: VectorArray
    C: VectorArray
    D: np.ndarray
    x0: VectorArray


class System:
    """The assembled and checked operators of a `SwitchedLTIModel`, and their simulation."""

    def __init__(self, model: Any, mu: Mu | None = None, solver: Any = None, keep: int = 12) -> None:
        self.modes: list[Mode] = []
        for index, lti in enumerate(model.modes):
            where = f' of mode {index}'
            pencil = Pencil(
                lti.A, lti.E, solver or lti.shifted_system_solver or own_solver(lti.A, lti.E), where, mu, keep
            )
            twin = next((mode.pencil for mode in self.modes if same_operator(mode.pencil.E_op, pencil.E_op)), None)
            if twin is not None:
                pencil.E_op, pencil.E, pencil.velocity = twin.E_op, twin.E, twin.velocity
            _ = pencil.velocity
            B, C = columns(real_operator(lti.B, f'B{where}', mu)), rows(real_operator(lti.C, f'C{where}', mu))
            D = (
                np.zeros((len(C), len(B)))
                if isinstance(lti.D, ZeroOperator)
                else columns(real_operator(lti.D, f'D{where}', mu)).to_numpy()
            )
            initial = model.initial_data[index] if isinstance(model.initial_data, tuple) else model.initial_data
            x0 = pencil.space.zeros() if initial is None else columns(real_operator(initial, 'initial_data', mu))
            B, C, x0 = real_vectors(B, f'B{where}'), real_vectors(C, f'C{where}'), real_vectors(x0, 'initial_data')
            self.modes.append(Mode(pencil, B, C, D, x0))
        self.jumps = {pair: real_operator(op, f'jumps[{pair}]', mu) for pair, op in model.jumps.items()}
        self.space = model.solution_space

    @property
    def pencils(self) -> list[Pencil]:
        return [mode.pencil for mode in self.modes]

    @property
    def has_initial_state(self) -> bool:
        return any(mode.x0.norm()[0] for mode in self.modes)

    @property
    def is_small(self) -> bool:
        return is_numpy(self.space) and self.space.dim <= SMALL

    @cached_property
    def dense(self) -> DenseDynamics:
        """The system in standard form, for NumPy spaces of moderate dimension."""
        modes = [
            DenseMode(
                mode.pencil.state_matrix(),
                mode.pencil.velocity(mode.B).to_numpy(),
                mode.C.to_numpy().T,
                mode.x0.to_numpy()[:, 0],
            )
            for mode in self.modes
        ]
        return DenseDynamics(modes, {pair: as_map(op).dense(op.source) for pair, op in self.jumps.items()})

    def simulate(self, schedule: Schedule, keep_states: bool) -> tuple[np.ndarray, VectorArray | None]:
        """`C x` on the output grid and, if asked for, the states there."""
        with blas_threads_for(self.space.dim):
            if self.is_small and all(pencil.solver is None for pencil in self.pencils):
                return self.dense.output(schedule), (
                    self.space.from_numpy(self.dense.solution(schedule)) if keep_states else None
                )
            y = np.empty((len(self.modes[0].C), len(schedule.times)))
            U = self.space.empty(reserve=len(schedule.times)) if keep_states else None
            for k, (mode, x) in enumerate(self._states_on_grid(schedule)):
                y[:, k] = dot(mode.C, x)[:, 0]
                if U is not None:
                    U.append(padded(x, self.space))
            return y, U

    def feedthrough(self, schedule: Schedule) -> np.ndarray | float:
        """`D u` on the output grid."""
        if not any(mode.D.any() for mode in self.modes):
            return 0.0
        D = np.array([mode.D for mode in self.modes])[schedule.modes_on_grid()]
        return np.einsum('tpm,tm->pt', D, schedule.edge_inputs[schedule.on_grid])

    def _states_on_grid(self, schedule: Schedule) -> Iterator[tuple[Mode, VectorArray]]:
        on_grid = set(schedule.on_grid.tolist())
        previous = schedule.pieces[0][0]
        x = self.modes[previous].x0
        for index, start, stop in schedule.pieces:
            mode = self.modes[index]
            if (previous, index) in self.jumps:
                x = self.jumps[previous, index].apply(x)
            for k in range(start, stop):
                if k in on_grid:
                    yield mode, x
                forcing = partial(_forcing, mode.B, schedule.stage_inputs[k])
                x = schedule.tableau.step(mode.pencil, x, float(schedule.h[k]), forcing)
            previous = index
        yield self.modes[previous], x
