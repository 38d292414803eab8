"""Dense Lyapunov equations that are coupled as by a Markov chain."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pymor_switched.backends.effort import MANY_MODES
from pymor_switched.linalg.gmres import gmres
from pymor_switched.linalg.lyapunov import DenseLyapunov, symmetric_part

SLOW_MIXING = 0.5
"""A pattern over the modes that fades at less than this share of the mean rate of leaving outlasts many sweeps."""

INDEPENDENT = 1e6
"""Patterns with a worse condition belong to a chain that runs one way, which a single sweep solves."""

REAL = 1e-10
"""A smaller imaginary part, relative to the rates, is the rounding of a real eigenvalue."""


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

    def inflow(self, X: Sequence[np.ndarray], origins: Iterable[int]) -> np.ndarray:
        """The terms of the two sums that come from these equations."""
        chosen = set(origins)
        total = mixture([rate * (i in chosen) for i, rate in enumerate(self.rates)], X, self.C.shape)
        for M, origin in self.jumps:
            if origin in chosen:
                total += M @ X[origin] @ M.T
        return total


def solve_chain(equations: Sequence[ChainEquation], rtol: float) -> list[np.ndarray]:
    """Solve by GMRES, preconditioned by a sweep of Gauss and Seidel and a correction for what mixes slowly."""
    sweep = _order_of_sweep(equations)
    # Among few equations, each is a step or two from any other, and solving them side by side does as well.
    earlier = {j: sweep[:position] if len(sweep) >= MANY_MODES else [] for position, j in enumerate(sweep)}
    slow_part = None if any(equation.jumps for equation in equations) else _SlowPart(equations)
    orders = [len(equation.C) for equation in equations]

    def unstacked(x: np.ndarray) -> list[np.ndarray]:
        parts = np.split(x, np.cumsum(np.square(orders))[:-1])
        return [part.reshape(order, order) for part, order in zip(parts, orders, strict=True)]

    def from_later(X: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The inflow that a sweep leaves out."""
        return [equation.inflow(X, {*sweep} - {*earlier[j]}) for j, equation in enumerate(equations)]

    def swept(sources: list[np.ndarray]) -> list[np.ndarray]:
        """The solution with these sources if each equation had inflow from the earlier ones only."""
        X = sources
        for j in sweep:
            X[j] = equations[j].lyapunov.solve(-X[j] - equations[j].inflow(X, earlier[j]))
        return X

    def corrected(X: list[np.ndarray]) -> np.ndarray:
        x = np.concatenate([Xj.ravel() for Xj in X])
        return x if slow_part is None else x + slow_part.solution(from_later(X)).ravel()

    def apply(x: np.ndarray) -> np.ndarray:
        X = unstacked(x)
        return corrected([Xj - response for Xj, response in zip(X, swept(from_later(X)), strict=True)])

    rhs = corrected(swept([equation.C for equation in equations]))
    return [symmetric_part(X) for X in unstacked(gmres(apply, rhs, rtol))]


def _order_of_sweep(equations: Sequence[ChainEquation]) -> list[int]:
    """Forward or backward, so that most of the inflow comes from equations that are solved already."""
    rates = np.array([equation.rates for equation in equations])
    forward = list(range(len(equations)))
    return forward if np.tril(rates).sum() >= np.triu(rates).sum() else forward[::-1]


class _SlowPart:
    """With the mean `F` in all equations, each eigenvector of the chain has one Lyapunov equation of its own.

    Under fast switching the solutions consist of the slowly fading eigenvectors, which a sweep hardly sees.
    """

    def __init__(self, equations: Sequence[ChainEquation]) -> None:
        leaks = np.array([equation.lyapunov.leak for equation in equations])
        chain = np.array([equation.rates for equation in equations]) - np.diag(leaks)
        values, patterns = np.linalg.eigh(chain) if np.array_equal(chain, chain.T) else np.linalg.eig(chain)
        is_slow = (abs(values) < SLOW_MIXING * leaks.mean()) & (abs(values.imag) <= REAL * leaks.mean())
        is_slow &= np.linalg.cond(patterns) < INDEPENDENT
        self._patterns = patterns[:, is_slow].real
        self._amplitudes = np.linalg.pinv(patterns)[is_slow].real
        self._maps = []
        if is_slow.any():
            presence = abs(self._patterns * self._amplitudes.T).sum(axis=1)
            mean = DenseLyapunov(np.average([equation.F for equation in equations], axis=0, weights=presence))
            self._maps = [mean.with_leak(-value) for value in values[is_slow].real]

    def solution(self, sources: Sequence[np.ndarray]) -> np.ndarray:
        """The solutions of all equations, stacked."""
        parts = np.tensordot(self._amplitudes, np.array(sources), 1)
        for part, lyapunov in zip(parts, self._maps, strict=True):
            part[:] = lyapunov.solve(-part)
        return np.tensordot(self._patterns, parts, 1)
