"""The jumps of a reduced model. With many modes they are kept as factors, and formed when a signal needs them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import permutations

import numpy as np
import scipy.linalg as spla
from pymor.operators.numpy import NumpyMatrixOperator

Pair = tuple[int, int]
Jumps = Mapping[Pair, np.ndarray]

FACTORED_FROM = 17
"""With fewer modes, the jumps of all pairs take no more room than their factors."""


class FactoredJumps(Mapping[Pair, np.ndarray]):
    """The jump from any mode `i` to any other mode `j` is `into[j] @ out_of[i]`."""

    def __init__(self, into: Sequence[np.ndarray], out_of: Sequence[np.ndarray]) -> None:
        self.into = into
        self.out_of = out_of

    def __getitem__(self, pair: Pair) -> np.ndarray:
        modes = range(len(self.into))
        if not (isinstance(pair, tuple) and len(pair) == 2 and pair[0] != pair[1] and all(k in modes for k in pair)):
            raise KeyError(pair)
        source, target = pair
        return self.into[target] @ self.out_of[source]

    def __iter__(self) -> Iterator[Pair]:
        return permutations(range(len(self.into)), 2)

    def __len__(self) -> int:
        return len(self.into) * (len(self.into) - 1)


class JumpOperators(Mapping[Pair, NumpyMatrixOperator]):
    """Factored jumps as the attribute `jumps` of a model."""

    def __init__(self, matrices: FactoredJumps) -> None:
        self.matrices = matrices

    def __getitem__(self, pair: Pair) -> NumpyMatrixOperator:
        return NumpyMatrixOperator(self.matrices[pair])

    def __iter__(self) -> Iterator[Pair]:
        return iter(self.matrices)

    def __len__(self) -> int:
        return len(self.matrices)

    def fit(self, orders: Sequence[int]) -> bool:
        return list(orders) == [len(X) for X in self.matrices.into]


Change = Callable[[int, np.ndarray], np.ndarray]


def changed(jumps: Jumps, on_rows: Change, on_columns: Change) -> Jumps:
    """The jumps after a linear change of the rows for the target mode, and of the columns for the source mode."""
    if isinstance(jumps, FactoredJumps):
        into = [on_rows(j, X) for j, X in enumerate(jumps.into)]
        return FactoredJumps(into, [on_columns(i, X) for i, X in enumerate(jumps.out_of)])
    return {(i, j): on_columns(i, on_rows(j, J)) for (i, j), J in jumps.items()}


def with_kept_state(jumps: Jumps) -> Jumps:
    """The jumps for one more state, which no switch changes."""
    if isinstance(jumps, FactoredJumps):
        return FactoredJumps(*([spla.block_diag(X, 1) for X in factors] for factors in (jumps.into, jumps.out_of)))
    return {pair: spla.block_diag(J, 1) for pair, J in jumps.items()}
