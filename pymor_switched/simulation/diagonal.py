"""The flow of a small symmetric mode in its eigenvectors, where a step of any length is a product entry by entry."""

from typing import NamedTuple

import numpy as np

from pymor_switched.simulation.core import stage_increments, step
from pymor_switched.simulation.driver import NO_STAGES
from pymor_switched.simulation.schedule import Schedule
from pymor_switched.simulation.tableau import Tableau


class _Response(NamedTuple):
    """`of_state * w + inputs @ of_inputs`."""

    of_state: np.ndarray
    of_inputs: np.ndarray


class DiagonalMode:
    """`w' = values * w + Q^T B u` for `w = Q^T x`. A last axis of `w` and of the inputs lists several cases."""

    def __init__(self, A: np.ndarray, B: np.ndarray, x0: np.ndarray) -> None:
        values, self.Q = np.linalg.eigh((A + A.T) / 2)
        self._values = values[:, None]
        self._B = self.Q.T @ B
        self.x0 = self.Q.T @ x0
        self._regular: tuple[Tableau, float, _Response, _Response] | None = None

    def increments(self, tableau: Tableau, h: float, x: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        drift = self._values * x
        return stage_increments(lambda shift, u: (drift + self._B @ u) / (shift - self._values), tableau, h, inputs)

    def added(self, x: np.ndarray, weights: np.ndarray, increments: np.ndarray) -> np.ndarray:
        return x + (increments.T @ weights).T

    def trajectory(
        self, schedule: Schedule, steps: slice, x: np.ndarray, with_stages: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states at the edges of these steps and, if asked for, at their stages, in the original coordinates."""
        tableau = schedule.tableau
        inputs = schedule.stage_inputs[steps]
        count, stages, width = inputs.shape
        to_end, to_stages = self._regular_step(tableau, schedule.grid_step, width)
        flat_inputs = inputs.reshape(count, stages * width)
        w = np.empty((count + 1, len(x)))
        w[0] = x @ self.Q
        w[1:] = flat_inputs @ to_end.of_inputs
        split = {}
        for k, (is_regular, row, following) in enumerate(zip(schedule.regular[steps].tolist(), w, w[1:], strict=False)):
            if is_regular:
                following += to_end.of_state * row
            else:
                end, split[k] = step(self, tableau, schedule.h[steps][k], row[:, None], inputs[k][..., None])
                following[:] = end[:, 0]
        states = w @ self.Q.T
        states[0] = x
        if not with_stages:
            return states, NO_STAGES
        values = (flat_inputs @ to_stages.of_inputs).reshape(count, stages, len(x))
        values += to_stages.of_state.reshape(stages, -1) * w[:-1, None]
        for k, increments in split.items():
            values[k] = w[k] + increments[..., 0]
        return states, (values.reshape(-1, len(x)) @ self.Q.T).reshape(values.shape)

    def _regular_step(self, tableau: Tableau, h: float, width: int) -> tuple[_Response, _Response]:
        """For its end and for its stages. A step is linear, so the steps of `w = 1` and of each unit input give it."""
        if self._regular is None or self._regular[:2] != (tableau, h):
            units = np.eye(1 + len(tableau.b) * width)
            w = np.tile(units[0], (len(self.Q), 1))
            end, increments = step(self, tableau, h, w, units[1:].reshape(len(tableau.b), width, len(units)))
            to_end, to_stages = (np.ascontiguousarray(X.reshape(-1, len(units)).T) for X in (end, w + increments))
            self._regular = tableau, h, _Response(to_end[0], to_end[1:]), _Response(to_stages[0], to_stages[1:])
        return self._regular[2:]
