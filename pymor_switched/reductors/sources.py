"""Where a reduced model comes from: the balanced full model, or a balanced Galerkin model of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.bounds.l2 import APosterioriBound, L2Bound, TruncationOnly, truncation_gain
from pymor_switched.gramians.equations import Equations
from pymor_switched.gramians.kinds import Factors, GLEGramians
from pymor_switched.reductors.lags import Lags
from pymor_switched.reductors.methods import Method
from pymor_switched.reductors.projecting import Balanced, project
from pymor_switched.simulation.boundary import Boundary
from pymor_switched.simulation.dense import DenseDynamics
from pymor_switched.simulation.system import System


@dataclass
class Reduced:
    """A reduced model with its bases `(V, W)` in the units of the reduction. Mode `j` has those of `owners[j]`."""

    dynamics: DenseDynamics
    bases: dict[int, tuple[VectorArray, VectorArray]]
    owners: Sequence[int]


class Source(ABC):
    """A balanced model of the highest orders. `equations` are those of `method`, without the discount."""

    def __init__(self, method: Method, equations: Equations, discount: float) -> None:
        self.method = method
        self.discount = discount
        self._equations = equations

    @cached_property
    def balanced(self) -> Balanced:
        return self.method.balance()

    @cached_property
    def dynamics(self) -> DenseDynamics:
        return project(self._equations, self.balanced)

    def truncated(self, orders: Sequence[int]) -> Reduced:
        bases = {}
        for j in set(self.balanced.owners):
            balancing = self.balanced.balancings[j]
            bases[j] = self._lifted(j, balancing.V[: orders[j]].copy(), balancing.W[: orders[j]].copy())
        return Reduced(self.dynamics.truncated(orders), bases, self.balanced.owners)

    def truncation_only(self, orders: Sequence[int], omits: str) -> TruncationOnly:
        return TruncationOnly(truncation_gain(self.balanced.hsv, orders), self.discount, omits)

    def l2_bound(self, orders: Sequence[int], distortion: float) -> L2Bound:
        """`distortion` is how much the coordinates of the reduced model magnify rounding."""
        if self.discount:  # the theorems hold for weighted signals, but not for the discrete ones
            return self.truncation_only(orders, 'The effect of the discount')
        return self._undiscounted_l2_bound(orders, distortion)

    def _lifted(self, j: int, V: VectorArray, W: VectorArray) -> tuple[VectorArray, VectorArray]:
        return V, W

    @abstractmethod
    def _undiscounted_l2_bound(self, orders: Sequence[int], distortion: float) -> L2Bound: ...


class FullSource(Source):
    """Balanced by the Gramians of the full model."""

    @property
    def factors(self) -> dict[int, Factors]:
        return self.method.factors

    def _undiscounted_l2_bound(self, orders: Sequence[int], distortion: float) -> L2Bound:
        return self.method.l2_bound(self.balanced, self.dynamics, orders, distortion)


class PenalizedSource(FullSource):
    """The slow part of a model with penalty rows, merged with the lags of its boundary values."""

    def __init__(self, slow: FullSource, system: System, boundaries: Sequence[Boundary], lag_rate: float) -> None:
        self.method = slow.method
        self.discount = slow.discount
        self._slow = slow
        self._arguments = system, boundaries, lag_rate

    @cached_property
    def _lags(self) -> Lags:
        system, boundaries, rate = self._arguments
        return Lags(system, boundaries, self._slow.balanced, rate, pooled=isinstance(self.method.kind, GLEGramians))

    @cached_property
    def balanced(self) -> Balanced:
        return self._lags.merged()

    @cached_property
    def dynamics(self) -> DenseDynamics:
        return self._lags.merged_dynamics(self._slow.dynamics, self.balanced)

    @property
    def factors(self) -> dict[int, Factors]:
        return {j: self._lags.merged_factors(j, factors) for j, factors in self._slow.factors.items()}

    def _undiscounted_l2_bound(self, orders: Sequence[int], distortion: float) -> L2Bound:
        return self.truncation_only(orders, 'The effect of the penalty rows')


Embedding = Callable[[int], tuple[VectorArray, VectorArray, np.ndarray]]
"""Gives a Galerkin mode's `V`, `tests` and `gram`, with `x = V z` and `z = gram^-1 tests^T E x` for its state."""


class GalerkinSource(Source):
    """Balanced by the Gramians of a small Galerkin model."""

    def __init__(self, method: Method, equations: Equations, discount: float, embedding: Embedding) -> None:
        super().__init__(method, equations, discount)
        self._embedding = embedding

    def _lifted(self, j: int, V: VectorArray, W: VectorArray) -> tuple[VectorArray, VectorArray]:
        trials, tests, gram = self._embedding(j)
        return trials.lincomb(V.to_numpy()), tests.lincomb(np.linalg.solve(gram.T, W.to_numpy()))

    def _undiscounted_l2_bound(self, orders: Sequence[int], distortion: float) -> L2Bound:
        """The lemma holds for any model, balanced or not. The remainder covers the distance to the full one."""
        return APosterioriBound(self.dynamics, self.balanced.hsv, orders)
