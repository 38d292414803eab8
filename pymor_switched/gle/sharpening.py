"""Lower a certified bound that a badly scaled `Y` made pessimistic. See "The certificate" in docs/solver.md."""

from dataclasses import replace

from pymor_switched.gle.accuracy import Rough
from pymor_switched.gle.adaptive import solve_by_projection
from pymor_switched.gle.assessment import Candidate
from pymor_switched.gle.task import Task


def sharpen(task: Task, candidate: Candidate) -> Candidate:
    """With `-F F^T <= R <= F F^T`, the solution of `G(D) + F F^T = 0` bounds the error: `-D <= X - Z Z^T <= D`."""
    certificate = task.judge.certificate
    if certificate is None:
        return candidate
    F = candidate.approximation.residual.envelope(certificate.S_inverse)
    # D only has to be known to within half of itself, or to a small part of the goal.
    accuracy = Rough(rtol=0.5, tol=candidate.goal / 4)
    D = solve_by_projection(Task(replace(task.problem, B=F), accuracy, task.judge, task.max_rank)).best
    error = D.approximation.norm + D.error + candidate.approximation.rounding
    return replace(candidate, error=min(candidate.error, error))
