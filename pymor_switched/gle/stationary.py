"""The stationary iteration `L(X_k) + Pi(X_{k-1}) + B B^T = 0` of Manucci and Unger.

With `Delta_k = |X_k - X_{k-1}|_F`, the residual `R_k` of step `k`, `c = |L^-1 Pi|` and `gamma = c / (1 - c)`,

    |X - X_k| <= gamma Delta_k + ((1 + gamma) |R_k|_F + gamma |R_{k-1}|_F) / sigma_min(L).

That bound steers the iteration. Where its constants are not to be had, the iteration's own behaviour stands in for
them. Either way the task's judge has the last word.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pymor.solvers.matrix_equations.interface import LyapunovSolverLR
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.exceptions import GLEError
from pymor_switched.gle.accuracy import Rough
from pymor_switched.gle.adaptive import solve_by_projection
from pymor_switched.gle.assessment import Approximation, Candidate, Estimator, better
from pymor_switched.gle.inner import inner_solve
from pymor_switched.gle.norms import cheap_sigma_min, contraction_bound
from pymor_switched.gle.problem import Problem
from pymor_switched.gle.projection import N_TOO_STRONG
from pymor_switched.gle.residual import Residual
from pymor_switched.gle.sharpening import sharpen
from pymor_switched.gle.side import Side
from pymor_switched.gle.stopping import SETTLED_CHANGE
from pymor_switched.gle.task import Outcome, Stop, Task
from pymor_switched.linalg.arrays import concatenate
from pymor_switched.linalg.basis import Basis, compress
from pymor_switched.linalg.products import plain_product

FIRST_INNER_RTOL = 1e-3
"""The first step is far from the solution, so it needs few digits."""

FINAL_SHARE = 0.1 / 3
STEP_SHARE = 0.1 / 0.9
"""The inner error allowed, as a share of the goal and of the last step's length."""

SOURCE_SHARE = 1 / 100
TRUNCATION_SHARE = 1 / 30
"""The shares of the inner tolerance for each eigenvalue dropped from the constant term and from the solution."""

STIFFNESS_STEPS = 3
"""The stiffness that the iterates see has settled after so many steps."""

CONTRACTION_RTOL = 2e-3
"""This gives `gamma` to a percent at `c = 0.8`."""

RATE_STEPS = 5
ASSUMED_RATE = 0.9
SLOWEST_RATE = 0.999
"""Without a bound on `c`, the mean rate over the last steps stands in: assumed at first, and kept below 1."""

SIGMA_CAUTION = 10
"""Without a bound on `sigma_min`, the ratio `|B B^T| / |X|` stands in, divided by this since it errs upward."""

STEP_CAUTION = 30
"""`(1 + gamma) Delta` times this replaces the bound where a pessimistic `sigma_min` holds that up."""

STALL_STEPS = 10
STALL_RATIO = 0.98
"""The iteration has stalled if a step is no shorter than this share of the shortest one so many steps before."""

GROWTH_STEPS = 8
"""Steps that still grow after so many raise the question whether there is a solution."""

EXISTENCE_RTOL = 1e-3
"""A projected solution of this accuracy is taken as a sign that the growth will pass."""

OVERFLOW = 1e40
"""No transient growth is that large, and squares would soon overflow."""


@dataclass(frozen=True)
class Sweep:
    """One step of the iteration: `X_k`, an estimate of its error, and the goal for that."""

    approximation: Approximation
    estimate: float
    goal: float
    stalled: bool


class StepLengths:
    """The `Delta_k` so far, and what they say about convergence."""

    def __init__(self) -> None:
        self.deltas: list[float] = []

    @property
    def rate(self) -> float:
        if len(self.deltas) <= RATE_STEPS or not self.deltas[-1 - RATE_STEPS]:
            return ASSUMED_RATE
        return (self.deltas[-1] / self.deltas[-1 - RATE_STEPS]) ** (1 / RATE_STEPS)

    def keep_growing(self) -> bool:
        return len(self.deltas) >= GROWTH_STEPS and self.rate >= 1

    def have_exploded(self, norm: float) -> bool:
        return not norm <= OVERFLOW * self.deltas[0]

    def have_stalled(self, norm: float) -> bool:
        earlier = self.deltas[:-STALL_STEPS]
        if len(earlier) <= 2:  # the first steps are no yardstick
            return False
        return STALL_RATIO * min(earlier) <= self.deltas[-1] < SETTLED_CHANGE * norm


