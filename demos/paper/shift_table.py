"""The paper's first table: the largest eigenvalue of each reachability LMI, before and after the shift."""

from pathlib import Path

import cyclopts
import numpy as np
from publish import FOLDER, write_table
from synthetic_setup import TOLERANCES, outer

from pymor_switched import BTReductor, GLESolver
from pymor_switched.examples import synthetic_example


def compute(n, tolerances=TOLERANCES):
    """Rows of the tolerance, the paper's shift, each mode's eigenvalue before and after it, and the least shift."""
    fom, rows = synthetic_example(n), []
    for tol in tolerances:
        solver = GLESolver(tol=tol, method='stationary')
        paper, least = (BTReductor(fom, solver=solver, enforce_lmis=rule) for rule in ('paper', True))
        P, row = outer(paper.gramian_factors()[0]), [tol, paper.shifts[0]]
        for mode in fom.modes:
            for shift in (0, paper.shifts[0]):
                half = mode.A.matrix @ (P + shift * np.eye(n))
                row.append(np.linalg.eigvalsh(half + half.T + mode.B.matrix @ mode.B.matrix.T)[-1])
        rows.append([*row, least.shifts[0]])
    return np.array(rows)


def main(n: int = 200, folder: Path = FOLDER):
    write_table(
        folder, 'shift_table', ['tol', 'shift', 'mode 0', 'shifted', 'mode 1', 'shifted', 'least shift'], compute(n)
    )


if __name__ == '__main__':
    cyclopts.run(main)
