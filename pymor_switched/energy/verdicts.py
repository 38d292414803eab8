"""Whether a mode of moderate order is asymptotically stable, from its eigenvalues and their errors."""

from dataclasses import dataclass
from enum import Enum
from math import fsum

import numpy as np
import scipy.linalg as spla
from pymor.core.exceptions import InversionError
from scipy.sparse.csgraph import connected_components

from pymor_switched.backends import factorizations
from pymor_switched.backends.matrices import diagonal_of
from pymor_switched.linalg.arrays import EPS
from pymor_switched.linalg.factorize import invert_definite
from pymor_switched.linalg.lyapunov import DenseLyapunov, symmetric_part

BACKWARD_ERROR = 16 * EPS
"""Computed eigenvalues are exact for a matrix that differs by about this share of its norm."""

RESOLVED = 1e3
"""An eigenvalue this many times above that error is told from zero with three digits."""

INERTIA_SHIFT = 0.618
"""This share of the largest real part is unlikely to lie midway between two eigenvalues."""


class Finding(Enum):
    STABLE = 'stable'
    UNDECIDED = 'undecided'
    UNSTABLE = 'not asymptotically stable'


@dataclass(frozen=True)
class Verdict:
    finding: Finding
    evidence: str = ''


def judge(A: np.ndarray, E: np.ndarray) -> Verdict:
    """The verdict on a dense pencil with a regular `E`.

    The eigenvalues are those of its irreducible diagonal blocks. Judged apart, a fast block hides no slow one.
    """
    count, labels = connected_components((A != 0) | (E != 0), connection='strong')
    worst = Verdict(Finding.STABLE)
    for label in range(count):
        block = np.ix_(labels == label, labels == label)
        verdict = _judge_block(A[block], E[block])
        if verdict.finding is Finding.UNSTABLE:
            return verdict
        if verdict.finding is Finding.UNDECIDED:
            worst = verdict
    return worst


def _judge_block(A: np.ndarray, E: np.ndarray) -> Verdict:
    F = _balanced(factorizations.lu(E).plain(A))
    values = np.linalg.eigvals(F)
    error = BACKWARD_ERROR * np.linalg.norm(F, 1)
    if values.real.max() < -error:
        return Verdict(Finding.STABLE)
    rightmost = values[values.real.argmax()]
    if rightmost.real > error and _is_unstable(F, rightmost.real, error):
        return Verdict(Finding.UNSTABLE, f'it has the eigenvalue {_shown(rightmost)}')
    if evidence := _exact_evidence(A, E):
        return Verdict(Finding.UNSTABLE, evidence)
    return _judge_slow_poles(A, E, values, error) or Verdict(
        Finding.UNDECIDED,
        f'the eigenvalue near {_shown(rightmost)} lies within its rounding error of the imaginary axis',
    )


def _judge_slow_poles(A: np.ndarray, E: np.ndarray, values: np.ndarray, error: float) -> Verdict | None:
    """Eigenvalues that drown in the norm of `E^-1 A` are the large ones of `A^-1 E`, on the same side of the axis."""
    try:
        A_inverse = factorizations.lu(A).plain(np.eye(len(A)))
    except InversionError:
        return None
    G, (scale, _) = spla.matrix_balance(A_inverse @ E, permute=False, separate=True)
    # Rounding the entries of A changes its inverse by up to EPS |A^-1| |A| |A^-1|.
    sensitivity = abs(A_inverse) @ abs(A) @ abs(A_inverse) @ abs(E) * scale / scale[:, None]
    slow_error = BACKWARD_ERROR * np.linalg.norm(sensitivity, 1)
    if not np.isfinite(slow_error):
        return None
    reciprocals = np.linalg.eigvals(G)
    slow = reciprocals[abs(reciprocals) > RESOLVED * slow_error]
    if not len(slow):
        return None
    rightmost = slow[slow.real.argmax()]
    if rightmost.real > slow_error and _is_unstable(G, rightmost.real, slow_error):
        return Verdict(Finding.UNSTABLE, f'it has the eigenvalue {_shown(1 / rightmost)}')
    fast = values[np.argsort(abs(values))[len(slow) :]]
    if rightmost.real < -slow_error and np.all(fast.real < -error):
        return Verdict(Finding.STABLE)
    return None


def _is_unstable(F: np.ndarray, abscissa: float, error: float) -> bool:
    """Whether an eigenvalue lies right of the axis for certain. Rounding moves those of a non-normal matrix far."""
    values, left, right = spla.eig(F, left=True)
    cosines = abs(np.sum(left.conj() * right, axis=0))
    if np.any(values.real * cosines > error):  # to first order, an eigenvalue moves by error / cosine
        return True
    # By the inertia theorem, P has a negative eigenvalue only if the shifted matrix is unstable. That covers
    # multiple eigenvalues, whose cosine is zero.
    shifted = F - INERTIA_SHIFT * abscissa * np.eye(len(F))
    P = symmetric_part(DenseLyapunov(shifted.T).solve(-np.eye(len(F))))
    if not np.isfinite(P).all():
        return False
    terms = abs(P) @ abs(shifted)
    if invert_definite(-2 * symmetric_part(P @ shifted), (terms + terms.T).sum(axis=1)) is None:
        return False
    return bool(np.linalg.eigvalsh(P)[0] < -BACKWARD_ERROR * np.linalg.norm(P, 1))


def _exact_evidence(A: np.ndarray, E: np.ndarray) -> str | None:
    """Structure that puts an eigenvalue on or beyond the axis, whatever rounding does."""
    if not any(map(fsum, A)) or not any(map(fsum, A.T)):
        return 'it is singular, since its rows or its columns sum to zero'
    masses = diagonal_of(E)
    if masses is not None and np.all(A.diagonal() * np.sign(masses) >= 0):
        return 'the sum of its eigenvalues is not negative'
    if np.array_equal(A, -A.T) and np.array_equal(E, E.T) and invert_definite(E) is not None:
        return 'it conserves energy'
    return None


def _balanced(F: np.ndarray) -> np.ndarray:
    return spla.matrix_balance(F, permute=False)[0]


def _shown(value: complex) -> str:
    return f'{value if value.imag else value.real:.3g}'
