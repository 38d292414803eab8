"""How the time and the memory of GLESolver grow with the order."""

import cyclopts
import scipy.sparse as sps
from measure import measure, print_row
from problems import reachability_equation
from scipy.sparse.linalg import splu

from pymor_switched import GLESolver


def solve(name, n):
    equation, tolerance = reachability_equation(name, n)

    def run():
        solution = GLESolver(**tolerance).solve(equation)
        return len(solution.Z), solution.certified

    return run


def factorize(name, n):
    A = reachability_equation(name, n)[0].A.matrix
    shifted = (A - sps.identity(A.shape[0])).tocsc()
    return lambda: splu(shifted, 'MMD_AT_PLUS_A', options={'SymmetricMode': True}).nnz


def main(
    synthetic: tuple[int, ...] = (1000, 10_000, 100_000, 1_000_000), heat: tuple[int, ...] = (10_000, 40_000, 250_000)
):
    """Solve the synthetic equation to tol = 1e-10 and the 2-D heat equation to rtol = 1e-8 at these orders."""
    print_row(
        'problem', 'n', 'rank', 'certified', 'seconds', 'growth', 'peak MB', 'growth', 'in factorisations', header=True
    )
    for name, sizes in (('synthetic', synthetic), ('2-D heat', heat)):
        last = None
        for n in sizes:
            run, unit = measure(solve, name, n, repeat=3 if n <= 10_000 else 1), measure(factorize, name, n, repeat=2)
            print_row(
                name,
                n,
                *run.result,
                run.seconds,
                run.seconds / last.seconds if last else '',
                run.megabytes,
                run.megabytes / last.megabytes if last else '',
                run.seconds / unit.seconds,
            )
            last = run


if __name__ == '__main__':
    cyclopts.run(main)
