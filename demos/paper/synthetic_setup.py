"""The synthetic example's equations and their exact solutions."""

import numpy as np
import scipy.sparse as sps
from scipy.sparse.linalg import spsolve

from pymor_switched import GeneralizedLyapunovEquation
from pymor_switched.examples import synthetic_example

TOLERANCES = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)


def equation(n, trans=False):
    """The unscaled equation with mode 0 as the reference. Its B and C are each other's transposes."""
    first, second = synthetic_example(n).modes
    B = np.hstack([first.B.matrix, second.B.matrix])
    return GeneralizedLyapunovEquation.from_matrices(
        first.A.matrix, None, [second.A.matrix - first.A.matrix], B.T if trans else B, trans
    )


def exact_solution(equation):
    """By a sparse direct solve of the Kronecker form."""
    A, N = (op.matrix.T if equation.trans else op.matrix for op in (equation.A, equation.N[0]))
    B = equation.B.to_numpy()
    return spsolve((sps.kronsum(A, A) + sps.kron(N, N)).tocsc(), -(B @ B.T).ravel(), 'MMD_AT_PLUS_A').reshape(A.shape)


def outer(Z):
    return Z.to_numpy() @ Z.to_numpy().T
