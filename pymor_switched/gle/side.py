"""A mode seen from either of its Lyapunov equations."""

from typing import Any

import numpy as np
import scipy.sparse as sps

from pymor_switched.energy.metric import Metric
from pymor_switched.linalg.maps import IDENTITY, Map, diagonal_of
from pymor_switched.linalg.pencil import Pencil


class Side:
    """A pencil in the form `A X E^T + E X A^T`; with `trans`, that is the transposed pencil.

    With a metric, `Y` is positive definite and so is `S = -(A Y E^T + E Y A^T)`.
    """

    def __init__(self, pencil: Pencil, trans: bool, metric: Metric | None = None) -> None:
        self.pencil, self.trans, self.metric, self.space = pencil, trans, metric, pencil.space
        self.A, self.E, self.velocity = map(self.oriented, (pencil.A, pencil.E, pencil.velocity))
        self.test, self.Y, self.S_inverse = self.E, IDENTITY, IDENTITY
        if metric is not None and trans:
            self.test = IDENTITY if metric.test.is_identity else metric.H_inverse @ self.E
            self.Y, self.S_inverse = metric.test @ metric.H_inverse @ metric.test.T, metric.S_inverse
        elif metric is not None:
            self.test, self.Y, self.S_inverse = (
                metric.test,
                metric.H_inverse,
                metric.test @ metric.S_inverse @ metric.test.T,
            )

    def oriented(self, op: Map) -> Map:
        return op.T if self.trans else op

    def inverse(self, shift: complex) -> Map:
        return self.oriented(self.pencil.inverse(shift))

    def diagonal_Y(self) -> Any:
        """`Y` as a sparse matrix if it is diagonal, else `None`."""
        if self.metric is None or self.pencil.matrices is None:
            return None
        H = np.ones(self.space.dim) if self.metric.H.is_identity else self.metric.H.matrix
        H, E = H if H is None or H.ndim == 1 else diagonal_of(H), diagonal_of(self.pencil.matrices[1])
        return None if H is None or E is None else sps.diags(H / E**2 if self.trans else 1 / H)


class StateSide(Side):
    """The transposed side in the unknown `E^T X E`, which modes with different `E` have in common."""

    def __init__(self, pencil: Pencil, metric: Metric | None) -> None:
        super().__init__(pencil, True, metric)
        self.A, self.E, self.velocity = self.A @ self.velocity, IDENTITY, IDENTITY
        self.test = IDENTITY if metric is None else metric.H_inverse

    def inverse(self, shift: complex) -> Map:
        return self.pencil.E.T @ super().inverse(shift)
