"""The Runge-Kutta methods behind the supported time steppers. All are algebraically stable."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as spla

EXACT_DIGITS = 12
"""`c[-1]` and `ends` are whole numbers in exact arithmetic. Rounding to these digits restores that."""


class Part(NamedTuple):
    """A real eigenvalue of a tableau's matrix, or one of a conjugate pair, and its left eigenvector, of sum 1."""

    value: complex
    left: np.ndarray


class Tableau:
    """A Butcher tableau `(A, b, c)`, diagonalised so that a step of a linear problem is one solve per `Part`.

    Attributes
    ----------
    parts, mixing
        The stages' increments are `mixing` times the parts' solutions, listed by real and imaginary part.
    ends
        A step adds these multiples of the stages' increments to the state.
    damping
        `|R(z)| <= 1 / (1 + damping * min(x, 1))` for the stability function `R` and `Re z <= -x`.
    resolvent
        `|(I - z A)^-1 A| <= resolvent` for `Re z <= 0`, in the norm with the weights `b`.
        In it, `|(I - z A)^-1 1| <= 1`.
    coercivity
        `<v, A^-1 v> >= coercivity <v, v>`, in the inner product with the weights `b / c`.
    schur, schur_vectors
        The real Schur decomposition of `A^-T`.
    """

    def __init__(
        self, A: list[list[float]], b: list[float], damping: float, resolvent: float, coercivity: float
    ) -> None:
        self.A = np.array(A)
        self.b = np.array(b)
        self.damping = damping
        self.resolvent = resolvent
        self.coercivity = coercivity
        self.c = self.A.sum(axis=1)
        self.c[-1] = np.round(self.c[-1], EXACT_DIGITS)
        self.A_inverse = np.linalg.inv(self.A)
        self.ends = np.round(self.b @ self.A_inverse, EXACT_DIGITS)
        self.schur, self.schur_vectors = spla.schur(self.A_inverse.T)
        values, right = np.linalg.eig(self.A)
        right = right * np.linalg.solve(right, np.ones(len(b)))  # now each row of the inverse sums to 1
        left = np.linalg.inv(right)
        self.parts: list[Part] = []
        columns = []
        for k, value in enumerate(values):
            if value.imag > 0:  # this and its conjugate contribute 2 Re(right k)
                self.parts.append(Part(complex(value), left[k]))
                columns += [2 * right[:, k].real, -2 * right[:, k].imag]
            elif value.imag == 0:
                self.parts.append(Part(float(value.real), left[k].real))
                columns.append(right[:, k].real)
        self.mixing = np.column_stack(columns)


_ROOT = np.sqrt(6)
_LAST_ROW = [(16 - _ROOT) / 36, (16 + _ROOT) / 36, 1 / 9]

TABLEAUS = {
    'euler': Tableau([[1.0]], [1.0], damping=1.0, resolvent=1.0, coercivity=1.0),
    'midpoint': Tableau([[0.5]], [1.0], damping=0.0, resolvent=0.5, coercivity=2.0),
    'radau': Tableau(
        [
            [(88 - 7 * _ROOT) / 360, (296 - 169 * _ROOT) / 1800, (-2 + 3 * _ROOT) / 225],
            [(296 + 169 * _ROOT) / 1800, (88 + 7 * _ROOT) / 360, (-2 - 3 * _ROOT) / 225],
            _LAST_ROW,
        ],
        _LAST_ROW,
        damping=0.9,
        resolvent=0.64,
        coercivity=0.775,
    ),
}
