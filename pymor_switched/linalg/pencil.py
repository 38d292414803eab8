"""The pair `(A, E)` of a mode, with its shifted solves."""

from collections import OrderedDict
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.core.exceptions import InversionError
from pymor.operators.constructions import IdentityOperator, LincombOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.linalg.arrays import EPS, concatenate, is_numpy, random_vector
from pymor_switched.linalg.checks import real_operator
from pymor_switched.linalg.factorize import invert_matrix, invert_operator, own_solver
from pymor_switched.linalg.maps import IDENTITY, Map, as_map, dense, matrix_of
from pymor_switched.linalg.spectra import growth_per_step


class Pencil:
    """Products and solves with `A`, `E` and `A - shift * E`. The last `keep` factorisations are kept, but not pickled.

    A `solver`, or else one attached to `A` or `E`, does all solves. `where` ends error messages' subjects,
    as in `' of mode 2'`.
    """

    def __init__(
        self,
        A: Operator,
        E: Operator | None = None,
        solver: Any = None,
        where: str = '',
        mu: Mu | None = None,
        keep: int = 12,
    ) -> None:
        self.A_op = real_operator(A, f'A{where}', mu)
        self.E_op = IdentityOperator(A.source) if E is None else real_operator(E, f'E{where}', mu)
        self.solver = solver or own_solver(A, *([] if E is None else [E]))
        self.space, self.where, self.keep = A.source, where, keep
        self.A, self.E = as_map(self.A_op), as_map(self.E_op)
        A_matrix, E_matrix = matrix_of(self.A_op), matrix_of(self.E_op)
        self.matrices: tuple[Any, Any] | None = None
        if A_matrix is not None and E_matrix is not None:
            both_sparse = sps.issparse(A_matrix) and sps.issparse(E_matrix)
            self.matrices = (A_matrix, E_matrix) if both_sparse else (dense(A_matrix), dense(E_matrix))
        self.direct = self.matrices is not None and self.solver is None
        self._inverses: OrderedDict[complex, Map] = OrderedDict()

    def __reduce__(self) -> tuple[Any, ...]:
        return Pencil, (self.A_op, self.E_op, self.solver, self.where, None, self.keep)

    def remember(self, shift: complex, inverse: Map) -> None:
        if len(self._inverses) >= self.keep:
            self._inverses.popitem(last=False)
        self._inverses[shift] = inverse

    @cached_property
    def velocity(self) -> Map:
        if self.E.is_identity:
            return IDENTITY
        singular = ValueError(
            f'E{self.where} is singular. Descriptor systems are not supported; eliminate the algebraic equations first.'
        )
        if self.E.matrix is None or own_solver(self.E_op):
            inverse = invert_operator(self.E_op, own_solver(self.E_op) or self.solver, f'E{self.where}')
        else:
            try:
                inverse = invert_matrix(self.E.matrix)
            except InversionError as error:
                raise singular from error
        x = random_vector(self.space)
        y = inverse(self.E(x)) - x
        if not y.norm()[0] < 1e-4 * x.norm()[0] and not self._only_badly_scaled(inverse):
            raise singular
        return inverse

    def _only_badly_scaled(self, inverse: Map) -> bool:
        if self.E.matrix is None or not self.E.matrix.diagonal().all():
            return False
        scale = np.sqrt(abs(self.E.matrix.diagonal()))[:, None]
        x = random_vector(self.space).to_numpy()
        y = scale * inverse(self.E(self.space.from_numpy(x / scale))).to_numpy()
        return bool(np.linalg.norm(y - x) < 1e-4 * np.linalg.norm(x))

    def solver_error(self) -> float:
        """The backward error of a solver other than our own LU, which may be an iterative one, on a smooth solution."""
        if self.direct:
            return 0.0
        b = self.E(self.inverse(0.0)(random_vector(self.space)))
        x = self.inverse(0.0)(b)
        rounding = growth_per_step(self.A, self.space) * x.norm()[0]
        return float((self.A(x) - b).norm()[0] / (b.norm()[0] + rounding))

    def state_matrix(self) -> np.ndarray:
        """The dense `E^-1 A`, for small NumPy spaces."""
        return self.velocity(self.space.from_numpy(self.A.dense(self.space))).to_numpy()

    def inverse(self, shift: complex) -> Map:
        """`(A - shift * E)^-1`. A complex shift needs `self.direct`."""
        if shift not in self._inverses:
            self.remember(shift, self._factorize(shift))
        self._inverses.move_to_end(shift)
        return self._inverses[shift]

    def _factorize(self, shift: complex) -> Map:
        if self.matrices is not None:
            matrix = self.matrices[0] - shift * self.matrices[1]
            if self.direct:
                return invert_matrix(matrix)
            op = NumpyMatrixOperator(-matrix)
        else:
            op = LincombOperator([self.E_op, self.A_op], [float(shift.real), -1.0]).assemble()
        # shift * E - A is the definite one of the two signs, as Cholesky and multigrid solvers require
        return invert_operator(op, self.solver, f'{shift:.3g} E - A{self.where}').scaled(-1.0)

    def solve_complex(self, shift: complex, parts: VectorArray) -> VectorArray:
        """Solve `(A - shift * E) x = b` for `Re(shift) > 0`; `b` and `x` are pairs of real and imaginary part."""
        if self.direct and is_numpy(self.space):
            x = self.inverse(shift)(parts.lincomb(np.array([[1.0], [1j]]))).to_numpy()
            return self.space.make_array(np.asfortranarray(np.hstack([x.real, x.imag])))
        # Back ends drop imaginary parts or fail on them. With s = |shift|, the fixed-point iteration below
        # needs real solves only, and contracts by |shift - s| / |shift + s| on the whole left half-plane.
        s = abs(shift)
        inverse = self.inverse(s)
        first = inverse(parts).lincomb(_as_rotation(2 * s / (shift + s)))
        weight = (shift - s) / (shift + s)
        mix = np.vstack([np.eye(2), _as_rotation(weight), _as_rotation(2 * s * weight)])
        x, previous = first, np.inf
        for _ in range(300):
            x, old = concatenate([first, x, inverse(self.E(x))]).lincomb(mix), x
            change, size = np.linalg.norm((x - old).norm()), np.linalg.norm(x.norm())
            if change <= 4 * EPS * size or previous <= change <= 1e-9 * size:
                return x
            previous = float(change)
        raise InversionError(
            f'The complex time step{self.where} does not converge with real solves. '
            'Take more time steps, or use ImplicitMidpointTimeStepper.'
        )


def _as_rotation(z: complex) -> np.ndarray:
    """The `lincomb` coefficients that multiply a pair of real and imaginary part by `z`."""
    return np.array([[z.real, z.imag], [-z.imag, z.real]])
