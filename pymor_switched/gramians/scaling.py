"""The factor on the `N` terms that makes the generalized Lyapunov equations solvable."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.gle.assessment import Problem
from pymor_switched.gle.certificate import contraction
from pymor_switched.gle.constants import sigma_min_of
from pymor_switched.gle.galerkin import solve_by_projection
from pymor_switched.gle.side import Side
from pymor_switched.gle.stationary import compress
from pymor_switched.gramians.equations import Equations
from pymor_switched.linalg.arrays import concatenate, is_numpy, random_vector, spectral_norm
from pymor_switched.linalg.lyapunov import DenseLyapunov, congruences
from pymor_switched.linalg.maps import SMALL, Map
from pymor_switched.linalg.spectra import growth_per_step, operator_norm


def scaling_factor(equations: Equations, rule: Any, references: Sequence[int]) -> float:
    """The factor `s` by the rule `'auto'` or `'paper'`, for the worst of the reference modes."""
    if not isinstance(rule, str):
        return float(rule)
    with blas_threads_for(equations.system.space.dim):
        if rule == 'paper':
            beta = max(_beta(equations, j) for j in references)
            return 1 / (2 * beta) if beta else 1.0
        rho = max(_contraction(equations, j) for j in references)
    return 1.0 if rho <= 0.9 else 1 / (2 * rho)


def _beta(equations: Equations, j: int) -> float:
    side = equations.side(j, False)
    # without a cheap bound, the slowest decay stands in for sigma_min; s need not be exact
    sigma_min = sigma_min_of(side) or 2 / (
        growth_per_step(side.inverse(0.0), side.space) * growth_per_step(side.velocity, side.space)
    )
    return sum(operator_norm(op, side.space) ** 2 for op in equations.differences(j)) / sigma_min


def _contraction(equations: Equations, j: int) -> float:
    terms, side = equations.differences(j), equations.side(j, False)
    if not terms:
        return 0.0
    if side.metric is None or side.metric.costly:
        return _power_iteration(side, terms)
    symmetric = side.metric.test.is_identity and all(op.is_symmetric(side.space) for op in terms)
    estimates = [
        contraction(side, [side.oriented(op) for op in terms], max_steps=10)[0]
        for side in [side, *([] if symmetric else [equations.side(j, True)])]
    ]
    return max(estimates)


def _power_iteration(side: Side, N: Sequence[Map]) -> float:
    """The spectral radius of `L^-1 Pi`, roughly: densely if the order is small, else on matrices of rank ten."""
    sizes: list[float] = []
    if is_numpy(side.space) and side.space.dim <= SMALL:
        A, E, *terms = (op.dense(side.space) for op in [side.A, side.E, *N])
        solver, X = DenseLyapunov(A, E), np.eye(len(A))
        for _ in range(16):
            X = solver.solve_generalized([], congruences(terms, X), 0.0)
            sizes.append(float(np.linalg.norm(X)))
            X /= sizes[-1] or 1
    else:
        Z = concatenate(random_vector(side.space, seed) for seed in range(3))
        for _ in range(8):
            source = compress(concatenate(op(Z) for op in N), 0.0)[0][:10]
            if not len(source):
                return 0.0
            Z = solve_by_projection(Problem(side, [], source, certify=False, good_enough=0.03)).Z[:10]
            sizes.append(spectral_norm(Z) ** 2)
            Z = Z * sizes[-1] ** -0.5
    return 1.05 * float(np.prod(sizes[-4:]) ** 0.25)
