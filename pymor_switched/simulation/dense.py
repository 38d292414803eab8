"""Time stepping for small switched systems, with precomputed propagators."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as spla
from scipy.linalg.lapack import dtrsyl

from pymor_switched.linalg.arrays import EPS
from pymor_switched.simulation.schedule import Schedule
from pymor_switched.simulation.tableau import Tableau

VERY_STIFF = 1e5
"""Beyond this `h |F|`, as with penalty rows, the rounding of a Schur form would swamp the small entries."""


class DenseMode:
    """`x' = F x + G u`, `y = C x`, started from `x0` if a run begins in this mode."""

    def __init__(self, F: np.ndarray, G: np.ndarray, C: np.ndarray, x0: np.ndarray) -> None:
        self.F, self.G, self.C, self.x0 = F, G, C, x0
        self._size = float(abs(F).max())
        self._propagator: tuple[Any, np.ndarray, np.ndarray] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return DenseMode, (self.F, self.G, self.C, self.x0)

    def propagator(self, tableau: Tableau, h: float) -> tuple[np.ndarray, np.ndarray]:
        """The matrices that take `[x, u at the stages]` to the next state and to all stage values."""
        cached = self._propagator
        if cached is None or cached[0] != (tableau, h):
            n, stages = len(self.F), len(tableau.b)
            increments = np.zeros((stages, n, n + stages * self.G.shape[1]))
            for value, left, right in tableau.parts:
                W = np.linalg.solve(np.eye(n) / (h * value) - self.F, np.hstack([self.F, self.G]))
                W = np.hstack([left.sum() * W[:, :n], *(weight * W[:, n:] for weight in left)])
                increments += (right[:, None, None] * W).real
            keep = np.eye(*increments.shape[1:])
            cached = self._propagator = (
                (tableau, h),
                keep + np.tensordot(tableau.ends, increments, 1),
                (keep + increments).reshape(stages * n, -1),
            )
        return cached[1:]

    @cached_property
    def _schur(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """`T, Q, Q^-1 F, Q^-1 G` for the real Schur form `T = Q^-1 F Q`, which is a vector if it is diagonal."""
        if len(self.F) > 50 and abs(self.F - self.F.T).max() <= 16 * EPS * self._size:
            values, Q = np.linalg.eigh((self.F + self.F.T) / 2)
            return values, Q, Q.T @ self.F, Q.T @ self.G
        F, (scale, _) = spla.matrix_balance(self.F, permute=False, separate=True)
        T, Q = spla.schur(F)
        return np.asfortranarray(T), scale[:, None] * Q, (Q.T / scale) @ self.F, (Q.T / scale) @ self.G

    def increments(self, tableau: Tableau, h: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The stage values minus `x` in a step of any length, from a triangular Sylvester equation in O(n^2)."""
        if h * self._size > VERY_STIFF:
            slopes = self.G @ u.T + (self.F @ x)[:, None]
            return _stages(tableau, slopes, h, lambda shift, b: np.linalg.solve(shift * np.eye(len(x)) - self.F, b))
        T, Q, F, G = self._schur
        slopes = G @ u.T + (F @ x)[:, None]
        if T.ndim == 1:
            return _stages(tableau, slopes, h, lambda shift, b: b / (shift - T)) @ Q.T
        Y, scale, _ = dtrsyl(T * h, tableau.schur, slopes @ tableau.schur_vectors, isgn=-1)
        return tableau.schur_vectors @ (Q @ Y).T * (-h / scale)


def _stages(tableau: Tableau, slopes: np.ndarray, h: float, solve: Callable[[Any, np.ndarray], Any]) -> np.ndarray:
    """The stages' increments from their `slopes` at the old state, given solves with `shift I - F`."""
    parts = [np.outer(right, solve(1 / (h * value), slopes @ left)).real for value, left, right in tableau.parts]
    return np.sum(parts, axis=0)


class Piece(NamedTuple):
    """A run of steps in one mode: the states at its edges, and the values at its stages if they were asked for."""

    mode: int
    start: int
    stop: int
    states: np.ndarray
    stages: Any


@dataclass
class DenseDynamics:
    """A switched system of `DenseMode`s. A pair of modes without a jump keeps the state."""

    modes: Sequence[DenseMode]
    jumps: Mapping[tuple[int, int], np.ndarray]

    def truncated(self, orders: Sequence[int]) -> 'DenseDynamics':
        """The system in the leading states of each mode."""
        modes = [
            DenseMode(mode.F[:r, :r].copy(), mode.G[:r].copy(), mode.C[:, :r].copy(), mode.x0[:r].copy())
            for mode, r in zip(self.modes, orders, strict=True)
        ]
        return DenseDynamics(modes, {(i, j): J[: orders[j], : orders[i]].copy() for (i, j), J in self.jumps.items()})

    def run(self, schedule: Schedule, with_stages: bool = False) -> Iterator[Piece]:
        tableau, inputs = schedule.tableau, schedule.stage_inputs
        previous = schedule.pieces[0][0]
        x = self.modes[previous].x0
        for index, start, stop in schedule.pieces:
            mode, jump = self.modes[index], self.jumps.get((previous, index))
            n, count = len(mode.F), stop - start
            work = np.empty((count + 1, n + inputs[0].size))
            work[0, :n] = x if jump is None else jump @ x
            work[:-1, n:] = inputs[start:stop].reshape(count, inputs[0].size)
            states, regular, split = work[:, :n], schedule.regular[start:stop].tolist(), {}
            advance, to_stages = mode.propagator(tableau, schedule.grid_step) if any(regular) else (work, None)
            for k, (is_regular, row, following) in enumerate(zip(regular, work, states[1:], strict=False)):
                if is_regular:
                    advance.dot(row, following)
                else:
                    split[k] = mode.increments(tableau, schedule.h[start + k], states[k], inputs[start + k])
                    following[:] = states[k] + tableau.ends @ split[k]
            stages = None
            if with_stages:
                shape = (count, len(tableau.b), n)
                stages = np.empty(shape) if to_stages is None else (work[:-1] @ to_stages.T).reshape(shape)
                for k, increments in split.items():
                    stages[k] = states[k] + increments
            yield Piece(index, start, stop, states, stages)
            previous, x = index, states[-1]

    def output(self, schedule: Schedule) -> np.ndarray:
        """`C x` on the output grid, of shape `(outputs, times)`."""
        y = np.empty((len(schedule.edges), len(self.modes[0].C)))
        for piece in self.run(schedule):
            y[piece.start : piece.stop + 1] = piece.states @ self.modes[piece.mode].C.T
        return y[schedule.on_grid].T

    def stage_output(self, schedule: Schedule) -> np.ndarray:
        """`C x` at the stages, of shape `(steps, stages, outputs)`."""
        return np.concatenate([piece.stages @ self.modes[piece.mode].C.T for piece in self.run(schedule, True)])

    def solution(self, schedule: Schedule) -> np.ndarray:
        """The states on the output grid as columns, padded with zeros to the highest order."""
        X = np.zeros((len(schedule.edges), max(len(mode.F) for mode in self.modes)))
        for piece in self.run(schedule):
            X[piece.start] = 0
            X[piece.start : piece.stop + 1, : piece.states.shape[1]] = piece.states
        return X[schedule.on_grid].T
