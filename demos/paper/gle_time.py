"""The time of both methods against the order, on the synthetic example."""

from pathlib import Path
from time import perf_counter

import cyclopts
import matplotlib.pyplot as plt
from publish import FOLDER, write_figure, write_table
from synthetic_setup import equation

from pymor_switched import GLESolver


def compute(sizes, tol):
    """Rows of the order and, for the stationary and then the projection method, the seconds and the iterations."""
    rows = [[n] for n in sizes]
    for row in rows:
        problem = equation(row[0])
        for method in ('stationary', 'projection'):
            start = perf_counter()
            solution = GLESolver(tol=tol, method=method).solve(problem)
            row += [perf_counter() - start, len(solution.history)]
    return rows


def main(sizes: tuple[int, ...] = (1000, 3000, 10_000, 30_000), tol: float = 1e-10, folder: Path = FOLDER):
    rows = compute(sizes, tol)
    write_table(folder, 'gle_time', ['n', 'stationary (s)', 'iterations', 'projection (s)', 'iterations'], rows)
    ax = plt.subplots(layout='constrained')[1]
    for column, label in ((1, 'stationary'), (3, 'projection')):
        ax.loglog(sizes, [row[column] for row in rows], 'o-', label=label)
    ax.loglog(sizes, [rows[-1][1] * n / sizes[-1] for n in sizes], 'k--', label='linear')
    ax.set(xlabel='order n', ylabel='seconds')
    ax.legend()
    write_figure(folder, 'gle_time', ax)


if __name__ == '__main__':
    cyclopts.run(main)
