"""The offline part of the pointwise bound: project the modes on given bases, and factorise their residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import scipy.sparse as sps
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.bounds.pointwise import ModeBounds, RichModel
from pymor_switched.energy.metric import Metric, largest_of
from pymor_switched.linalg.arrays import EPS, concatenate, dot
from pymor_switched.linalg.basis import gram_matrix, norm_factor
from pymor_switched.linalg.maps import IDENTITY, Map, as_map, matrix_map
from pymor_switched.linalg.spectra import growth_per_step, largest_eigenvalue
from pymor_switched.simulation.dense import DenseDynamics, DenseMode
from pymor_switched.simulation.system import Mode, System


@dataclass
class Leftovers:
    """What a rich model misses, as full vectors: each mode's residual for `[z, u]` and each jump's defect for `z`."""

    residuals: list[VectorArray]
    defects: dict[tuple[int, int], VectorArray]


class GalerkinProjector:
    """Holds the constants of a system that do not depend on the bases."""

    def __init__(self, system: System, metrics: Sequence[Metric]) -> None:
        self.system, self.metrics = system, metrics
        self._constants = [_constants(mode, metric) for mode, metric in zip(system.modes, metrics, strict=True)]
        self.growth = {pair: self._growth(*pair) for pair in permutations(range(len(metrics)), 2)}

    def _growth(self, i: int, j: int) -> float:
        source, target = self.metrics[i], self.metrics[j]
        jump = as_map(self.system.jumps[i, j]) if (i, j) in self.system.jumps else IDENTITY
        if jump.is_identity:
            return float(np.sqrt(largest_of(target.H, source, rtol=2e-3)))
        return float(
            np.sqrt(largest_eigenvalue(jump.T @ target.H @ jump, source.pencil.space, source.H_inverse, 2e-3)[1])
        )

    def project(self, bases: Sequence[VectorArray]) -> tuple[RichModel, Leftovers]:
        modes, bounds, projectors = [], [], []
        leftovers = Leftovers([], {})
        for mode, metric, V, constants in zip(self.system.modes, self.metrics, bases, self._constants, strict=True):
            tests, EV = metric.test(V), mode.pencil.E(V)
            mass = dot(tests, EV)
            inverse = np.linalg.inv(mass)
            image = concatenate([mode.pencil.A(V), mode.B])
            FG = inverse @ dot(tests, image)
            projectors.append(lambda U, V=V, inverse=inverse, H=metric.H: inverse @ dot(V, H(U)))
            z0 = projectors[-1](mode.x0)
            modes.append(DenseMode(FG[:, : len(V)].copy(), FG[:, len(V) :].copy(), dot(mode.C, V), z0[:, 0]))
            sizes = image.norm()
            image -= EV.lincomb(FG)
            leftovers.residuals.append(image)
            missed = mode.x0 - V.lincomb(z0)
            bounds.append(
                ModeBounds(
                    norm_factor(metric.test.T(image), metric.S_inverse, sizes if metric.test.is_identity else None),
                    state_norm=np.sqrt(np.linalg.norm(mass, 2)),
                    initial_error=np.sqrt(abs(dot(missed, metric.H(missed))[0, 0])),
                    **constants,
                )
            )
        jumps, defects = {}, {}
        for (i, j), op in self.system.jumps.items():
            moved = as_map(op)(bases[i])
            jumps[i, j] = projectors[j](moved)
            leftovers.defects[i, j] = moved - bases[j].lincomb(jumps[i, j])
            defects[i, j] = norm_factor(leftovers.defects[i, j], self.metrics[j].H)
        return RichModel(DenseDynamics(modes, jumps), bounds, self.growth, defects), leftovers

    def whole(self) -> RichModel:
        """The full model as its own rich model. Only rounding separates the two, and no metric has to magnify it."""
        dynamics = self.system.dense
        bounds = [
            ModeBounds(
                np.zeros((0, len(mode.F) + mode.G.shape[1])),
                np.linalg.norm(mode.C, axis=1),
                0.0,
                1.0,
                0.0,
                0.0,
                constants['speed'],
                _inexactness(full),
            )
            for mode, full, constants in zip(dynamics.modes, self.system.modes, self._constants, strict=True)
        ]
        return RichModel(dynamics, bounds, dict.fromkeys(self.growth, 1.0))


def _constants(mode: Mode, metric: Metric) -> dict:
    pencil = mode.pencil
    return {
        'output_norms': np.sqrt(np.maximum(mode.C.pairwise_inner(metric.H_inverse(mode.C)), 0)),
        'output_gain': float(np.sqrt(np.linalg.norm(gram_matrix(mode.C, metric.S_inverse), 2))),
        'decay': metric.decay_rate,
        'speed': growth_per_step(pencil.velocity @ pencil.A, pencil.space),
        'conditioning': _inexactness(mode)
        * float(
            np.sqrt(_condition(metric.H, metric.H_inverse, metric) * _condition(pencil.E, pencil.velocity, metric))
        ),
    }


def _inexactness(mode: Mode) -> float:
    """How many times less accurate than a direct one the mode's solver is."""
    return max(1.0, mode.pencil.solver_error() / EPS)


def _condition(M: Map, inverse: Map, metric: Metric) -> float:
    """Roughly the condition number, after a scaling of the diagonal, to which rounding is insensitive."""
    if M.is_identity:
        return 1.0
    if M.matrix is not None and M.matrix.diagonal().all():
        scale = np.sqrt(abs(M.matrix.diagonal()))
        down, up = matrix_map(sps.diags(1 / scale, format='csr')), matrix_map(sps.diags(scale, format='csr'))
        M, inverse = down @ M @ down, up @ inverse @ up
    return max(1.0, growth_per_step(M, metric.pencil.space) * growth_per_step(inverse, metric.pencil.space))
