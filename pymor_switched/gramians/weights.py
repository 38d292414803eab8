"""Weights on the inputs and outputs. The Gramians are those of `B diag(inputs)` and `diag(outputs) C`."""

from dataclasses import dataclass, replace

import numpy as np

from pymor_switched.linalg.checks import real_array
from pymor_switched.simulation.dense import DenseDynamics, DenseMode
from pymor_switched.simulation.system import System


@dataclass(frozen=True)
class Weights:
    """The typical size of each input, and the importance of each output."""

    inputs: np.ndarray
    outputs: np.ndarray

    @property
    def are_ones(self) -> bool:
        return bool(np.all(self.inputs == 1) and np.all(self.outputs == 1))

    @property
    def inverse(self) -> 'Weights':
        return Weights(1 / self.inputs, 1 / self.outputs)

    def on_system(self, system: System) -> System:
        if self.are_ones:
            return system
        modes = [replace(mode, B=mode.B * self.inputs, C=mode.C * self.outputs) for mode in system.modes]
        return replace(system, modes=modes)

    def on_dynamics(self, dynamics: DenseDynamics) -> DenseDynamics:
        if self.are_ones:
            return dynamics
        modes = [DenseMode(m.A, m.B * self.inputs, self.outputs[:, None] * m.C, m.x0) for m in dynamics.modes]
        return DenseDynamics(modes, dynamics.jumps)


def checked_weights(weights: object, name: str, count: int) -> np.ndarray | None:
    """One number stands for all."""
    if weights is None:
        return None
    values = np.array(real_array(weights, name))
    kind = name.removesuffix('_weights')
    if values.shape not in ((), (count,)):
        raise ValueError(f'{name} has shape {values.shape}; pass one number for each of the {count} {kind}s.')
    if np.any(values <= 0):
        raise ValueError(f'{name} must be positive, not {values}; give an {kind} that hardly matters a small weight.')
    return np.broadcast_to(values, count)
