"""The offline part of the pointwise bound: from bases to a `RichModel`, whose online part needs no full vector.

The symbols are those of docs/pointwise-bound.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.vectors import dot
from pymor_switched.bounds import rounding
from pymor_switched.bounds.galerkin import GalerkinMode, project, project_with_boundary
from pymor_switched.bounds.pointwise import ModeBounds, RichModel
from pymor_switched.energy.metric import Metric, largest_of
from pymor_switched.linalg.basis import gram_matrix, norm_factor
from pymor_switched.linalg.maps import IDENTITY, Map, as_map
from pymor_switched.linalg.spectra import largest_eigenvalue
from pymor_switched.simulation.boundary import boundaries_of
from pymor_switched.simulation.dense import DenseDynamics, DenseMode
from pymor_switched.simulation.system import System

GROWTH_RTOL = 2e-3
"""The growth at a switch is overestimated by half of this at most, so a thousand switches cost a factor of three."""


@dataclass
class Leftovers:
    """What a rich model misses, as full vectors: each mode's residual for `[z, u]` and each jump's defect for `z`."""

    residuals: list[VectorArray]
    defects: dict[tuple[int, int], VectorArray]


class _Constants(NamedTuple):
    """The part of `ModeBounds` that does not depend on the basis."""

    output_norms: np.ndarray
    output_gain: float
    rounding: rounding.Rounding


class Projector:
    """Makes rich models of one system. `end_time` sets the scale of time."""

    def __init__(self, system: System, metrics: Sequence[Metric], end_time: float) -> None:
        self._system = system
        self._metrics = metrics
        self._end_time = end_time
        self._boundaries = boundaries_of(system) if system.has_penalty else []
        self._constants = [self._constants_of(j) for j in range(len(metrics))]
        pairs = list(permutations(range(len(metrics)), 2))
        self._growth = {pair: growth for pair in pairs if (growth := self._growth_at(*pair)) != 1}
        # With penalty rows each mode has a basis of its own, so every switch needs a jump.
        self._jumping_pairs = pairs if self._boundaries else list(system.jumps)

    def _constants_of(self, j: int) -> _Constants:
        C = self._system.modes[j].C
        metric = self._metrics[j]
        output_norms = np.sqrt(np.maximum(C.pairwise_inner(metric.H_inverse(C)), 0))
        output_gain = float(np.sqrt(np.linalg.norm(gram_matrix(C, metric.S_inverse), 2)))
        return _Constants(output_norms, output_gain, rounding.in_metric(self._system, j, metric))

    def _jump(self, i: int, j: int) -> Map:
        return as_map(self._system.jumps[i, j]) if (i, j) in self._system.jumps else IDENTITY

    def _growth_at(self, i: int, j: int) -> float:
        """An upper bound on the norm of the jump, from `H_i` to `H_j`."""
        source, target = self._metrics[i], self._metrics[j]
        jump = self._jump(i, j)
        if jump.is_identity:
            return float(np.sqrt(largest_of(target.H, source, GROWTH_RTOL)))
        _, square = largest_eigenvalue(jump.T @ target.H @ jump, source.pencil.space, source.H_inverse, GROWTH_RTOL)
        return float(np.sqrt(square))

    def project(self, bases: Sequence[VectorArray]) -> tuple[RichModel, Leftovers]:
        projected = [self._project_mode(j, V) for j, V in enumerate(bases)]
        leftovers = Leftovers([mode.residual for mode in projected], {})
        modes, bounds = [], []
        for j, mode in enumerate(projected):
            z0, missed = self._split(j, mode, self._system.modes[j].x0)
            modes.append(DenseMode(mode.A, mode.B, dot(self._system.modes[j].C, mode.V), z0[:, 0]))
            bounds.append(self._bounds(j, mode, missed))
        jumps, defects = {}, {}
        for i, j in self._jumping_pairs:
            jumps[i, j], missed = self._split(j, projected[j], self._jump(i, j)(projected[i].V))
            leftovers.defects[i, j] = missed
            defects[i, j] = norm_factor(missed, self._metrics[j].H)
        return RichModel(DenseDynamics(modes, jumps), bounds, self._growth, defects), leftovers

    def _project_mode(self, j: int, V: VectorArray) -> GalerkinMode:
        mode = self._system.modes[j]
        if not len(self._system.penalized[j]):
            return project(mode, self._metrics[j], V)
        boundary = self._boundaries[j]
        inherited = [other.values for other in self._boundaries if other.is_like(boundary)]
        needed_values = np.hstack([mode.x0.to_numpy()[boundary.fixed], *inherited])
        return project_with_boundary(boundary, self._metrics[j], V, needed_values, self._end_time)

    def _split(self, j: int, mode: GalerkinMode, X: VectorArray) -> tuple[np.ndarray, VectorArray]:
        """The coordinates of the nearest points to `X` in the span of the basis, and what they miss."""
        coordinates = np.linalg.solve(mode.gram, dot(mode.V, self._metrics[j].H(X)))
        return coordinates, X - mode.V.lincomb(coordinates)

    def _bounds(self, j: int, mode: GalerkinMode, missed_at_start: VectorArray) -> ModeBounds:
        metric = self._metrics[j]
        constants = self._constants[j]
        # Below the rounding of its terms, the residual is noise, which the allowance for rounding covers.
        term_sizes = mode.term_sizes if metric.test.is_identity else None
        return ModeBounds(
            residual=norm_factor(metric.test.T(mode.residual), metric.S_inverse, term_sizes),
            reaction=None if mode.reaction is None else norm_factor(metric.test.T(mode.reaction), metric.S_inverse),
            output_norms=constants.output_norms,
            output_gain=constants.output_gain,
            state_norm=float(np.sqrt(np.linalg.norm(mode.gram, 2))),
            initial_error=float(np.sqrt(abs(dot(missed_at_start, metric.H(missed_at_start))[0, 0]))),
            decay=0.0 if metric.rate else metric.decay_rate,
            rate=metric.rate,
            rounding=constants.rounding,
        )


def whole_model(system: System, metrics: Sequence[Metric]) -> RichModel:
    """A small full model as its own rich model. Only rounding separates the two, and no metric has to magnify it."""
    bounds = [
        ModeBounds(
            residual=np.zeros((0, mode.order + mode.B.shape[1])),
            reaction=None,
            output_norms=np.linalg.norm(mode.C, axis=1),
            output_gain=0.0,
            state_norm=1.0,
            initial_error=0.0,
            decay=0.0,
            rate=metric.rate,
            rounding=rounding.in_coordinates(system, j),
        )
        for j, (mode, metric) in enumerate(zip(system.dense.modes, metrics, strict=True))
    ]
    return RichModel(system.dense, bounds)
