"""The error of BT and its a priori bound against the order, on the synthetic example."""

from pathlib import Path

import cyclopts
import numpy as np
from publish import FOLDER, l2_norm, write_figure, write_table
from pymor.tools.random import new_rng

from pymor_switched import BTReductor, GLESolver, RadauTimeStepper, SwitchingSignal
from pymor_switched.examples import synthetic_example
from pymor_switched.plotting import plot_errors


def compute(n, tol, orders):
    """Rows of the order and, for plain and then shifted Gramians, the L2 error and the bound per unit of input."""
    fom, u = synthetic_example(n).with_(time_stepper=RadauTimeStepper(2000)), 'sin(t[0]**2 + t[0])'
    with new_rng(0):
        signal = SwitchingSignal.random(2, fom.T, 10)
    y, size = fom.output(signal, input=u), l2_norm(np.sin(fom.times**2 + fom.times), fom.times)
    rows = [[r] for r in orders]
    for enforce in (False, True):
        reductor = BTReductor(fom, solver=GLESolver(tol=tol), enforce_lmis=enforce)
        for row in rows:
            reduced = reductor.reduce(row[0], pointwise_bound=False).output(signal, input=u)
            row += [l2_norm(y - reduced, fom.times) / size, reductor.error_bounds()[row[0] - 1]]
    return rows


def main(n: int = 2000, tol: float = 1e-10, orders: tuple[int, ...] = (2, 4, 8, 12, 16, 20), folder: Path = FOLDER):
    rows = compute(n, tol, orders)
    write_table(folder, 'bt_error', ['r', 'plain error', 'plain bound', 'shifted error', 'shifted bound'], rows)
    columns = np.transpose(rows)
    ax = plot_errors(orders, *columns[1:3], label='plain')
    write_figure(folder, 'bt_error', plot_errors(orders, *columns[3:], ax, 'shifted'))


if __name__ == '__main__':
    cyclopts.run(main)
