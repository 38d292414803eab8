"""Two banded modes, in which only switching makes most states matter."""

import numpy as np
import scipy.sparse as sps

from pymor_switched.linalg.checks import whole_number
from pymor_switched.models.switched import SwitchedLTIModel

END_TIME = 20

BANDS = ({-1: 0.5, 0: -1.0}, {-1: 0.8, 0: -2.0, 1: -0.2})
"""For each mode, the constant diagonals of `A` by their offset."""


def synthetic_example(n: int = 200) -> SwitchedLTIModel:
    """The two banded modes of Manucci and Unger, driven and observed at opposite ends. `T = 20`."""
    n = whole_number(n, 'n', 2)
    A = [sps.diags(list(bands.values()), list(bands), (n, n)) for bands in BANDS]
    first = np.eye(1, n)[0]
    last = first[::-1]
    return SwitchedLTIModel.from_matrices(A, [last, first], [last, first], T=END_TIME, name='synthetic')
