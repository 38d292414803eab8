"""The true error of the stationary method against its tolerance, on the synthetic example."""

from pathlib import Path

import cyclopts
import matplotlib.pyplot as plt
import numpy as np
from publish import FOLDER, write_figure, write_table
from synthetic_setup import TOLERANCES, equation, exact_solution, outer

from pymor_switched import GLESolver


def compute(n, tolerances=TOLERANCES):
    """Rows of the tolerance and, for P and then Q, the error and its certified bound."""
    rows = [[tol] for tol in tolerances]
    for trans in (False, True):
        problem = equation(n, trans)
        exact = exact_solution(problem)
        for row in rows:
            solution = GLESolver(tol=row[0], method='stationary').solve(problem)
            row += [np.linalg.norm(exact - outer(solution.Z), 2), solution.error_bound]
    return np.array(rows)


def main(n: int = 200, folder: Path = FOLDER):
    rows = compute(n)
    write_table(folder, 'gle_error', ['tol', 'error of P', 'bound', 'error of Q', 'bound'], rows)
    ax = plt.subplots(layout='constrained')[1]
    for column, style, label in ((0, 'k--', 'tolerance'), (1, 'o-', 'error of P'), (3, 's-', 'error of Q')):
        ax.loglog(rows[:, 0], rows[:, column], style, label=label)
    ax.set(xlabel='tolerance', ylabel='spectral norm')
    ax.legend()
    write_figure(folder, 'gle_error', ax)


if __name__ == '__main__':
    cyclopts.run(main)
