"""The stationary iteration `L(X_k) + Pi(X_{k-1}) + B B^T = 0` of Manucci and Unger."""

from typing import Any

import numpy as np
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.exceptions import GLEError
from pymor_switched.gle.assessment import Candidate, Problem
from pymor_switched.gle.certificate import TOO_STRONG
from pymor_switched.gle.constants import contraction_of, sigma_min_of
from pymor_switched.gle.galerkin import solve_by_projection
from pymor_switched.gle.krylov import KrylovLyapunovSolver, solve_lyapunov
from pymor_switched.gle.residual import Residual
from pymor_switched.linalg.arrays import EPS, concatenate, spectral_norm
from pymor_switched.linalg.basis import Basis

FINAL_SHARE, STEP_SHARE = 0.1, 0.1 / 0.9
"""The inner error allowed, as a share of the final tolerance and of the last step's length."""


def compress(Z: VectorArray, threshold: float) -> tuple[VectorArray, np.ndarray]:
    """The eigenvectors of `Z Z^T` times the roots of those eigenvalues that exceed `threshold`, and these."""
    basis = Basis(Z.space, reserve=len(Z))
    vectors, roots, _ = np.linalg.svd(basis.extend(Z), full_matrices=False)
    keep = roots**2 > max(threshold, EPS / 16 * roots.max(initial=0) ** 2)
    return basis.V.lincomb(vectors[:, keep] * roots[keep]), roots[keep] ** 2


def distance(first: VectorArray, second: VectorArray) -> float:
    """`|first first^T - second second^T|_F`, which no change of signs or rotation of the factors affects."""
    basis = Basis(first.space, reserve=len(first) + len(second))
    a, b = basis.extend(first), basis.extend(second)
    return float(np.linalg.norm(basis.pad(a) @ basis.pad(a).T - b @ b.T))


def solve_by_iteration(problem: Problem, inner_solver: Any, maxiter: int) -> Candidate:
    """Iterate until `gamma Delta + ((1 + gamma) |R_k| + gamma |R_{k-1}|) / sigma_min(L)` meets the goal.

    Where those constants are not to be had, the iteration's own behaviour stands in for them. Either way the result
    is judged by the certificate.
    """
    side, B = problem.side, problem.B
    _ = problem.certificate  # which may prove the equation unsolvable
    factor, sigma_min = contraction_of(side, problem.N, 2e-3), sigma_min_of(side)
    Z, best = B.space.empty(), None
    deltas: list[float] = []
    inner_tol, last_residual, safety, norm, stiffness = 1e-3 * problem.source_norm, 0.0, 1.0, 0.0, np.inf
    for step in range(1, maxiter + 1):
        source = compress(concatenate([B, *(op(Z) for op in problem.N)]), inner_tol / 100)[0]
        full = _inner_solve(problem, inner_solver, source, inner_tol)
        stiffness = _stiffness(problem, full) if step < 4 else stiffness
        new, values = compress(full, inner_tol / (30 * stiffness))
        exact = Residual(side, [], concatenate([B, *(op(Z) for op in problem.N)]), new)
        residual, norm = float(np.linalg.norm(exact.M)), float(values.max(initial=0))
        deltas.append(distance(new, Z))
        Z = new
        rate = (deltas[-1] / deltas[-6]) ** 0.2 if step > 5 and deltas[-6] else 0.9
        if not np.isfinite(norm) or norm > 1e40 * deltas[0] or (step > 60 and deltas[-1] >= deltas[-51] > 1e-3 * norm):
            raise GLEError(TOO_STRONG)
        if step == 8 and rate >= 1 and problem.certificate is None:
            # Growth may be transient. The projection method tells at once, and raises if there is no solution.
            solve_by_projection(Problem(side, problem.N, B, certify=False, max_rank=problem.max_rank, good_enough=1e-3))
        c = factor if factor < 1 else min(rate, 0.999)
        gamma, sigma = c / (1 - c), sigma_min or problem.source_norm / (10 * norm or 1)
        bound = gamma * deltas[-1] + ((1 + gamma) * residual + gamma * last_residual) / sigma
        problem.record(
            rank=len(Z),
            residual=residual,
            error=bound,
            gamma=gamma,
            delta=deltas[-1],
            inner_residual=residual,
            inner_tol=inner_tol,
        )
        goal = problem.goal(norm) * safety
        stalled = step > 12 and deltas[-1] > 0.98 * min(deltas[:-10]) and deltas[-1] < 1e-6 * norm
        # a pessimistic sigma_min must not keep an iteration going that has converged
        if bound <= goal or stalled or step == maxiter or (1 + gamma) * deltas[-1] <= goal / 30:
            candidate = problem.assess(Z, values, min(bound, 30 * (1 + gamma) * deltas[-1]))
            if candidate.error > problem.goal(norm) and (stalled or candidate.pessimistic or candidate.at_rounding):
                problem.sharpen(candidate, lambda rough: solve_by_projection(rough, may_sharpen=False))
            failed_again = best is not None and candidate.error > best.error / 1.2 and candidate.at_rounding
            best = candidate if best is None or candidate.error < best.error else best
            if best.error <= problem.goal(norm) or stalled or failed_again:
                break
            safety *= max(problem.goal(norm) / (2 * candidate.error), 1e-2)
        inner_tol = max(
            FINAL_SHARE * sigma * goal / (3 + 3 * gamma),
            exact.rounding / 4,
            min(STEP_SHARE * sigma * deltas[-1] / (1 + gamma), inner_tol),
        )
        last_residual = residual
    if best is None:
        raise GLEError('The stationary method ended without a solution.')
    return best


def _stiffness(problem: Problem, Z: VectorArray) -> float:
    """About how much residual a unit of truncation error leaves."""
    side, norms = problem.side, Z.norm()
    sizes = side.A(Z).norm() * (norms if side.E.is_identity else side.E(Z).norm())
    return float(2 * np.max(sizes[norms > 0] / norms[norms > 0] ** 2, initial=1e-300))


def _inner_solve(problem: Problem, solver: Any, source: VectorArray, tol: float) -> VectorArray:
    """Solve to the residual `tol` if the solver's tolerance is known to us, else to the solver's own."""
    side = problem.side
    if solver is None or type(solver) is KrylovLyapunovSolver:
        return solve_lyapunov(side, source, tol / 2, solver.max_rank if solver else problem.max_rank)[0]
    if isinstance(solver, ADILyapunovSolver):
        solver = solver.with_(adi_tol=min(max(tol / (4 * spectral_norm(source) ** 2), 1e-16), 1e-3))
    E = None if side.E.is_identity else side.pencil.E_op
    return solver.solve(LyapunovEquation(side.pencil.A_op, E, source, trans=side.trans))
