"""Gramians of a system whose modes follow a Markov chain.

With `F = E^-1 A` and `G = E^-1 B`, the reachability Gramians solve

    F_j P_j + P_j F_j^T - sum_i rates[j, i] P_j + sum_i rates[i, j] J_ij P_i J_ij^T + G_j G_j^T = 0.

The observability Gramians solve the transposed system, in which `Q_j` receives `rates[j, i] J_ji^T Q_i J_ji`.
"""

from collections.abc import Sequence

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.backends.vectors import random_vector
from pymor_switched.exceptions import GLEError, warn
from pymor_switched.gle.accuracy import Accuracy, accuracy_of
from pymor_switched.gle.failures import Diagnosis
from pymor_switched.gle.projected import Block, Coupling
from pymor_switched.gle.projection import SOLVE_SHARE, Projection, Step
from pymor_switched.gle.side import Side, StateSide
from pymor_switched.gle.solver import GLESolver
from pymor_switched.gramians.equations import Equations

FOLLOW_JUMPS_ABOVE = 1e-3
JUMP_SAMPLES = 4
"""While the relative error is above this, each step follows so many vectors through each jump."""

USABLE = 1e-6
"""Gramians that stall below this relative error or residual serve for balancing, and need no warning."""


def coupled_factors(trans: bool, equations: Equations, rates: np.ndarray, solver: GLESolver) -> list[VectorArray]:
    """A factor of each mode's Gramian. Of the `solver`, the tolerances and `max_rank` are used."""
    sides = _sides(equations, trans)
    blocks = [_block(equations, sides, j, rates) for j in equations.modes]
    rate = rates.sum(axis=1).max()
    if not any(block.B.norm().any() for block in blocks):
        return [side.space.empty() for side in sides]
    diagnosis = Diagnosis(
        f'random switching at switching_rate={rate:.3g} makes the model unstable in the mean square, '
        'so that the coupled Gramians do not exist',
        'Lower switching_rate, or raise discount.',
    )
    with blas_threads_for(equations.system.space.dim):
        projection = Projection(blocks, solver.max_rank, diagnosis)
        step, goal = _iterate(projection, blocks, accuracy_of(solver.tol, solver.rtol, certify=False))
        factors = projection.factors(SOLVE_SHARE * goal)
    if step.estimate > goal and projection.is_full:
        raise GLEError(
            f'The coupled Gramians head for max_rank={solver.max_rank} at a relative error of about '
            f'{step.estimate:.1e}; pass a GLESolver with a higher max_rank or rtol. Lightly damped modes need a '
            'high rank: raise discount, or call reduce() without a solver, which balances a Galerkin model of them.'
        )
    if step.estimate > max(goal, USABLE) and step.indicator > USABLE:
        warn(f'The coupled Gramians stall at a relative error of about {step.estimate:.1e}; lower switching_rate.')
    return [side.gramian_factor(Z) for side, (Z, _) in zip(sides, factors, strict=True)]


def _sides(equations: Equations, trans: bool) -> list[Side]:
    pencils = equations.system.pencils
    if trans and any(pencil.E_op is not pencils[0].E_op for pencil in pencils):
        return list(map(StateSide, pencils, equations.metrics.cheap, equations.metrics.energies))
    return [equations.side(j, trans) for j in equations.modes]


def _block(equations: Equations, sides: Sequence[Side], j: int, matrix: np.ndarray) -> Block:
    """Equation `j`, multiplied by its side's `E`."""
    side = sides[j]
    inflow = matrix[j] if side.trans else matrix[:, j]
    rates = [0.0] * len(sides)
    rates[j] = -matrix[j].sum()
    couplings = []
    for i in np.flatnonzero(inflow).tolist():
        share = inflow[i]
        jump = equations.jump(j, i) if side.trans else equations.jump(i, j)
        if jump.is_identity:
            rates[i] = share
        else:
            N = jump.T @ sides[i].E if side.trans else side.E @ jump
            couplings.append(Coupling(N.scaled(np.sqrt(share)), origin=i))
    return Block(side, equations.own_source(j, side.trans), couplings, rates)


def _iterate(projection: Projection, blocks: Sequence[Block], accuracy: Accuracy) -> tuple[Step, float]:
    """The last step, and the goal for its relative error."""
    for j, block in enumerate(blocks):
        if projection.is_empty(j):  # the mode has a space of its own, and no source
            projection.add_responses(j, random_vector(block.side.space))
    rng = np.random.default_rng(0)
    followed = False
    while True:
        step = projection.step()
        goal = accuracy.goal(step.norm, projection.dimension) / (step.norm or 1)
        seems_done = step.ended or step.estimate <= goal
        # The survey does not see what the jumps carry out of a basis. So they are followed at the start, and at
        # the end until that makes no difference.
        confirmed = followed and step.change <= max(goal, USABLE)
        followed = step.estimate > FOLLOW_JUMPS_ABOVE or (seems_done and not confirmed)
        if followed and not projection.is_full:
            _follow_jumps(projection, blocks, rng)
        if seems_done and not projection.has_grown:
            return step, goal
        if step.estimate > goal:
            projection.expand(step, reduction=goal / step.estimate)


def _follow_jumps(projection: Projection, blocks: Sequence[Block], rng: np.random.Generator) -> None:
    for j, block in enumerate(blocks):
        for N, origin in block.couplings:
            projection.add_responses(j, N(projection.sample(origin, JUMP_SAMPLES, rng)))
