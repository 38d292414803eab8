"""Whether a switched system is so large, or has so many modes, that its modes should share their factorisations."""

import numpy as np
import scipy.sparse as sps
from scipy.sparse.csgraph import dijkstra

from pymor_switched.backends.matrices import Matrix

MANY_MODES = 8
"""With fewer modes, what they could share costs about as much to set up as it saves."""

COSTLY_ORDER = 8000
WIDE_FRONT = 600
"""Elimination ends in a dense block as wide as the mesh. From these sizes on, that takes about a second or more."""


def is_costly(matrix: Matrix) -> bool:
    """Whether a factorisation costs hundreds of solves, as on a three-dimensional mesh."""
    if isinstance(matrix, np.ndarray) or matrix.shape[0] < COSTLY_ORDER:
        return False
    graph = abs(sps.csr_matrix(matrix))
    start = matrix.shape[0] // 2
    for _ in range(2):  # the second search starts at the rim
        distances = np.nan_to_num(dijkstra(graph, directed=False, indices=start, unweighted=True), posinf=0)
        start = int(distances.argmax())
    # The nodes at one distance from the start cut the mesh in two.
    return bool(np.bincount(distances.astype(int))[1:].max(initial=0) >= WIDE_FRONT)
