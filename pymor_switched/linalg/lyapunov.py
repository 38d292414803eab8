"""Dense Lyapunov equations, plain and generalized, of the size of a projected problem."""

from collections.abc import Sequence
from copy import copy

import numpy as np
import scipy.linalg as spla
from scipy.linalg.lapack import dtrsyl

from pymor_switched.linalg.arrays import EPS
from pymor_switched.linalg.gmres import gmres

ASYMMETRY = 1e-13
"""Projecting a symmetric operator leaves an asymmetry of up to a few hundred roundings."""

UNRESOLVED = 1e3 * EPS
"""Below this share of the largest eigenvalue, the symmetric solver leaves fewer than three digits of a small one."""

GRADED = 1e8
"""Rows whose norms differ by less leave each eigenvalue half of its digits, in whatever order they come."""

UNBLOCKED_ORDER = 32
"""Up to this order LAPACK's unblocked Sylvester solver is faster than further recursion."""


def symmetric_part(X: np.ndarray) -> np.ndarray:
    return (X + X.T) / 2


def congruences(terms: Sequence[np.ndarray], X: np.ndarray) -> np.ndarray:
    """`sum M X M^T`."""
    if not terms:
        return np.zeros_like(X)
    first, *others = terms
    return sum((M @ X @ M.T for M in others), first @ X @ first.T)


class DenseLyapunov:
    """The map `X -> F X + X F^T - leak X` with `F = E^-1 A`, decomposed once as `F = Q schur Q^-1`.

    Attributes
    ----------
    values
        The eigenvalues of `F`.
    schur
        A real Schur form. It is `None` for a symmetric-definite pair, where `diag(values)` takes its place.
    from_residual
        `Q^-1 E^-1`, which takes a residual of the equation in `A` and `E` to the coordinates of `schur`.
    """

    def __init__(self, A: np.ndarray, E: np.ndarray | None = None, leak: float = 0.0) -> None:
        self.leak = leak
        self.schur: np.ndarray | None = None
        if not (_is_symmetric(A) and (E is None or _is_symmetric(E))):
            self._triangularize(A, E)
            return
        try:
            self._diagonalize(A, E)
        except spla.LinAlgError:  # E is not definite
            self._triangularize(A, E)
        if self.schur is None and abs(self.values).min() < UNRESOLVED * abs(self.values).max():
            self._triangularize(A, E)

    def _diagonalize(self, A: np.ndarray, E: np.ndarray | None) -> None:
        if E is None:
            self.values, self.Q = spla.eigh(A, driver='evd', check_finite=False)
            self.Q_inverse = self.Q.T
        else:
            self.values, self.Q = spla.eigh(A, E, driver='gvd', check_finite=False)
            self.Q_inverse = self.Q.T @ E
        self.from_residual = self.Q.T

    def _triangularize(self, A: np.ndarray, E: np.ndarray | None) -> None:
        F = A
        if E is not None:
            E_inverse = np.linalg.inv(E)
            F = E_inverse @ A
        # Without balancing, the Schur form of a badly scaled matrix loses its small eigenvalues.
        balanced, (scale, _) = spla.matrix_balance(F, permute=False, separate=True)
        schur, vectors = _graded_schur(balanced)
        self.schur = schur
        self.values = _schur_eigenvalues(schur)
        self.Q = scale[:, None] * vectors
        self.Q_inverse = vectors.T / scale
        self.from_residual = self.Q_inverse
        if E is not None:
            self.from_residual = self.Q_inverse @ E_inverse

    @property
    def slowest_share(self) -> float:
        """The slowest decay of `F` over the largest modulus of an eigenvalue. It is negative if `F` is unstable."""
        return float(-self.values.real.max() / (abs(self.values).max() or 1))

    def with_leak(self, leak: float) -> 'DenseLyapunov':
        """The map with another `leak`. It shares the decomposition, so it costs nothing."""
        other = copy(self)
        other.leak = leak
        return other

    def left_eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues, and columns `y` with `y^T A = lambda y^T E`."""
        if self.schur is None:
            return self.values, self.from_residual.T
        values, vectors = np.linalg.eig(self.schur.T[::-1, ::-1])  # reversed, it is a Schur form again
        return values, self.from_residual.T @ vectors[::-1]

    def solve(self, C: np.ndarray) -> np.ndarray:
        """`X` with `F X + X F^T - leak X = C`, for symmetric `C`."""
        return self.Q @ self._solve_triangular(self.Q_inverse @ C @ self.Q_inverse.T) @ self.Q.T

    def solve_generalized(self, N: Sequence[np.ndarray], C: np.ndarray, rtol: float) -> np.ndarray:
        """`X` with `A X E^T + E X A^T - leak E X E^T + sum N X N^T + C = 0`.

        GMRES, preconditioned with the Lyapunov part, aims at `rtol`. Without `N` the solve is direct.
        """
        P = self.from_residual
        terms = [P @ term @ self.Q for term in N]
        X = self._solve_triangular(-P @ C @ P.T)
        if terms:
            X = gmres(lambda X: X + self._solve_triangular(congruences(terms, X)), X, rtol)
        return symmetric_part(self.Q @ X @ self.Q.T)

    def _solve_triangular(self, C: np.ndarray) -> np.ndarray:
        """`X` with `schur X + X schur^T - leak X = C`, for symmetric `C`."""
        if self.schur is not None:
            return _lyapunov(self.schur - self.leak / 2 * np.eye(len(C)), C)
        sums = self.values[:, None] + self.values - self.leak
        # As LAPACK does, perturb a singular equation by one rounding.
        sums[sums == 0] = -EPS * (abs(sums).max() or 1)
        return C / sums


def _is_symmetric(X: np.ndarray) -> bool:
    """Entry by entry, since one huge entry must not hide the asymmetry of the others."""
    scale = np.sqrt(abs(X.diagonal()))
    return bool(np.all(abs(X - X.T) <= ASYMMETRY * np.outer(scale, scale)))


def _graded_schur(F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The QR algorithm keeps the small eigenvalues of a matrix whose large entries come first."""
    sizes = np.linalg.norm(F, axis=1)
    if sizes.max() <= GRADED * sizes.min():
        return spla.schur(F, check_finite=False)
    order = np.argsort(-sizes, kind='stable')
    schur, vectors = spla.schur(F[np.ix_(order, order)], check_finite=False)
    return schur, vectors[np.argsort(order)]


