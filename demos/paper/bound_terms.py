"""The terms of the a posteriori bound of PBR against the order, with and without tightening."""

import warnings
from pathlib import Path

import black_scholes_setup as setup
import cyclopts
import matplotlib.pyplot as plt
import numpy as np
from publish import FOLDER, l2_norm, write_figure, write_table

from pymor_switched import ReductionWarning

COLUMNS = ['r', 'error', 'truncation', 'switching', 'lmi', 'remainder']


def compute(n, orders, tighten):
    """Rows with `COLUMNS`, relative to the output's norm, for the orders that the Gramians support."""
    fom = setup.model(n)
    reductor, signal, rows = setup.reductor(fom, tighten=tighten), setup.signal(fom, 10), {}
    y = fom.output(signal, input=setup.CHIRP)
    for r in orders:
        with warnings.catch_warnings(action='ignore', category=ReductionWarning):  # capped orders are dropped
            rom = reductor.reduce(r)
        terms = rom.output_error_bound(signal, input=setup.CHIRP).terms
        values = np.array([l2_norm(y - rom.output(signal, input=setup.CHIRP), fom.times), *terms.values()])
        rows[rom.order] = [rom.order, *values / l2_norm(y, fom.times)]
    return list(rows.values())


def main(n: int = 1000, orders: tuple[int, ...] = (5, 10, 15, 20, 25, 30, 40), folder: Path = FOLDER):
    axes = plt.subplots(1, 2, sharey=True, figsize=(10, 4.5), layout='constrained')[1]
    for ax, tighten, title in zip(axes, (False, True), ('plain', 'tightened'), strict=True):
        rows = compute(n, orders, tighten)
        write_table(folder, f'bound_terms_{title}', COLUMNS, rows)
        r, *curves = np.transpose(rows)
        for curve, label in zip(curves, COLUMNS[1:], strict=True):
            ax.semilogy(r, np.where(curve > 0, curve, np.nan), 'k--' if label == 'error' else 'o-', label=label)
        ax.set(title=title, xlabel='reduced order')
    axes[0].set_ylabel('relative to the norm of the output')
    axes[0].legend()
    write_figure(folder, 'bound_terms', axes[0])


if __name__ == '__main__':
    cyclopts.run(main)
