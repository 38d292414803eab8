"""Estimate the error of a factor from its residual, where rounding in fast states dominates that residual's norm.

The error `D` solves `L(D) + R = 0`, apart from the `N` terms. With `W = (A - shift E)^-1`, the matrix
`2 shift W R W^T` is the part of `D` on the time scale `1 / shift`, as in the first step of ADI. It has the units of
the solution, whatever those of the equations are.
"""

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.gle.problem import Problem
from pymor_switched.gle.residual import POWER_STEPS, residual_map
from pymor_switched.linalg.spectra import growth_per_step

DECADES_PER_SHIFT = 2
"""A pole midway between two shifts is then seen with a third of its error."""


def filtered_error(problem: Problem, Z: VectorArray) -> float:
    """The largest of these parts. It understates the error in a resonance by about twice the damping ratio."""
    side = problem.side
    slowest = 1 / growth_per_step(side.inverse(0.0) @ side.E, side.space)
    fastest = growth_per_step(side.velocity @ side.A, side.space)
    # Powers of ten, whose factorisations the iteration has made already.
    exponents = range(round(np.log10(slowest)), round(np.log10(fastest)) + DECADES_PER_SHIFT, DECADES_PER_SHIFT)
    R = residual_map(problem, Z)
    error = 0.0
    for exponent in exponents:
        shift = 10.0**exponent
        W = side.inverse(shift)
        error = max(error, 2 * shift * growth_per_step(W @ R @ W.T, side.space, POWER_STEPS))
    return error
