"""The solver for generalized Lyapunov equations."""

import numpy as np
from pymor.core.base import ImmutableObject
from pymor.core.defaults import defaults
from pymor.operators.interface import Operator
from pymor.solvers.matrix_equations.interface import LyapunovSolverLR
from pymor.tools.progress import add_task

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.energy.search import checked_product
from pymor_switched.exceptions import GLEError
from pymor_switched.gle.assessment import Candidate, GLESolution, Problem
from pymor_switched.gle.equation import GeneralizedLyapunovEquation
from pymor_switched.gle.galerkin import solve_by_projection
from pymor_switched.gle.preparation import side_of, terms_of
from pymor_switched.gle.stationary import solve_by_iteration
from pymor_switched.linalg.checks import one_of, positive_number, whole_number


class GLESolver(ImmutableObject):
    """A low-rank solver for `GeneralizedLyapunovEquation`s that bounds its own error.

    Each tolerance that is given must hold. With neither, the solver aims at `rtol=1e-10`, stops where rounding
    does, and reports what it reached.

    Parameters
    ----------
    tol
        The absolute tolerance on the spectral norm of `X - Z Z^T`.
    rtol
        The same, relative to the spectral norm of `X`.
    method
        `'projection'` (Galerkin projection on a rational Krylov space) or `'stationary'` (the fixed-point
        iteration of Manucci and Unger, which solves one Lyapunov equation per step).
    product
        An inner product `H` in which `E^-1 A` is dissipative, if one is known. It is the same for both transposes.
    inner_solver
        For `'stationary'`: a pyMOR `LyapunovSolverLR`. The default is `KrylovLyapunovSolver`.
    certify
        If `False`, skip the certificate and work with an estimate of the error, as the reductors do by default.
        Without a tolerance, a solution of a rank above 150 then stops at about `rtol=1e-9`.
    max_rank
        The dimension of the projection space at which to give up.
    maxiter
        For `'stationary'`: the number of steps after which to give up.
    """

    @defaults('tol', 'rtol', 'method', 'max_rank', 'maxiter')
    def __init__(
        self,
        tol: float | None = None,
        rtol: float | None = None,
        method: str = 'projection',
        product: Operator | None = None,
        inner_solver: LyapunovSolverLR | None = None,
        certify: bool = True,
        max_rank: int = 2000,
        maxiter: int = 1000,
    ) -> None:
        one_of(method, ('projection', 'stationary'), 'method')
        if inner_solver is not None and not (isinstance(inner_solver, LyapunovSolverLR) and method == 'stationary'):
            raise ValueError("inner_solver must be a pyMOR LyapunovSolverLR, and needs method='stationary'.")
        self.tol = None if tol is None else positive_number(tol, 'tol')
        self.rtol = None if rtol is None else positive_number(rtol, 'rtol')
        self.method, self.inner_solver, self.certify = method, inner_solver, certify
        self.product = checked_product(product)
        self.max_rank, self.maxiter = whole_number(max_rank, 'max_rank'), whole_number(maxiter, 'maxiter')

    def solve(self, equation: GeneralizedLyapunovEquation) -> GLESolution:
        """Solve the equation as it is given.

        Raises
        ------
        UnstableError
            If `(A, E)` is not asymptotically stable.
        GLEError
            If there is no semidefinite solution, or if a tolerance is missed. In the second case the exception's
            `solution` is the best one found.
        """
        if not isinstance(equation, GeneralizedLyapunovEquation):
            raise TypeError(f'equation must be a GeneralizedLyapunovEquation, not {type(equation).__name__}.')
        with blas_threads_for(equation.A.source.dim), add_task(label=f'GLE ({self.method})', total=None) as task:
            side = equation._side or side_of(equation, self.product)

            def report(entry: dict[str, float]) -> None:
                self.logger.info(f'rank {entry["rank"]}: residual {entry["residual"]:.1e}, error {entry["error"]:.1e}')
                task.update(len(problem.history))

            problem = Problem(
                side, terms_of(equation, side), equation.B, self.tol, self.rtol, self.certify, self.max_rank, report
            )
            if not equation.B.norm().any():
                return problem.solution(Candidate(side.space.empty(), np.zeros(0), problem))
            if self.method == 'projection':
                candidate = solve_by_projection(problem)
            else:
                candidate = solve_by_iteration(problem, self.inner_solver, self.maxiter)
            solution = problem.solution(candidate)
        goal = problem.goal(candidate.norm)
        limited = (
            max(entry['rank'] for entry in problem.history) >= self.max_rank or len(problem.history) >= self.maxiter
        )
        if not np.isfinite(solution.error_bound) or (solution.error_bound > goal and (problem.strict or limited)):
            cause = (
                'max_rank or maxiter was reached; raise it'
                if limited
                else 'rounding errors allow no more; raise tol or rtol'
            )
            raise GLEError(
                f'The tolerance {goal:.1e} cannot be reached: the error bound stops at '
                f'{solution.error_bound:.1e}, for a solution of norm {candidate.norm:.1e}. The cause is that '
                f'{cause}, or use the `solution` attribute of this exception.',
                solution,
            )
        return solution
