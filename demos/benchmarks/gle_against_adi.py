"""GLESolver against a fixed-point iteration over pyMOR's LR-ADI with column compression."""

from time import perf_counter

import cyclopts
import numpy as np
import scipy.linalg as spla
from measure import measure, print_row
from problems import reachability_equation
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation

from pymor_switched import GLEError, GLESolver


def compress(Z, rtol):
    """Drop the eigenvalues of `Z Z^T` below `rtol` times the largest."""
    squares, vectors = np.linalg.eigh(Z.T @ Z)
    return Z @ vectors[:, squares > rtol * squares[-1]]


def distance(Y, Z):
    """`|Y Y^T - Z Z^T|_2`."""
    R = spla.qr(np.hstack([Y, Z]), mode='raw', check_finite=False)[1]
    return abs(np.linalg.eigvalsh(R * np.repeat([1, -1], [Y.shape[1], Z.shape[1]]) @ R.T)).max()


def fixed_point(equation, tol=None, rtol=None, seconds=np.inf):
    """Early steps are solved and compressed only roughly, and the iteration stops on its extrapolated error."""
    A, N, B = equation.A, equation.N[0].matrix, equation.B.to_numpy()
    Z, accuracy, steps = B[:, :0], 1e-3, []
    # Wachspress' shifts are much the faster choice where they apply
    shifts = 'projection_shifts' if (A.matrix != A.matrix.T).nnz else 'wachspress_shifts'
    deadline = perf_counter() + seconds
    while perf_counter() < deadline:
        source = A.source.from_numpy(np.asfortranarray(compress(np.hstack([B, N @ Z]), accuracy / 10)))
        new = compress(
            LyapunovEquation(A, None, source).solve_lr(ADILyapunovSolver(accuracy, adi_shifts=shifts)).to_numpy(),
            accuracy,
        )
        steps.append(distance(new, Z))
        Z, norm = new, np.sum(new[:, -1] ** 2)
        goal = tol or rtol * norm
        rate = min((steps[-1] / steps[-4]) ** (1 / 3), 0.95) if len(steps) > 3 else 0.9
        if steps[-1] * rate / (1 - rate) <= goal and accuracy * norm <= goal:
            break
        accuracy = max(min(accuracy, 0.03 * steps[-1] / norm), 0.03 * goal / norm)
    return Z


def solve(method, name, n, limit):
    equation, tolerance = reachability_equation(name, n)
    if method == 'ADI':
        return lambda: fixed_point(equation, **tolerance, seconds=limit)
    return lambda: GLESolver(**tolerance).solve(equation).Z.to_numpy()


def reference(name, n):
    try:
        return GLESolver(rtol=1e-12).solve(reachability_equation(name, n)[0]).Z.to_numpy()
    except GLEError as error:
        return error.solution.Z.to_numpy()


def main(synthetic: int = 20_000, heat: int = 40_000, limit: float = 600):
    """Solve both problems at these orders; errors are relative, against a solution to rtol = 1e-12 or to rounding.

    The fixed-point iteration starts no further step after `limit` seconds; its ratio is then a lower bound.
    """
    print_row('problem', 'n', 'method', 'error', 'seconds', 'peak MB', 'times slower', header=True)
    for name, n in (('synthetic', synthetic), ('2-D heat', heat)):
        exact = reference(name, n)
        runs = {method: measure(solve, method, name, n, limit) for method in ('GLESolver', 'ADI')}
        for method, run in runs.items():
            print_row(
                name,
                n,
                method,
                f'{distance(run.result, exact) / np.sum(exact[:, 0] ** 2):.1e}',
                run.seconds,
                run.megabytes,
                run.seconds / runs['GLESolver'].seconds,
            )


if __name__ == '__main__':
    cyclopts.run(main)
