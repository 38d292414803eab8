"""The solver for generalized Lyapunov equations."""

import numpy as np
from pymor.core.base import ImmutableObject
from pymor.core.defaults import defaults
from pymor.operators.interface import Operator
from pymor.solvers.matrix_equations.interface import LyapunovSolverLR
from pymor.tools.progress import add_task

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.energy.search import checked_product
from pymor_switched.exceptions import GLEError, warn
from pymor_switched.gle.accuracy import accuracy_of
from pymor_switched.gle.adaptive import solve_by_projection
from pymor_switched.gle.assessment import (
    Approximation,
    Candidate,
    Certifier,
    Estimator,
    Judge,
    solution_of,
    truncated,
    without_certificate,
)
from pymor_switched.gle.inner import overridden_option
from pymor_switched.gle.krylov import KrylovLyapunovSolver
from pymor_switched.gle.options import default_of
from pymor_switched.gle.problem import Equation, Problem, require_equation
from pymor_switched.gle.sharpening import sharpen
from pymor_switched.gle.solution import GLESolution
from pymor_switched.gle.stationary import solve_by_iteration
from pymor_switched.gle.task import MAX_RANK, History, Outcome, Stop, Task
from pymor_switched.linalg.checks import one_of, positive_number, truth_value, whole_number

USEFUL_BOUND = 1e-3
"""Without a tolerance, a certified bound above this share of the solution says less than an estimate does."""


class GLESolver(ImmutableObject):
    """A low-rank solver for `GeneralizedLyapunovEquation`s that bounds its own error.

    Each tolerance that is given must hold. With neither, the solver aims at `rtol=1e-10`, stops where rounding
    does, and reports what it reached. An option that has no effect with the others gives a `ReductionWarning`.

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
        For `'stationary'`: a pyMOR `LyapunovSolverLR`. The default is `KrylovLyapunovSolver`. The method adapts
        the tolerance of that one and of `ADILyapunovSolver`; any other keeps its own.
    certify
        If `False`, skip the certificate and work with an estimate of the error, as the reductors do by default.
        Without a tolerance, a solution of a rank above 150 then stops at about `rtol=1e-9`.
    max_rank
        The dimension of the projection space at which to give up. For `'stationary'`, that of the default inner
        solver's space.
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
        max_rank: int = MAX_RANK,
        maxiter: int = 1000,
    ) -> None:
        one_of(method, ('projection', 'stationary'), 'method')
        if inner_solver is not None and not (isinstance(inner_solver, LyapunovSolverLR) and method == 'stationary'):
            raise ValueError("inner_solver must be a pyMOR LyapunovSolverLR, and needs method='stationary'.")
        self.tol = None if tol is None else positive_number(tol, 'tol')
        self.rtol = None if rtol is None else positive_number(rtol, 'rtol')
        self.method = method
        self.product = checked_product(product)
        self.inner_solver = inner_solver
        self.certify = truth_value(certify, 'certify')
        self.max_rank = whole_number(max_rank, 'max_rank')
        self.maxiter = whole_number(maxiter, 'maxiter')
        self._warn_of_idle_options()

    def solve(self, equation: Equation) -> GLESolution:
        """Solve a `GeneralizedLyapunovEquation` as it is given.

        Raises
        ------
        UnstableError
            If `(A, E)` is not asymptotically stable.
        GLEError
            If the `N` terms are too strong, if the iteration does not converge, or if a tolerance is missed. In the
            last case the exception's `solution` is the best one found.
        """
        require_equation(equation)
        with blas_threads_for(equation.B.dim), add_task(label=f'GLE ({self.method})', total=None) as progress:

            def report(history: History) -> None:
                self.logger.info('rank {rank}: residual {residual:.1e}, error {error:.1e}'.format(**history[-1]))
                progress.update(len(history))

            problem = equation.as_problem(self.product)
            accuracy = accuracy_of(self.tol, self.rtol, self.certify)
            task = Task(problem, accuracy, self._judge(problem), self.max_rank, report)
            return _checked_solution(task, self._run(task))

    def _judge(self, problem: Problem) -> Judge:
        if self.certify:
            return Certifier(problem.side, problem.N)
        return Estimator()

    def _run(self, task: Task) -> Outcome:
        B = task.problem.B
        if not B.norm().any():
            zero = Approximation(task.problem, B.empty(), np.zeros(0))
            return Outcome(Candidate(zero, goal=0.0, error=0.0, residual_norm=0.0), Stop.CONVERGED)
        if self.method == 'projection':
            return solve_by_projection(task, sharpen)
        inner_solver = self.inner_solver or KrylovLyapunovSolver(max_rank=self.max_rank)
        return solve_by_iteration(task, inner_solver, self.maxiter)

    def _warn_of_idle_options(self) -> None:
        if self.method == 'projection' and self.maxiter != default_of(GLESolver, 'maxiter'):
            warn("maxiter has no effect with method='projection'; limit that by max_rank.")
        if self.inner_solver is None:
            return
        if self.max_rank != default_of(GLESolver, 'max_rank'):
            warn('max_rank has no effect on a given inner_solver; set the limit there.')
        if option := overridden_option(self.inner_solver):
            warn(f'The {option} of inner_solver has no effect, as the method adapts it; set tol or rtol of GLESolver.')


def _checked_solution(task: Task, outcome: Outcome) -> GLESolution:
    """The solution to return. Raises `GLEError` if it misses a tolerance, or if a limit cut the method short."""
    candidate = outcome.best
    judge = task.judge
    allowed = candidate.goal if task.accuracy.binding else USEFUL_BOUND * candidate.approximation.norm
    if judge.reason is None and (estimated := without_certificate(candidate, allowed)):
        candidate, judge = estimated
    if task.accuracy.binding:
        candidate = truncated(candidate)
    solution = solution_of(candidate, judge, task.history)
    must_meet_goal = task.accuracy.binding or outcome.stop in (Stop.MAX_RANK, Stop.HIGH_RANK, Stop.MAXITER)
    if not np.isfinite(candidate.error) or (must_meet_goal and candidate.error > candidate.goal):
        raise GLEError(
            f'The tolerance {candidate.goal:.1e} cannot be reached: the error bound stops at {candidate.error:.1e}, '
            f'for a solution of norm {candidate.approximation.norm:.1e}. The cause is that {outcome.stop.value}, '
            'or use the `solution` attribute of this exception.',
            solution,
        )
    return solution