def _schur_eigenvalues(schur: np.ndarray) -> np.ndarray:
    """LAPACK's 2 x 2 blocks `[[a, b], [c, a]]` have the eigenvalues `a +- i sqrt(-b c)`."""
    imaginary = np.sqrt(abs(schur.diagonal(1) * schur.diagonal(-1)))
    return schur.diagonal() + 1j * (np.append(imaginary, 0) - np.append(0, imaginary))


def _is_one_block(schur: np.ndarray) -> bool:
    return len(schur) == 1 or (len(schur) == 2 and schur[1, 0] != 0)


def _middle(schur: np.ndarray) -> int:
    """An index near the middle that cuts no 2 x 2 block."""
    k = len(schur) // 2
    if schur[k, k - 1]:
        return k + 1
    return k


def _lyapunov(schur: np.ndarray, C: np.ndarray) -> np.ndarray:
    """`X` with `schur X + X schur^T = C`. Recursion moves most of the work into matrix products."""
    if len(schur) <= UNBLOCKED_ORDER:
        return symmetric_part(_sylvester(schur, schur, C))
    k = _middle(schur)
    X = np.empty_like(C)
    X[k:, k:] = _lyapunov(schur[k:, k:], C[k:, k:])
    X[:k, k:] = _sylvester(schur[:k, :k], schur[k:, k:], C[:k, k:] - schur[:k, k:] @ X[k:, k:])
    X[k:, :k] = X[:k, k:].T
    update = schur[:k, k:] @ X[k:, :k]
    X[:k, :k] = _lyapunov(schur[:k, :k], C[:k, :k] - update - update.T)
    return X


def _sylvester(left: np.ndarray, right: np.ndarray, C: np.ndarray) -> np.ndarray:
    """`X` with `left X + X right^T = C`, for real Schur forms."""
    if max(C.shape) <= UNBLOCKED_ORDER:
        X, scale, is_perturbed = dtrsyl(left, right, C, tranb='T')
        # LAPACK replaces a sum of two eigenvalues that is below the rounding of the largest entry, and may change
        # its sign. Smaller blocks keep a slow pole apart from the fast ones.
        if not is_perturbed or (_is_one_block(left) and _is_one_block(right)):
            return X / scale
    if _is_one_block(left) or (len(left) < len(right) and not _is_one_block(right)):
        return _sylvester(right, left, C.T).T
    k = _middle(left)
    lower = _sylvester(left[k:, k:], right, C[k:])
    upper = _sylvester(left[:k, :k], right, C[:k] - left[:k, k:] @ lower)
    return np.vstack([upper, lower])
