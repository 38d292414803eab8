"""The Hankel singular values of the synthetic example, from plain and from shifted Gramians."""

from pathlib import Path

import cyclopts
import matplotlib.pyplot as plt
import numpy as np
from publish import FOLDER, write_figure

from pymor_switched import BTReductor, GLESolver
from pymor_switched.examples import synthetic_example
from pymor_switched.plotting import plot_hsv


def compute(n, tol):
    fom, solver = synthetic_example(n), GLESolver(tol=tol)
    return {
        label: BTReductor(fom, solver=solver, enforce_lmis=rule).hsv()
        for label, rule in (('plain', False), ("paper's shift", 'paper'), ('least valid shift', True))
    }


def main(n: int = 2000, tol: float = 1e-10, folder: Path = FOLDER):
    values, sums = plt.subplots(1, 2, figsize=(10, 4.5), layout='constrained')[1]
    for label, hsv in compute(n, tol).items():
        plot_hsv(hsv, values, label)
        sums.semilogy(np.arange(1, len(hsv)), 2 * np.cumsum(hsv[:0:-1])[::-1], '.-')
        print(f'{label}: {len(hsv)} values from {hsv[0]:.6f} down to {hsv[-1]:.1e}')
    sums.set(xlabel='reduced order', ylabel='twice the sum of the dropped values')
    write_figure(folder, 'hankel_decay', values)


if __name__ == '__main__':
    cyclopts.run(main)