def solve_by_iteration(task: Task, inner_solver: LyapunovSolverLR, maxiter: int) -> Outcome:
    """The first iterate that meets its goal, or else the best one that was assessed."""
    best = None
    sweeps = _sweeps(task, inner_solver)
    while True:
        sweep = next(sweeps)
        is_last = len(task.history) == maxiter
        if not (sweep.estimate <= sweep.goal or sweep.stalled or is_last):
            continue
        candidate = _assess(task, sweep)
        best = better(best, candidate)
        if is_last:
            return Outcome(best, Stop.MAXITER)
        if best.error <= best.goal:
            return Outcome(best, Stop.CONVERGED)
        # A mere aim is given up as soon as rounding keeps a step from bringing anything.
        in_vain = candidate is not best and candidate.is_limited_by_rounding
        if sweep.stalled or (in_vain and not task.accuracy.binding):
            return Outcome(best, Stop.without_progress(candidate))


def _assess(task: Task, sweep: Sweep) -> Candidate:
    candidate = task.judge.assess(sweep.approximation, sweep.estimate, sweep.goal)
    if candidate.error > sweep.goal and (sweep.stalled or candidate.is_limited_by_rounding):
        return sharpen(task, candidate)
    return candidate


def _sweeps(task: Task, inner_solver: LyapunovSolverLR) -> Iterator[Sweep]:
    """The iterates, without end. Raises `GLEError` if they diverge."""
    problem = task.problem
    side = problem.side
    seems_solvable = task.judge.certificate is not None
    c_bound = contraction_bound(side, problem.N, CONTRACTION_RTOL)
    sigma_min = cheap_sigma_min(side)
    lengths = StepLengths()
    Z = side.space.empty()
    inner_tol = FIRST_INNER_RTOL * problem.source_norm
    last_residual = 0.0
    while True:
        source = concatenate([problem.B, *(N(Z) for N in problem.N)])
        solved = inner_solve(inner_solver, side, compress(source, SOURCE_SHARE * inner_tol)[0], inner_tol)
        if len(lengths.deltas) < STIFFNESS_STEPS:
            stiffness = _stiffness(side, solved)
        new = Approximation(problem, *compress(solved, TRUNCATION_SHARE * inner_tol / stiffness))
        # R_k is measured after both compressions, since the bound has to cover them.
        R = Residual(Problem(side, [], source), new.Z, plain_product)
        residual = float(np.linalg.norm(R.M))
        delta = distance(new.Z, Z)
        lengths.deltas.append(delta)

        if lengths.have_exploded(new.norm):
            raise GLEError(f'The iteration did not converge: its steps keep growing. {N_TOO_STRONG}')
        if lengths.keep_growing() and not seems_solvable:
            # Growth may be transient. The projection method tells much sooner, by raising GLEError if it is not.
            solve_by_projection(Task(problem, Rough(EXISTENCE_RTOL), Estimator(), task.max_rank))
            seems_solvable = True

        c = c_bound if c_bound < 1 else min(lengths.rate, SLOWEST_RATE)
        gamma = c / (1 - c)
        sigma = sigma_min or problem.source_norm / (SIGMA_CAUTION * new.norm or 1)
        bound = gamma * delta + ((1 + gamma) * residual + gamma * last_residual) / sigma
        task.record(
            len(new.Z),
            residual=residual,
            error=bound,
            gamma=gamma,
            delta=delta,
            inner_residual=residual,
            inner_tol=inner_tol,
        )
        goal = task.accuracy.goal(new.norm, len(new.Z))
        estimate = min(bound, STEP_CAUTION * (1 + gamma) * delta)
        yield Sweep(new, estimate, goal, lengths.have_stalled(new.norm))

        # A residual r adds (1 + gamma) r / sigma to the bound. Early steps need not be more accurate than they
        # are long, and no step more accurate than the goal or than rounding allows.
        residual_per_error = sigma / (1 + gamma)
        for_step = min(STEP_SHARE * delta * residual_per_error, inner_tol)
        for_goal = FINAL_SHARE * goal * residual_per_error
        inner_tol = max(for_step, for_goal, R.rounding / 4)
        last_residual = residual
        Z = new.Z


def distance(first: VectorArray, second: VectorArray) -> float:
    """`|first first^T - second second^T|_F`, which no change of signs or rotation of the factors affects."""
    basis = Basis(first.space, reserve=len(first) + len(second))
    a = basis.extend(first)
    b = basis.extend(second)
    a = basis.pad(a)
    return float(np.linalg.norm(a @ a.T - b @ b.T))


def _stiffness(side: Side, Z: VectorArray) -> float:
    """About how much residual a unit of truncation error leaves: the largest `2 |A z| |E z| / |z|^2`."""
    squares = Z.norm2()
    sizes = 2 * side.A(Z).norm() * side.E(Z).norm()
    nonzero = squares > 0
    return float(np.max(sizes[nonzero] / squares[nonzero], initial=np.finfo(float).tiny))
