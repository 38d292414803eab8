"""The plain Lyapunov solves inside the stationary method."""

import numpy as np
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation
from pymor.solvers.matrix_equations.interface import LyapunovSolverLR
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.gle.krylov import KrylovLyapunovSolver, solve_lyapunov
from pymor_switched.gle.options import default_of
from pymor_switched.gle.side import Side
from pymor_switched.linalg.arrays import spectral_norm

FINEST_ADI_TOL = 1e-16
COARSEST_ADI_TOL = 1e-3


def inner_solve(solver: LyapunovSolverLR, side: Side, B: VectorArray, tol: float) -> VectorArray:
    """Solve `L(X) + B B^T = 0`: to the residual `tol` if the solver's tolerance is known to us, else to its own."""
    if type(solver) is KrylovLyapunovSolver:
        # The side brings its factorisations along. Half of the tolerance is left for the compression that follows.
        return solve_lyapunov(side, B, tol / 2, solver.max_rank)[0]
    if isinstance(solver, ADILyapunovSolver):
        # ADI's tolerance is relative and in the spectral norm, for which another factor of 2 allows.
        adi_tol = tol / (4 * spectral_norm(B) ** 2)
        solver = solver.with_(adi_tol=float(np.clip(adi_tol, FINEST_ADI_TOL, COARSEST_ADI_TOL)))
    E = None if side.E.is_identity else side.pencil.E_op
    return solver.solve(LyapunovEquation(side.pencil.A_op, E, B, trans=side.trans))


def overridden_option(solver: LyapunovSolverLR) -> str | None:
    """The name of a tolerance that the user has set, and that `inner_solve` replaces."""
    if type(solver) is KrylovLyapunovSolver and solver.rtol != default_of(KrylovLyapunovSolver, 'rtol'):
        return 'rtol'
    if isinstance(solver, ADILyapunovSolver) and solver.adi_tol != default_of(ADILyapunovSolver, 'adi_tol'):
        return 'adi_tol'
    return None
