"""Dense Lyapunov equations that are coupled as by a Markov chain."""

from collections.abc import Sequence

import numpy as np

from pymor_switched.linalg.lyapunov import DenseLyapunov, solve_iteratively, symmetric_part


def solve_coupled(
    solvers: Sequence[DenseLyapunov],
    states: Sequence[np.ndarray],
    others: np.ndarray,
    couplings: Sequence[Sequence[tuple[np.ndarray, int]]],
    residuals: Sequence[np.ndarray],
    rtol: float,
) -> list[np.ndarray]:
    """Solve `L_j(X_j) + sum_i others[j, i] X_i + sum M X_source M^T + R_j = 0` for all `j`.

    `solvers[j]` inverts `L_j`, whose matrix is `states[j]`, and `couplings[j]` lists the `(M, source)`. GMRES is
    preconditioned by each equation alone and, without couplings, by their average: under fast mixing all solutions
    approach that of the averaged equation, which the first part cannot see.
    """
    average = None if any(couplings) else DenseLyapunov(np.mean(states, axis=0))
    sizes = [len(R) for R in residuals]

    def split(x: np.ndarray) -> list[np.ndarray]:
        parts = np.split(x, np.cumsum(np.square(sizes))[:-1])
        return [part.reshape(size, size) for part, size in zip(parts, sizes, strict=True)]

    def inflow(X: list[np.ndarray]) -> list[np.ndarray]:
        return [
            sum(
                [
                    *(w * Xi for w, Xi in zip(others[j], X, strict=True) if w),
                    *(M @ X[source] @ M.T for M, source in couplings[j]),
                ],
                np.zeros_like(X[j]),
            )
            for j in range(len(X))
        ]

    def joined(X: list[np.ndarray]) -> np.ndarray:
        common = 0 if average is None else average.solve(np.mean(inflow(X), axis=0))
        return np.concatenate([(Xj - common).ravel() for Xj in X])

    def apply(x: np.ndarray) -> np.ndarray:
        X = split(x)
        return joined([Xj + solver.solve(C) for Xj, solver, C in zip(X, solvers, inflow(X), strict=True)])

    rhs = joined([solver.solve(-R) for solver, R in zip(solvers, residuals, strict=True)])
    return [symmetric_part(X) for X in split(solve_iteratively(apply, rhs, rtol))]
