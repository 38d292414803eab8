"""Cholesky factorisations by PARDISO, if the extra `fast` is installed."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from weakref import finalize

import numpy as np
import scipy.sparse as sps

REAL_DEFINITE = 2
"""PARDISO's type of matrix. It then does not pivot, and stops at the first pivot that is not positive."""

OWN_SETTINGS = {1: 1, 2: 2}
"""By their numbers in `iparm`: no defaults, which would refine each solve twice, and nested dissection."""

BACKWARD_ERROR = 16 * float(np.finfo(float).eps)
"""A factorisation is used only if its solve of a random system is as good as SuperLU's would be."""


@cache
def _library() -> ModuleType | None:
    try:
        return import_module('pypardiso.pardiso_wrapper')
    except (ImportError, OSError):
        return None


@cache
def is_installed() -> bool:
    """Without loading it, which takes a moment."""
    return find_spec('pypardiso') is not None


def cholesky_solve(matrix: sps.spmatrix) -> Callable[[np.ndarray], np.ndarray] | None:
    """The solve with a symmetric matrix that has positive pivots. `None` proves nothing: SuperLU then decides."""
    if (library := _library()) is None:
        return None
    upper = sps.triu(matrix, format='csr')
    solver = library.PyPardisoSolver(mtype=REAL_DEFINITE)
    for number, value in OWN_SETTINGS.items():
        solver.set_iparm(number, value)

    def solve(B: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(B):
            return solve_real(B.real) + 1j * solve_real(B.imag)
        return solve_real(B)

    def solve_real(B: np.ndarray) -> np.ndarray:
        return solver.solve(upper, np.asfortranarray(B))

    finalize(solve, solver.free_memory, everything=True)  # the factors lie outside Python's heap
    try:
        solver.factorize(upper)
    except library.PyPardisoError:
        return None
    b = np.random.default_rng(0).standard_normal((matrix.shape[0], 1))
    x = solve(b)
    sizes = abs(matrix) @ np.ones_like(b) * abs(x).max() + abs(b)
    return solve if np.all(abs(matrix @ x - b) <= BACKWARD_ERROR * sizes) else None
