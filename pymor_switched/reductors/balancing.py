"""Square-root balancing of low-rank Gramians, plain or shifted."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as spla
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.vectors import dot
from pymor_switched.energy.metric import Metric
from pymor_switched.linalg.arrays import EPS, concatenate
from pymor_switched.linalg.basis import Basis
from pymor_switched.linalg.maps import Map

BIORTHOGONALITY = 1e-6
"""States are used while `W^T E V = I` holds to this accuracy; beyond, their Hankel values are noise."""

NOISE = 4 * EPS
"""Singular values below this share of the product's size are the error of the decomposition."""

ALL_NOISE = 1e3 * EPS
"""If even the largest Hankel value is below this share of the factors' norms, it is only their rounding."""

FAST_SVD_FROM = 100
"""From this rank on, the divide-and-conquer SVD is much faster. The plain one resolves small values better."""


@dataclass
class Balancing:
    """All Hankel values, and the bases `V, W` with `W^T E V = I` for the states that are accurate enough to use."""

    hsv: np.ndarray
    V: VectorArray
    W: VectorArray

    @property
    def order(self) -> int:
        return len(self.V)


def balance(R: VectorArray, S: VectorArray, E: Map) -> Balancing:
    """For the Gramians' factors: with `S^T E R = U Sigma Z^T`, take `V = R Z Sigma^-1/2`, `W = S U Sigma^-1/2`."""
    if not len(R) or not len(S):
        return Balancing(np.zeros(0), R.empty(), S.empty())
    ER = E(R)
    driver = 'gesvd' if min(len(R), len(S)) < FAST_SVD_FROM else 'gesdd'
    U, hsv, Z_transposed = spla.svd(dot(S, ER), full_matrices=False, lapack_driver=driver)
    hsv = hsv[: R.dim]
    # The factors are graded, so values far below the product of their norms are accurate, unless all lie there.
    norms = np.max(S.norm()) * np.max(ER.norm())
    size = norms if hsv[0] < ALL_NOISE * norms else hsv[0]
    count = int(np.sum(hsv > NOISE * size))
    V = R.lincomb(Z_transposed[:count].T / np.sqrt(hsv[:count]))
    W = S.lincomb(U[:, :count] / np.sqrt(hsv[:count]))
    order = _biorthogonal_order(dot(W, E(V)))
    return Balancing(hsv, V[:order].copy(), W[:order].copy())


def _biorthogonal_order(product: np.ndarray) -> int:
    """The size of the largest leading block that is the identity."""
    defect = abs(product - np.eye(len(product)))
    new_defects = np.tril(np.maximum(defect, defect.T)).max(axis=1, initial=0)
    lost = np.flatnonzero(new_defects > BIORTHOGONALITY)
    return int(lost[0]) if len(lost) else len(product)


def as_galerkin(balancing: Balancing, metric: Metric) -> Balancing:
    """The same nested trial spaces, tested so that every mode that is dissipative in `metric.H` stays so."""
    basis = Basis(balancing.V.space, metric.H, reserve=balancing.order)
    for k in range(balancing.order):  # one by one, so that leading vectors span what they did
        basis.extend(balancing.V[k])
    return Balancing(balancing.hsv, basis.V, metric.test(basis.V).copy())


def balance_shifted(R: VectorArray, S: VectorArray, metric: Metric, shifts: tuple[float, float]) -> Balancing:
    """Balance `R R^T + shifts[0] H^-1` against `E^T S S^T E + shifts[1] H` without forming either.

    Their product leaves the span of `R` and `H^-1 E^T S` invariant, and is `shifts[0] * shifts[1]` times the identity
    on its complement. That last Hankel value is listed once, since it counts once in the error bound.
    """
    E = metric.pencil.E
    basis = Basis(R.space, metric.H, reserve=len(R) + len(S))
    reachable = basis.extend(R)
    observable = basis.extend(metric.H_inverse(E.T(S)))

    def shifted_factor(coordinates: np.ndarray, shift: float) -> VectorArray:
        """In this basis `H` is the identity, so the shift adds to each eigenvalue."""
        directions, roots, _ = np.linalg.svd(basis.pad(coordinates))
        eigenvalues = np.pad(roots, (0, len(basis) - len(roots))) ** 2
        return basis.V.lincomb(directions * np.sqrt(eigenvalues + shift))

    shifted_S = concatenate([metric.test(shifted_factor(observable, shifts[1]))])
    result = balance(shifted_factor(reachable, shifts[0]), shifted_S, E)
    if len(basis) < R.dim:
        result.hsv = np.append(result.hsv, min(np.sqrt(shifts[0] * shifts[1]), result.hsv[-1]))
    return result
