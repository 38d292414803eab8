"""Gramians of a system whose modes follow a Markov chain."""

from itertools import permutations

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.exceptions import GLEError, warn
from pymor_switched.gle.assessment import default_rtol
from pymor_switched.gle.galerkin import polish, steps
from pymor_switched.gle.projection import Block, Projection
from pymor_switched.gle.side import StateSide
from pymor_switched.gle.solver import GLESolver
from pymor_switched.gramians.equations import Equations
from pymor_switched.linalg.arrays import random_vector
from pymor_switched.linalg.maps import as_map


def coupled_gramians(trans: bool, equations: Equations, rate: float, solver: GLESolver) -> list[VectorArray]:
    """Factors of the solutions of `F_j P_j + P_j F_j^T - rate P_j + rate mean_i(J_ij P_i J_ij^T) + G_j G_j^T = 0`.

    Here `F = E^-1 A` and `G = E^-1 B`, and the mean is over the other modes. With `trans`, all is transposed.
    """
    system, count = equations.system, len(equations.system.modes)
    in_state_form = trans and any(pencil.E_op is not system.pencils[0].E_op for pencil in system.pencils)
    sides = [
        StateSide(pencil, equations.metrics.cheap[j]) if in_state_form else equations.side(j, trans)
        for j, pencil in enumerate(system.pencils)
    ]
    blocks = [Block(side, equations.own_source(j, trans), []) for j, side in enumerate(sides)]
    mixing = -rate * np.eye(count) if count > 1 else np.zeros((1, 1))
    for j, i in permutations(range(count), 2):
        jump = system.jumps.get((j, i) if trans else (i, j))
        if jump is None or as_map(jump).is_identity:
            mixing[j, i] = rate / (count - 1)
        else:
            N = as_map(jump).T @ sides[i].E if trans else sides[j].E @ as_map(jump)
            blocks[j].couplings = [*blocks[j].couplings, (N.scaled(np.sqrt(rate / (count - 1))), i)]
    if not any(block.B.norm().any() for block in blocks):
        return [side.space.empty() for side in sides]
    unsolvable = (
        f'The coupled Gramians do not exist: random switching at switching_rate={rate:.3g} makes the model '
        'unstable in the mean square. Lower switching_rate.'
    )
    with blas_threads_for(system.space.dim):
        projection = Projection(blocks, mixing)
        for j, side in enumerate(sides):
            if not len(projection.bases[j]):
                projection.add_directions(j, random_vector(side.space))
        reduction = 0.0
        for estimate, ended in steps(projection, solver.max_rank, unsolvable, lambda: reduction):  # noqa: B023
            goal = default_rtol(projection.dimension, certify=False)
            if solver.tol is not None or solver.rtol is not None:
                goal = min(solver.rtol or np.inf, (solver.tol or np.inf) / projection.norm)
            reduction = goal / (2 * estimate) if estimate else 0.0
            # the survey does not see what jumps carry out of a basis, so that is added here
            grown = [
                projection.add_directions(j, op(projection.leading_vectors(i)))
                for j, block in enumerate(blocks)
                for op, i in block.couplings
                if estimate > 1e-3
            ]
            if (ended or estimate <= goal) and not any(grown):
                break
        polish(projection, 1e-2 * goal, unsolvable)
    if projection.dimension >= solver.max_rank and estimate > goal:
        raise GLEError(
            f'The coupled Gramians reach max_rank={solver.max_rank} at a relative error of about '
            f'{estimate:.1e}; pass a GLESolver with a higher max_rank or rtol.'
        )
    if projection.indicator > 1e-6 and estimate > max(goal, 1e-6):
        warn(f'The coupled Gramians stall at a relative error of about {estimate:.1e}; lower switching_rate.')
    factors = [projection.factor(j)[0] for j in range(count)]
    return [pencil.velocity.T(Z) if in_state_form else Z for pencil, Z in zip(system.pencils, factors, strict=True)]
