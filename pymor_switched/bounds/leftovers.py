"""What a rich model misses, as full vectors. The next basis is made from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pymor.vectorarrays.interface import VectorArray


class ResidualPart(NamedTuple):
    """The residual of some modes, for the rows `v = extended(j, [z, u])`.

    `forces(v^T)` are the full vectors, and `factor v^T` has their norm.
    """

    modes: Sequence[int]
    extended: Callable[[int, np.ndarray], np.ndarray]
    factor: np.ndarray
    forces: Callable[[np.ndarray], VectorArray]


@dataclass
class Leftovers:
    """What a rich model misses: the residuals of the modes that are asked for, and each jump's defect for `z`."""

    residuals: Callable[[Sequence[int]], list[ResidualPart]]
    defects: dict[tuple[int, int], VectorArray]
