"""The flow of a small symmetric mode in its eigenvectors, where a step of any length is a product entry by entry."""

import numpy as np

from pymor_switched.simulation.core import stage_increments, step
from pymor_switched.simulation.schedule import Schedule
from pymor_switched.simulation.tableau import Tableau


class DiagonalMode:
    """`w' = values * w + Q^T B u` for `w = Q^T x`. A last axis of `w` and of the inputs lists several cases."""

    def __init__(self, A: np.ndarray, B: np.ndarray, x0: np.ndarray) -> None:
        values, self.Q = np.linalg.eigh((A + A.T) / 2)
        self._values = values[:, None]
        self._B = self.Q.T @ B
        self.x0 = self.Q.T @ x0

    def increments(self, tableau: Tableau, h: float, x: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        drift = self._values * x
        return stage_increments(lambda shift, u: (drift + self._B @ u) / (shift - self._values), tableau, h, inputs)

    def added(self, x: np.ndarray, weights: np.ndarray, increments: np.ndarray) -> np.ndarray:
        return x + (increments.T @ weights).T

    def trajectory(
        self, schedule: Schedule, steps: slice, x: np.ndarray, with_stages: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The states at the edges of these steps, and at their stages, in the original coordinates."""
        inputs = schedule.stage_inputs[steps]
        count, stages, _ = inputs.shape
        # Each step is `gains * w + forced`. Index 0 is for its end, and the others are for its stages.
        gains, forced = np.empty((2, count, 1 + stages, len(x)))
        for h in np.unique(schedule.h[steps]):
            chosen = schedule.h[steps] == h
            gains[chosen], forced[chosen] = self._responses(schedule.tableau, h, inputs[chosen])
        w = np.empty((count + 1, len(x)))
        w[0] = x @ self.Q
        for k in range(count):
            w[k + 1] = gains[k, 0] * w[k] + forced[k, 0]
        states = w @ self.Q.T
        states[0] = x
        if not with_stages:
            return states, None
        values = gains[:, 1:] * w[:-1, None] + forced[:, 1:]
        return states, (values.reshape(-1, len(x)) @ self.Q.T).reshape(values.shape)

    def _responses(self, tableau: Tableau, h: float, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A step is linear, so these follow from the steps of `w = 1` and of each unit input."""
        count, stages, width = inputs.shape
        units = np.eye(1 + stages * width)
        w = np.tile(units[0], (len(self.Q), 1))
        end, increments = step(self, tableau, h, w, units[1:].reshape(stages, width, len(units)))
        responses = np.concatenate([end[None], w + increments])
        return responses[..., 0], np.tensordot(inputs.reshape(count, -1), responses[..., 1:], (1, 2))
