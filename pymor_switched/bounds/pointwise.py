"""The online part of the pointwise bound: a rich reduced model that bounds its own error.

For a mode with the metric `(H, S, T)`, the state error `e` of a Galerkin model with residual `rho` obeys
`d/dt |e|_H^2 <= -|e|_S^2 + 2 <e, T^T rho> <= |T^T rho|_{S^-1}^2`. An algebraically stable Runge-Kutta method
keeps this inequality, with its stages and weights in place of the integral.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.linalg.arrays import EPS
from pymor_switched.simulation.dense import DenseDynamics, Piece
from pymor_switched.simulation.schedule import Schedule

UNDERFLOW = 1e-300
"""Covers the squares that are too small to be represented."""


@dataclass
class ModeBounds:
    """What bounds the error in one mode. `z` is the rich state.

    Attributes
    ----------
    residual
        `|T^T rho|_{S^-1} <= |residual [z, u]|`.
    output_norms, output_gain
        The norm of each output row in `H^-1`, and of all of them in `S^-1`.
    state_norm
        `|V z|_H <= state_norm |z|`.
    initial_error
        `|e(0)|_H` for a run that starts in this mode.
    decay
        Free motion decays in `H` at this rate at least.
    speed, conditioning
        The spectral radius of `E^-1 A`, and how much `H` and `E` magnify rounding. Both size the floor for rounding.
    """

    residual: np.ndarray
    output_norms: np.ndarray
    output_gain: float
    state_norm: float
    initial_error: float
    decay: float
    speed: float
    conditioning: float


@dataclass
class RichRun:
    """A simulation of the rich model, without `D u`.

    Attributes
    ----------
    output, slack
        Its output on the grid, and a bound on the distance to the full model's. `rounding` is the floor in `slack`.
    stage_output, stage_slack
        Its output at the stages, and a bound on the `L2` distance to the full model's.
    """

    output: np.ndarray
    slack: np.ndarray
    rounding: np.ndarray
    stage_output: np.ndarray
    stage_slack: float
    pieces: list[Piece] = field(default_factory=list)

    def bound(self, y: np.ndarray, feedthrough: np.ndarray | float) -> np.ndarray:
        """The pointwise bound for a reduced output `y` that includes the feedthrough."""
        with np.errstate(all='ignore'):
            total = (
                abs(self.output + feedthrough - y) * (1 + 4 * EPS)
                + self.slack
                + 4 * EPS * (np.abs(y) + np.abs(feedthrough))
            )
        return np.where(np.isnan(total), np.inf, total)


@dataclass
class RichModel:
    """A reduced model that is more accurate than the user's, with what bounds its error.

    Attributes
    ----------
    growth, defects
        At a switch from `i` to `j`, `|e|_H` becomes at most `growth[i, j] |e|_H + |defects[i, j] z|`.
    reason
        Why nothing is certified, if so. There are no `bounds` then.
    """

    dynamics: DenseDynamics
    bounds: Sequence[ModeBounds] = ()
    growth: Mapping[tuple[int, int], float] = field(default_factory=dict)
    defects: Mapping[tuple[int, int], np.ndarray] = field(default_factory=dict)
    reason: str | None = None

    @property
    def order(self) -> int:
        return max(len(mode.F) for mode in self.dynamics.modes)

    def run(self, schedule: Schedule, keep_pieces: bool = False, with_growth: bool = True) -> RichRun:
        modes, outputs = self.dynamics.modes, len(self.dynamics.modes[0].C)
        y, slack, rounding = np.zeros((3, len(schedule.edges), outputs))
        stage_output = np.empty((*schedule.weights.shape, outputs))
        pieces, stage_square = [], 0.0
        last = None
        error, noise = self.bounds[schedule.pieces[0][0]].initial_error if self.bounds else 0.0, 0.0
        with blas_threads_for(self.order), np.errstate(all='ignore'):
            for piece in self.dynamics.run(schedule, with_stages=True):
                edges, steps = slice(piece.start, piece.stop + 1), slice(piece.start, piece.stop)
                y[edges] = piece.states @ modes[piece.mode].C.T
                stage_output[steps] = piece.stages @ modes[piece.mode].C.T
                if keep_pieces:
                    pieces.append(piece)
                if not self.bounds:
                    continue
                if last is not None and last.mode != piece.mode:
                    pair = last.mode, piece.mode
                    growth = self.growth[pair] if with_growth else min(self.growth[pair], 1)
                    error, noise = growth * error, growth * noise
                    if pair in self.defects:
                        error += np.linalg.norm(self.defects[pair] @ last.states[-1])
                errors, noises, energy = self._within(piece, schedule, error, noise)
                bounds = self.bounds[piece.mode]
                slack[edges] = np.outer(errors + noises, bounds.output_norms)
                rounding[edges] = np.outer(noises, bounds.output_norms)
                stage_square += (
                    bounds.output_gain * energy
                    + noises.max() * np.linalg.norm(bounds.output_norms) * np.sqrt(schedule.h[steps].sum())
                ) ** 2
                last, error, noise = piece, errors[-1], noises[-1]
        y, slack, rounding = (values[schedule.on_grid].T for values in (y, slack, rounding))
        return RichRun(y, slack, rounding, stage_output, float(np.sqrt(stage_square)), pieces)

    def _within(
        self, piece: Piece, schedule: Schedule, error: float, noise: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Bounds on `|e|_H` and on rounding at the edges of a piece, and on the `L2` norm of `|e|_S` over it."""
        bounds, steps = self.bounds[piece.mode], slice(piece.start, piece.stop)
        h, order = schedule.h[steps], piece.states.shape[1]
        stages = piece.stages.reshape(-1, order)
        rho = stages @ bounds.residual[:, :order].T
        rho += (
            schedule.stage_inputs[steps].reshape(len(stages), bounds.residual.shape[1] - order)
            @ bounds.residual[:, order:].T
        )
        squares = np.einsum('ij,ij->i', rho, rho).reshape(schedule.weights[steps].shape)
        forced = np.append(0, np.cumsum((schedule.weights[steps] * squares).sum(axis=1)))
        forced += UNDERFLOW * piece.states.any()
        # The error at the start decays, by von Neumann's theorem, and the rest is driven from zero.
        # The plain sum of squares is a bound too.
        fading = np.append(1, np.cumprod(1 / (1 + schedule.tableau.damping * np.minimum(h * bounds.decay, 1))))
        errors = np.minimum(np.sqrt(error**2 + forced), fading * error + np.sqrt(forced))
        sizes = bounds.state_norm * np.sqrt(np.einsum('ij,ij->i', piece.states, piece.states))
        peaks = np.maximum(
            np.maximum(sizes[:-1], sizes[1:]),
            bounds.state_norm * np.sqrt(np.einsum('ijk,ijk->ij', piece.stages, piece.stages).max(axis=1)),
        )
        added = np.append(4 * sizes[0], (4 + h * bounds.speed) * peaks) * (4 * EPS * bounds.conditioning)
        noises = fading * (noise + np.cumsum(added / fading))
        # Half of the dissipation is kept instead of spent: |e|_S^2 / 2 + d/dt |e|_H^2 <= 2 |T^T rho|^2.
        return errors, noises, float(np.sqrt(2 * error**2 + 4 * forced[-1]))
