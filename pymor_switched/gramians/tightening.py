"""Correct a Gramian so that its mode's matrix inequality nearly holds."""

from pymor.vectorarrays.interface import VectorArray

from pymor_switched.gle.assessment import NEAR_ROUNDING
from pymor_switched.gle.problem import Equation
from pymor_switched.gle.projected import Block
from pymor_switched.gle.projection import Projection
from pymor_switched.gle.residual import Residual
from pymor_switched.gle.solver import GLESolver
from pymor_switched.linalg.arrays import concatenate
from pymor_switched.linalg.products import plain_product

TRUNCATED_GAIN = 1e-6
UNTRUNCATED_GAIN = 3e-4
"""The factor by which the violation is to fall. A Gramian that was truncated to a tolerance starts with more."""

TIGHTEN_UP_TO_RANK = 100
"""An untruncated Gramian of higher rank is not tightened: that would cost more than the Gramian did, to lower a
residual that is near `1e-9` already."""


def tightened(equation: Equation, Z: VectorArray, solver: GLESolver) -> VectorArray:
    """Add to `solver`'s factor `Z` the solution of `L(D) + R_+ = 0`, for the residual's positive part `R_+`.

    The mode's matrix inequality then fails only by the residual of that equation, about `gain` times `R_+`.
    """
    is_truncated = solver.tol is not None or solver.rtol is not None
    if not len(Z) or (len(Z) > TIGHTEN_UP_TO_RANK and not is_truncated):
        return Z
    gain = TRUNCATED_GAIN if is_truncated else UNTRUNCATED_GAIN
    problem = equation.as_problem()
    residual = Residual(problem, Z, plain_product)
    violation = residual.eigenvalues.max(initial=0)
    floor = residual.rounding / 4
    if violation < NEAR_ROUNDING * floor:
        return Z
    goal = max(gain * violation, floor)
    positive_part = residual.part(residual.eigenvalues, goal)
    projection = Projection([Block(problem.side, positive_part)], solver.max_rank)
    while (step := projection.step()).indicator * violation > goal and not step.ended:
        projection.expand(step)
    correction, _ = projection.factors(gain)[0]
    return concatenate([Z, correction])
