"""Dense Lyapunov equations, plain and generalized, of the size of a projected problem."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg as spla
from scipy.linalg.lapack import dtrsyl

from pymor_switched.linalg.arrays import EPS


def symmetric_part(X: np.ndarray) -> np.ndarray:
    return (X + X.T) / 2


def congruences(terms: Sequence[np.ndarray], X: np.ndarray) -> np.ndarray:
    """`sum M X M^T`."""
    return sum((M @ X @ M.T for M in terms[1:]), terms[0] @ X @ terms[0].T) if terms else np.zeros_like(X)


def _is_symmetric(X: np.ndarray) -> bool:
    """Entry by entry, since one huge entry must not hide the asymmetry of the others."""
    scale = np.sqrt(abs(X.diagonal()))
    return bool(np.all(abs(X - X.T) <= 1e-13 * np.outer(scale, scale)))


class DenseLyapunov:
    """The map `X -> F X + X F^T - leak X` with `F = E^-1 A`, decomposed once as `F = Q T Q^-1`.

    `T` is diagonal for a symmetric-definite pair, and a real Schur form otherwise.
    """

    def __init__(self, A: np.ndarray, E: np.ndarray | None = None, leak: float = 0.0) -> None:
        self.leak = leak
        self.T: np.ndarray | None = None
        if _is_symmetric(A) and (E is None or _is_symmetric(E)):
            try:
                self.values, self.Q = spla.eigh(A, E, driver='evd' if E is None else 'gvd', check_finite=False)
            except spla.LinAlgError:
                pass
            else:
                self.Q_inverse = self.Q.T if E is None else self.Q.T @ E
                self.from_residual = self.Q.T
                return
        E_inverse = None if E is None else np.linalg.inv(E)
        F, (scale, _) = spla.matrix_balance(A if E_inverse is None else E_inverse @ A, permute=False, separate=True)
        self.T, Q = spla.schur(F, check_finite=False)
        self.values = _schur_eigenvalues(self.T)
        self.Q, self.Q_inverse = scale[:, None] * Q, Q.T / scale
        self.from_residual = self.Q_inverse if E_inverse is None else self.Q_inverse @ E_inverse

    def left_eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues, and columns `y` with `y^T A = lambda y^T E`."""
        if self.T is None:
            return self.values, self.from_residual.T
        values, vectors = np.linalg.eig(self.T.T[::-1, ::-1])  # reversed, it is a Schur form again
        return values, self.from_residual.T @ vectors[::-1]

    def solve_triangular(self, C: np.ndarray) -> np.ndarray:
        """`X` with `T X + X T^T - leak X = C`, for symmetric `C`."""
        if self.T is None:
            sums = self.values[:, None] + self.values - self.leak
            return C / np.where(sums == 0, -EPS * (abs(sums).max() or 1), sums)
        return _lyapunov(self.T - self.leak / 2 * np.eye(len(C)), C)

    def solve(self, C: np.ndarray) -> np.ndarray:
        """`X` with `F X + X F^T - leak X = C`, for symmetric `C`."""
        return self.Q @ self.solve_triangular(self.Q_inverse @ C @ self.Q_inverse.T) @ self.Q.T

    def solve_generalized(self, N: Sequence[np.ndarray], C: np.ndarray, rtol: float) -> np.ndarray:
        """`X` with `A X E^T + E X A^T + sum N X N^T + C = 0`, by GMRES preconditioned with the Lyapunov part."""
        P = self.from_residual
        terms = [P @ term @ self.Q for term in N]
        X = self.solve_triangular(-P @ C @ P.T)
        if terms:
            X = solve_iteratively(lambda X: X + self.solve_triangular(congruences(terms, X)), X, rtol)
        return symmetric_part(self.Q @ X @ self.Q.T)


def solve_iteratively(apply: Callable[[np.ndarray], np.ndarray], rhs: np.ndarray, rtol: float) -> np.ndarray:
    """Restarted GMRES on arrays of any shape. Callers judge the result by their own residual.

    Most calls need two or three products, to which SciPy's GMRES would add one for a residual that nobody reads.
    """
    scale = np.linalg.norm(rhs)
    if not 0 < scale < np.inf:
        return rhs
    length = int(np.clip(3e7 // rhs.size, 15, 150))
    x, residual = np.zeros(rhs.size), rhs.ravel()
    for _ in range(3):
        size = np.linalg.norm(residual)
        Q, H = np.empty((length + 1, rhs.size)), np.zeros((length + 1, length))
        Q[0] = residual / size
        for k in range(1, length + 1):
            w = apply(Q[k - 1].reshape(rhs.shape)).ravel()
            for _ in range(1 if k < 5 else 2):
                overlap = Q[:k] @ w
                w, H[:k, k - 1] = w - overlap @ Q[:k], H[:k, k - 1] + overlap
            H[k, k - 1] = np.linalg.norm(w)
            if not np.isfinite(H[k, k - 1]):
                return x.reshape(rhs.shape)
            Q[k] = w / (H[k, k - 1] or 1)
            target = size * np.eye(1, k + 1)[0]
            y = spla.lstsq(H[: k + 1, :k], target, lapack_driver='gelsy', check_finite=False)[0]
            left = target - H[: k + 1, :k] @ y
            if np.linalg.norm(left) <= rtol * scale or H[k, k - 1] <= EPS * abs(H).max():
                return (x + y @ Q[:k]).reshape(rhs.shape)
        x, residual = x + y @ Q[:length], left @ Q
    return x.reshape(rhs.shape)


def _schur_eigenvalues(T: np.ndarray) -> np.ndarray:
    imaginary = np.sqrt(abs(T.diagonal(1) * T.diagonal(-1)))
    return T.diagonal() + 1j * (np.append(imaginary, 0) - np.append(0, imaginary))


def _middle(T: np.ndarray) -> int:
    """An index near the middle that cuts no 2 x 2 block."""
    k = len(T) // 2
    return k + 1 if T[k, k - 1] else k


def _lyapunov(T: np.ndarray, C: np.ndarray) -> np.ndarray:
    """Recursion moves most of the work from LAPACK's unblocked routine into matrix products."""
    if len(T) <= 32:
        return symmetric_part(_sylvester(T, T, C))
    k = _middle(T)
    X = np.empty_like(C)
    X[k:, k:] = _lyapunov(T[k:, k:], C[k:, k:])
    X[:k, k:] = _sylvester(T[:k, :k], T[k:, k:], C[:k, k:] - T[:k, k:] @ X[k:, k:])
    X[k:, :k] = X[:k, k:].T
    update = T[:k, k:] @ X[k:, :k]
    X[:k, :k] = _lyapunov(T[:k, :k], C[:k, :k] - update - update.T)
    return X


def _sylvester(S: np.ndarray, T: np.ndarray, C: np.ndarray) -> np.ndarray:
    """`X` with `S X + X T^T = C`, for real Schur forms."""
    if max(C.shape) <= 32:
        X, scale, _ = dtrsyl(S, T, C, tranb='T')
        return X / scale
    if len(S) < len(T):
        return _sylvester(T, S, C.T).T
    k = _middle(S)
    lower = _sylvester(S[k:, k:], T, C[k:])
    return np.vstack([_sylvester(S[:k, :k], T, C[:k] - S[:k, k:] @ lower), lower])
