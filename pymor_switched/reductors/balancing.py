"""Square-root balancing of low-rank Gramians, plain or shifted."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as spla
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.energy.metric import Metric
from pymor_switched.linalg.arrays import EPS, concatenate, dot
from pymor_switched.linalg.basis import Basis
from pymor_switched.linalg.maps import Map

BIORTHOGONALITY = 1e-6
"""States are used while `W^T E V = I` holds to this accuracy; beyond, their Hankel values are noise."""


@dataclass
class Balancing:
    """All Hankel values, and the bases `V, W` with `W^T E V = I` for the states that are accurate enough to use."""

    hsv: np.ndarray
    V: VectorArray
    W: VectorArray

    @property
    def order(self) -> int:
        return len(self.V)


def balance(reachability: VectorArray, observability: VectorArray, E: Map) -> Balancing:
    if not len(reachability) or not len(observability):
        return Balancing(np.zeros(0), reachability.empty(), observability.empty())
    left, hsv, right = spla.svd(
        dot(observability, E(reachability)),
        full_matrices=False,
        lapack_driver='gesvd' if min(len(reachability), len(observability)) < 100 else 'gesdd',
    )
    hsv = hsv[: reachability.dim]
    # Hankel values that are all at the level of the product's rounding are zero. Otherwise the factors are graded,
    # and far smaller values are accurate.
    noise = EPS * np.sqrt(np.max(observability.norm2()) * np.max(E(reachability).norm2()))
    count = int(np.sum(hsv > 4 * (noise if hsv[0] < 1e3 * noise else EPS * hsv[0])))
    V = reachability.lincomb(right[:count].T / np.sqrt(hsv[:count]))
    W = observability.lincomb(left[:, :count] / np.sqrt(hsv[:count]))
    defect = abs(dot(W, E(V)) - np.eye(count))
    lost = np.flatnonzero(np.tril(np.maximum(defect, defect.T)).max(axis=1, initial=0) > BIORTHOGONALITY)
    order = int(lost[0]) if len(lost) else count
    return Balancing(hsv, V[:order].copy(), W[:order].copy())


def balance_shifted(
    reachability: VectorArray, observability: VectorArray, metric: Metric, shifts: tuple[float, float]
) -> Balancing:
    """Balance `R R^T + shifts[0] H^-1` against `E^T S S^T E + shifts[1] H` without forming either.

    Their product leaves the span of `R` and `H^-1 E^T S` invariant, and is `shifts[0] * shifts[1]` times the identity
    on its complement. That last Hankel value is listed once, since it counts once in the error bound.
    """
    E = metric.pencil.E
    basis = Basis(reachability.space, metric.H, reserve=len(reachability) + len(observability))
    parts = [basis.extend(reachability), basis.extend(metric.H_inverse(E.T(observability)))]
    roots = []
    for part, shift in zip(parts, shifts, strict=True):
        vectors, values, _ = np.linalg.svd(basis.pad(part))
        roots.append(vectors * np.sqrt(np.pad(values, (0, len(basis) - len(values))) ** 2 + shift))
    result = balance(basis.V.lincomb(roots[0]), concatenate([metric.test(basis.V.lincomb(roots[1]))]), E)
    if len(basis) < basis.V.dim:
        result.hsv = np.append(result.hsv, min(np.sqrt(shifts[0] * shifts[1]), result.hsv[-1]))
    return result
