"""The time steps of one simulation: the uniform grid, split at the switches."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2

from pymor_switched.linalg.arrays import EPS
from pymor_switched.simulation.inputs import input_values
from pymor_switched.simulation.signal import SwitchingSignal
from pymor_switched.simulation.tableau import Tableau

LONGEST_PIECE = 256


class Schedule:
    """Steps, modes and input values, shared by all models that are compared in a simulation.

    Attributes
    ----------
    edges
        The times between the steps; `edges[on_grid]` is the output grid.
    h, regular
        The length of each step, and whether it is the grid's own.
    pieces
        `(mode, start, stop)` for runs of steps in one mode. A piece is empty if a switch falls on the end time,
        or if rounding cannot tell two switches apart; its jump still happens.
    """

    def __init__(self, times: np.ndarray, tableau: Tableau, signal: SwitchingSignal, u: Any) -> None:
        self.times, self.tableau, self.signal, self.u = times, tableau, signal, u
        self.grid_step = float(times[-1] / (len(times) - 1))
        nearest = times[np.minimum(np.rint(signal.switch_times / self.grid_step), len(times) - 1).astype(int)]
        switches = np.where(abs(signal.switch_times - nearest) <= 4 * EPS * nearest, nearest, signal.switch_times)
        real = (switches > 0) & (switches <= times[-1]) & (np.diff(signal.modes) != 0)
        self.edges = np.union1d(times, switches[real])
        self.on_grid = np.searchsorted(self.edges, times)
        self.regular = np.zeros(len(self.edges) - 1, dtype=bool)
        self.regular[self.on_grid[:-1][np.diff(self.on_grid) == 1]] = True
        self.h = np.where(self.regular, self.grid_step, np.diff(self.edges))
        modes = [int(signal.mode_at(0.0)), *signal.modes[1:][real].tolist()]
        cuts = [0, *np.searchsorted(self.edges, switches[real]).tolist(), len(self.h)]
        self.pieces = [
            (mode, first, min(first + LONGEST_PIECE, stop))
            for mode, start, stop in zip(modes, cuts, cuts[1:], strict=False)
            for first in range(start, max(stop, start + 1), LONGEST_PIECE)
        ]

    @cached_property
    def stage_inputs(self) -> np.ndarray:
        """Shape `(steps, stages, inputs)`."""
        c = self.tableau.c
        return input_values(self.u, self.edges[:-1, None] * (1 - c) + self.edges[1:, None] * c)

    @cached_property
    def edge_inputs(self) -> np.ndarray:
        return input_values(self.u, self.edges)

    @cached_property
    def weights(self) -> np.ndarray:
        """The method's quadrature weights, of shape `(steps, stages)`."""
        return self.h[:, None] * self.tableau.b

    def norm(self, stage_values: np.ndarray) -> float:
        """The `L2(0, T)` norm, by the method's quadrature, of values of shape `(steps, stages, k)`."""
        return float(dnrm2((np.sqrt(self.weights)[..., None] * stage_values).ravel()))  # safe from underflow

    def without_input(self) -> 'Schedule':
        return Schedule(self.times, self.tableau, self.signal, np.zeros(self.stage_inputs.shape[-1]))

    def modes_on_grid(self) -> np.ndarray:
        modes = np.empty(len(self.edges), dtype=int)
        for mode, start, stop in self.pieces:
            modes[start : stop + 1] = mode
        return modes[self.on_grid]
