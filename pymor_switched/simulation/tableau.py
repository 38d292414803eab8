"""The Runge-Kutta methods behind the supported time steppers. All are algebraically stable."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as spla
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.linalg.arrays import concatenate
from pymor_switched.linalg.pencil import Pencil


class Tableau:
    """A Butcher tableau, decomposed for linear problems.

    Attributes
    ----------
    ends
        A step adds these multiples of the stages' increments to the state.
    parts
        One `(lambda, left, right)` per real eigenvalue or conjugate pair, with `A = sum Re(lambda right left^T)`.
    damping
        `|R(z)| <= 1 / (1 + damping * min(x, 1))` for the stability function `R` and `Re z <= -x`.
    """

    def __init__(self, A: list[list[float]], b: list[float], damping: float) -> None:
        self.A, self.b, self.damping = np.array(A), np.array(b), damping
        self.c = np.round(self.A.sum(axis=1), 15)
        self.ends = np.round(np.linalg.solve(self.A.T, self.b), 12)
        values, right = np.linalg.eig(self.A)
        left = np.linalg.inv(right)
        self.parts = [
            (value, left[k], 2 * right[:, k]) if value.imag else (value.real, left[k].real, right[:, k].real)
            for k, value in enumerate(values)
            if value.imag >= 0
        ]
        self.schur, self.schur_vectors = spla.schur(np.linalg.inv(self.A).T)

    def step(
        self, pencil: Pencil, x: VectorArray, h: float, forcing: Callable[[np.ndarray], VectorArray]
    ) -> VectorArray:
        """One step for `E x' = A x + f`. `forcing(W)` returns the combinations `W` of `f` at the stages."""
        Ax, pieces, weights = pencil.A(x), [x], [1.0]
        for value, left, right in self.parts:
            W = np.column_stack([left.real, left.imag]) if value.imag else left[:, None]
            rhs = forcing(W) + Ax.lincomb(W.sum(axis=0)[None, :])
            weight = -self.ends @ right
            if value.imag:
                pieces.append(pencil.solve_complex(1 / (h * value), rhs))
                weights += [weight.real, -weight.imag]
            else:
                pieces.append(pencil.inverse(1 / (h * value))(rhs))
                weights.append(weight)
        return concatenate(pieces).lincomb(np.array(weights))


_ROOT = np.sqrt(6)
_LAST_ROW = [(16 - _ROOT) / 36, (16 + _ROOT) / 36, 1 / 9]

TABLEAUS = {
    'euler': Tableau([[1.0]], [1.0], damping=1.0),
    'midpoint': Tableau([[0.5]], [1.0], damping=0.0),
    'radau': Tableau(
        [
            [(88 - 7 * _ROOT) / 360, (296 - 169 * _ROOT) / 1800, (-2 + 3 * _ROOT) / 225],
            [(296 + 169 * _ROOT) / 1800, (88 + 7 * _ROOT) / 360, (-2 - 3 * _ROOT) / 225],
            _LAST_ROW,
        ],
        _LAST_ROW,
        damping=0.9,
    ),
}
