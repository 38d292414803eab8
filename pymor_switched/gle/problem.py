"""A generalized Lyapunov equation in the form that the methods work with."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pymor.core.base import ImmutableObject
from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.gle.side import Side
from pymor_switched.linalg.arrays import spectral_norm
from pymor_switched.linalg.maps import Map


@dataclass(frozen=True)
class Problem:
    """`G(X) + B B^T = 0` with `G = L + Pi`, `L(X) = A X E^T + E X A^T` and `Pi(X) = sum N X N^T`.

    `A` and `E` are the side's. All maps are already transposed if the user's equation asks for it.
    """

    side: Side
    N: Sequence[Map]
    B: VectorArray

    @cached_property
    def source_norm(self) -> float:
        """`|B B^T|_2`."""
        return spectral_norm(self.B) ** 2


class Equation(ImmutableObject):
    """All that the solver knows of an equation.

    `as_problem(product)` states it as a `Problem`, in the inner product `product` if that serves. It raises
    `UnstableError` if `(A, E)` is not asymptotically stable.
    """

    B: VectorArray

    @abstractmethod
    def as_problem(self, product: Operator | None = None) -> Problem: ...


def require_equation(equation: object) -> None:
    if not isinstance(equation, Equation):
        raise TypeError(f'equation must be a GeneralizedLyapunovEquation, not {type(equation).__name__}.')
