"""Heat in one dimension with a door that opens and closes, by finite volumes."""

import numpy as np
import scipy.sparse as sps

from pymor_switched.linalg.checks import whole_number
from pymor_switched.models.switched import SwitchedLTIModel

END_TIME = 5
HEAT_LOSS = 0.5
DOOR_CENTRE = 0.5
DOOR_HALF_WIDTH = 0.03

DOOR_CONDUCTIVITIES = (1.0, 1e-4)
"""Open and closed. Elsewhere the conductivity is 1."""

FAR_ROOM = 0.6
"""The first output is the mean beyond this point."""


def door_example(n: int = 200) -> SwitchedLTIModel:
    """Heat in `n` cells on `[0, 1]`, with a door in the middle that is open in mode 0 and closed in mode 1.

    The input is a flux into the first cell. The outputs are the mean beyond 0.6 and the value at 0.25. `T = 5`.
    """
    n = whole_number(n, 'n', 4)
    faces = np.arange(1, n) / n
    in_door = abs(faces - DOOR_CENTRE) < DOOR_HALF_WIDTH
    gradient = n * sps.diags([-1.0, 1.0], [0, 1], (n - 1, n))
    A = []
    for door in DOOR_CONDUCTIVITIES:
        conductivity = sps.diags(np.where(in_door, door, 1.0))
        A.append(-gradient.T @ conductivity @ gradient - HEAT_LOSS * sps.identity(n))
    B = n * np.eye(n, 1)

    centres = (np.arange(n) + 0.5) / n
    is_far = centres > FAR_ROOM
    C = np.vstack([is_far / is_far.sum(), np.eye(1, n, n // 4)])
    return SwitchedLTIModel.from_matrices(A, B, C, T=END_TIME, name='door')
