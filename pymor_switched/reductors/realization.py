"""Reduced matrices: their projection, their coordinates, and a look at their jumps."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np
import scipy.linalg as spla
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.linalg.arrays import EPS, dot
from pymor_switched.linalg.basis import Basis
from pymor_switched.linalg.maps import IDENTITY, Map, as_map
from pymor_switched.reductors.balancing import Balancing
from pymor_switched.simulation.dense import DenseDynamics, DenseMode
from pymor_switched.simulation.system import Mode, System


def project_mode(mode: Mode, V: VectorArray, W: VectorArray) -> DenseMode:
    """For `W^T E V = I`."""
    return DenseMode(dot(W, mode.pencil.A(V)), dot(W, mode.B), dot(mode.C, V), dot(W, mode.pencil.E(mode.x0))[:, 0])


def project_piecewise(system: System, balancings: Sequence[Balancing]) -> DenseDynamics:
    """Each mode on its own bases, with the jumps `W_j^T E_j J_ij V_i`."""
    V, W = [balancing.V for balancing in balancings], [balancing.W for balancing in balancings]
    jumps = {}
    for i, j in permutations(range(len(V)), 2):
        jump: Map = as_map(system.jumps[i, j]) if (i, j) in system.jumps else IDENTITY
        jumps[i, j] = dot(W[j], system.modes[j].pencil.E(jump(V[i])))
    return DenseDynamics([project_mode(*triple) for triple in zip(system.modes, V, W, strict=True)], jumps)


def change_coordinates(dynamics: DenseDynamics, balancings: Sequence[Balancing], projection: str) -> tuple[Any, ...]:
    """The bases, each mode's `(A, B, C, E, x0)` and the jumps in the coordinates that `projection` names."""
    changes: dict[int, tuple[Any, ...]] = {}
    for mode, balancing in zip(dynamics.modes, balancings, strict=True):
        if id(balancing) not in changes:
            changes[id(balancing)] = _coordinates(
                balancing.V[: len(mode.F)].copy(), balancing.W[: len(mode.F)].copy(), projection
            )
    V, W, forth, left = zip(*(changes[id(balancing)] for balancing in balancings), strict=True)
    back = [np.linalg.inv(matrix) for matrix in forth]
    matrices = [
        (
            left[j] @ mode.F @ back[j],
            left[j] @ mode.G,
            mode.C @ back[j],
            left[j] @ back[j] if projection == 'bfsr' else None,
            forth[j] @ mode.x0,
        )
        for j, mode in enumerate(dynamics.modes)
    ]
    return list(V), list(W), matrices, {(i, j): forth[j] @ J @ back[i] for (i, j), J in dynamics.jumps.items()}


def _coordinates(V: VectorArray, W: VectorArray, projection: str) -> tuple[Any, ...]:
    """The new bases, the map from balanced to new states, and the matrix that multiplies the equations."""

    def orthonormalized(U: VectorArray) -> tuple[VectorArray, np.ndarray]:
        basis = Basis(U.space, reserve=len(U))
        R = basis.extend(U, rtol=EPS)
        return basis.V, R

    if projection == 'sr':
        return V, W, np.eye(len(V)), np.eye(len(V))
    V, forth = orthonormalized(V)
    if projection == 'biorth':
        return V, W.lincomb(forth.T), forth, forth
    W, R = orthonormalized(W)
    return V, W, forth, np.linalg.inv(R).T


def amplification(dynamics: DenseDynamics, T: float | None, switches: int = 6) -> float:
    """How much a state grows at worst in a few cycles between two modes, with stays from short to typical.

    The spectral radius of a cycle does not depend on the coordinates, and the full model's is at most 1
    if it is stable under that switching. The other measure is the response across one jump, beside the
    largest one without. The norms of the jumps alone would mislead.
    """
    worst = 0.0
    horizon = T or 1 / min(abs(np.linalg.eigvals(mode.F)).min() for mode in dynamics.modes)
    for stay in (horizon / 300, horizon / 60, horizon / 10) if dynamics.jumps else ():
        flows = [spla.expm(stay * mode.F) for mode in dynamics.modes]
        for (i, j), J in dynamics.jumps.items():
            if i < j:
                cycle = dynamics.jumps[j, i] @ flows[j] @ J @ flows[i]
                worst = max(worst, abs(np.linalg.eigvals(cycle)).max() ** (switches / 2))
            seen = np.linalg.norm(dynamics.modes[j].C @ flows[j] @ J @ flows[i] @ dynamics.modes[i].G, 2)
            usual = max(np.linalg.norm(mode.C, 2) for mode in dynamics.modes) * max(
                np.linalg.norm(mode.G, 2) for mode in dynamics.modes
            )
            worst = max(worst, float(seen / usual) if usual else 0.0)
    return float(worst)
