"""A mode seen from either of its Lyapunov equations."""

import numpy as np
import scipy.sparse as sps
from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.matrices import diagonal_of
from pymor_switched.backends.vectors import is_numpy
from pymor_switched.energy.growth import is_fully_damped
from pymor_switched.energy.hurwitz import require_stable
from pymor_switched.energy.metric import Metric
from pymor_switched.energy.passive import passive_energy, passive_product
from pymor_switched.energy.search import checked_product, own_metric, verified_product, warn_of_product
from pymor_switched.linalg.maps import IDENTITY, Map
from pymor_switched.linalg.pencil import Pencil


class Side:
    """A pencil in the form `L(X) = A X E^T + E X A^T`; with `trans`, that is the transposed pencil.

    A `metric` proves that the pencil is strictly dissipative. An `energy` need only not grow, and serves for
    projection alone; by default it is the metric.

    Attributes
    ----------
    velocity
        `E^-1`.
    Y, S_inverse
        With a metric: a positive definite `Y`, and the inverse of the positive definite `S_0 = -L(Y)`.
    test
        Equations projected on `V` are tested with `test V`. With a metric, that keeps them stable. With an
        energy, it keeps their eigenvalues out of the open right half-plane.
    product
        The inner product for such a `V`. With an energy it is `test^T E`, which makes the projected `E` the
        identity. With a metric, that is `Y^-1`.
    to_state, from_state
        With an energy: the map from this side's vectors to the states that have the same energy, and its inverse.
    """

    def __init__(self, pencil: Pencil, trans: bool, metric: Metric | None = None, energy: Metric | None = None) -> None:
        self.pencil = pencil
        self.trans = trans
        self.metric = metric
        self.energy = energy or metric
        self.space = pencil.space
        self.A = self.oriented(pencil.A)
        self.E = self.oriented(pencil.E)
        self.velocity = self.oriented(pencil.velocity)
        if metric is None:
            self.Y = self.S_inverse = IDENTITY
        elif trans:
            # Y = E^-T H E^-1, and S_0 is the metric's own dissipation.
            self.Y = metric.test @ metric.H_inverse @ metric.test.T
            self.S_inverse = metric.S_inverse
        else:
            # Y = H^-1, and S_0 is the metric's dissipation in the coordinates of its test map.
            self.Y = metric.H_inverse
            self.S_inverse = metric.test @ metric.S_inverse @ metric.test.T
        self.to_state = self.from_state = IDENTITY
        if self.energy is None:
            self.test = self.E
        elif trans and not self.energy.test.is_identity:
            self.test = self.to_state = self.energy.H_inverse @ self.E
            self.from_state = self.energy.test
        else:
            self.test = self.energy.test

    @property
    def product(self) -> Map:
        if self.energy is None:
            return IDENTITY
        return self.test.T @ self.E

    @property
    def is_naturally_dissipative(self) -> bool:
        """Whether the metric is `E` itself, so that `E > 0` and `A + A^T < 0`."""
        return self.metric is not None and self.metric.test.is_identity

    @property
    def has_cheap_metric(self) -> bool:
        return self.metric is not None and not self.metric.costly

    @property
    def is_mechanical(self) -> bool:
        return self.energy is not None and self.energy.second_order is not None

    @property
    def has_telling_residual(self) -> bool:
        """Whether the residual is about to the constant term as the error is to the solution.

        That is not so in a structure or a circuit, where a fast state answers a rounding error with a large force.
        """
        return self.metric is not None and not self.is_mechanical

    def fits_dense(self, limit: int) -> bool:
        """Whether the maps can be made NumPy matrices of an order up to `limit`."""
        return is_numpy(self.space) and self.space.dim <= limit

    def oriented(self, op: Map) -> Map:
        return op.T if self.trans else op

    def inverse(self, shift: complex) -> Map:
        """`(A - shift E)^-1`."""
        return self.oriented(self.pencil.inverse(shift))

    def gramian_factor(self, Z: VectorArray) -> VectorArray:
        """The factor of the mode's Gramian, from that of this side's unknown."""
        return Z

    def diagonal_Y(self) -> sps.dia_matrix | None:
        """`Y` as a sparse matrix, if it is known to be diagonal."""
        if self.metric is None or self.pencil.matrices is None:
            return None
        if self.metric.H.is_identity:
            H: np.ndarray | None = np.ones(self.space.dim)
        elif self.metric.H.matrix is not None:
            H = diagonal_of(self.metric.H.matrix)
        else:
            return None
        E = diagonal_of(self.pencil.matrices[1])
        if H is None or E is None:
            return None
        return sps.diags(H / E**2 if self.trans else 1 / H)


class StateSide(Side):
    """The transposed side in the unknown `E^T X E`, which modes with different `E` have in common.

    It serves for projection only: `Y` and `S_inverse` remain those of the unknown `X`.
    """

    def __init__(self, pencil: Pencil, metric: Metric | None, energy: Metric | None = None) -> None:
        super().__init__(pencil, True, metric, energy)
        self._to_gramian = self.velocity
        self.A = self.A @ self.velocity
        self.E = self.velocity = IDENTITY
        self.test = IDENTITY
        if self.energy is not None:
            self.test = self.to_state = self.energy.H_inverse
            self.from_state = self.energy.H

    def inverse(self, shift: complex) -> Map:
        return self.pencil.E.T @ super().inverse(shift)

    def gramian_factor(self, Z: VectorArray) -> VectorArray:
        return self._to_gramian(Z)


def stable_side(A: Operator, E: Operator | None, trans: bool, product: Operator | None = None) -> Side:
    """The side of a user's operators, with `product` or another cheap metric. Raises `UnstableError`."""
    pencil = Pencil(A, E)
    product = checked_product(product, pencil.space)
    if given := verified_product([pencil], product):
        return Side(pencil, trans, given[0])
    energy = passive_product(pencil, product)
    if product is not None and energy is None:
        warn_of_product()
    if metric := own_metric(pencil, dense_limit=0):  # it proves stability
        return Side(pencil, trans, metric)
    if not is_fully_damped(pencil):
        require_stable(pencil)
    return Side(pencil, trans, energy=energy or passive_energy(pencil))
