"""Dense Lyapunov equations that are coupled as by a Markov chain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymor_switched.linalg.gmres import gmres
from pymor_switched.linalg.lyapunov import DenseLyapunov, symmetric_part


def mixture(rates: Sequence[float], X: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """`sum_i rates[i] X_i`. Terms with the rate 0 may have another shape."""
    total = np.zeros(shape)
    for rate, Xi in zip(rates, X, strict=True):
        if rate:
            total += rate * Xi
    return total


@dataclass(frozen=True)
class ChainEquation:
    """`lyapunov(X_j) + sum_i rates[i] X_i + sum M X_origin M^T + C = 0`.

    `lyapunov` is the map of the matrix `F`, with its leak, and `jumps` lists the pairs `(M, origin)`.
    """

    F: np.ndarray
    lyapunov: DenseLyapunov
    rates: Sequence[float]
    jumps: Sequence[tuple[np.ndarray, int]]
    C: np.ndarray

    def inflow(self, X: Sequence[np.ndarray]) -> np.ndarray:
        """The two sums."""
        total = mixture(self.rates, X, self.C.shape)
        for M, origin in self.jumps:
            total += M @ X[origin] @ M.T
        return total


def solve_chain(equations: Sequence[ChainEquation], rtol: float) -> list[np.ndarray]:
    """Solve by GMRES, preconditioned by each equation alone and, without jumps, by their average.

    Under fast mixing all solutions approach that of the averaged equation, which the first part cannot see.
    """
    average = None
    if not any(equation.jumps for equation in equations):
        average = DenseLyapunov(np.mean([equation.F for equation in equations], axis=0))
    orders = [len(equation.C) for equation in equations]

    def unstacked(x: np.ndarray) -> list[np.ndarray]:
        parts = np.split(x, np.cumsum(np.square(orders))[:-1])
        return [part.reshape(order, order) for part, order in zip(parts, orders, strict=True)]

    def corrected_and_stacked(X: list[np.ndarray]) -> np.ndarray:
        if average is not None:
            common = average.solve(np.mean([equation.inflow(X) for equation in equations], axis=0))
            X = [Xj - common for Xj in X]
        return np.concatenate([Xj.ravel() for Xj in X])

    def apply(x: np.ndarray) -> np.ndarray:
        X = unstacked(x)
        responses = [equation.lyapunov.solve(equation.inflow(X)) for equation in equations]
        return corrected_and_stacked([Xj + response for Xj, response in zip(X, responses, strict=True)])

    rhs = corrected_and_stacked([equation.lyapunov.solve(-equation.C) for equation in equations])
    return [symmetric_part(X) for X in unstacked(gmres(apply, rhs, rtol))]
