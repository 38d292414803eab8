"""A mode seen from either of its Lyapunov equations."""

import numpy as np
import scipy.sparse as sps
from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.energy.hurwitz import require_stable
from pymor_switched.energy.metric import Metric
from pymor_switched.energy.search import checked_product, own_metric, product_metric
from pymor_switched.linalg.arrays import is_numpy
from pymor_switched.linalg.maps import IDENTITY, Map, diagonal_of
from pymor_switched.linalg.pencil import Pencil


class Side:
    """A pencil in the form `L(X) = A X E^T + E X A^T`; with `trans`, that is the transposed pencil.

    Attributes
    ----------
    velocity
        `E^-1`.
    Y, S_inverse
        With a metric: a positive definite `Y`, and the inverse of the positive definite `S_0 = -L(Y)`.
    test
        Equations projected on `V` are tested with `test V`. With a metric, that keeps them stable.
    product
        The inner product for such a `V`. With a metric it is `test^T E = Y^-1`, which makes the projected `E` the
        identity.
    """

    def __init__(self, pencil: Pencil, trans: bool, metric: Metric | None = None) -> None:
        self.pencil = pencil
        self.trans = trans
        self.metric = metric
        self.space = pencil.space
        self.A = self.oriented(pencil.A)
        self.E = self.oriented(pencil.E)
        self.velocity = self.oriented(pencil.velocity)
        if metric is None:
            self.test = self.E
            self.Y = self.S_inverse = IDENTITY
        elif trans:
            # Y = E^-T H E^-1, and S_0 is the metric's own dissipation.
            self.Y = metric.test @ metric.H_inverse @ metric.test.T
            self.S_inverse = metric.S_inverse
            self.test = IDENTITY if metric.test.is_identity else metric.H_inverse @ self.E
        else:
            # Y = H^-1, and S_0 is the metric's dissipation in the coordinates of its test map.
            self.Y = metric.H_inverse
            self.S_inverse = metric.test @ metric.S_inverse @ metric.test.T
            self.test = metric.test

    @property
    def product(self) -> Map:
        if self.metric is None:
            return IDENTITY
        return self.test.T @ self.E

    @property
    def is_naturally_dissipative(self) -> bool:
        """Whether the metric is `E` itself, so that `E > 0` and `A + A^T < 0`."""
        return self.metric is not None and self.metric.test.is_identity

    @property
    def has_cheap_metric(self) -> bool:
        return self.metric is not None and not self.metric.costly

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

    def __init__(self, pencil: Pencil, metric: Metric | None) -> None:
        super().__init__(pencil, True, metric)
        self._from_state = self.velocity
        self.A = self.A @ self.velocity
        self.E = self.velocity = IDENTITY
        self.test = IDENTITY if metric is None else metric.H_inverse

    def inverse(self, shift: complex) -> Map:
        return self.pencil.E.T @ super().inverse(shift)

    def gramian_factor(self, Z: VectorArray) -> VectorArray:
        return self._from_state(Z)


def stable_side(A: Operator, E: Operator | None, trans: bool, product: Operator | None = None) -> Side:
    """The side of a user's operators, with `product` or another cheap metric. Raises `UnstableError`."""
    pencil = Pencil(A, E)
    given = product_metric([pencil], checked_product(product, pencil.space))
    if given:
        return Side(pencil, trans, given[0])
    metric = own_metric(pencil, dense_limit=0)
    if metric is None:  # a metric would have proved stability
        require_stable(pencil)
    return Side(pencil, trans, metric)
