"""Error against order for the two kinds of BT and the three of PBR, and how sharp the pointwise bound is."""

import warnings
from pathlib import Path

import cyclopts
import matplotlib.pyplot as plt
import numpy as np
import problems
from measure import print_row
from report import standard_scenario

from pymor_switched import BTReductor, PBRReductor, ReductionWarning
from pymor_switched.plotting import plot_errors

ORDERS = {
    'synthetic': (4, 8, 12),
    'Black-Scholes': (10, 20, 30),
    'door': (4, 12, 20),
    'turning wind': (10, 20, 40),
    'two rooms': (4, 10, 20),
    'steel 1357': (10, 20, 40),
}
METHODS = ('BT', 'BT, coupled', 'lyapunov', 'gle', 'coupled')


def compare(fom, method, orders, scenarios, outputs):
    """For each order and scenario: the relative L2 error, and the peak error and bound relative to the peak output."""
    if method.startswith('BT'):
        reductor = BTReductor(fom, gramians='gle' if method == 'BT' else 'coupled')
    else:
        reductor = PBRReductor(fom, gramians=method)
    rows = []
    for r in orders:
        with warnings.catch_warnings(action='ignore', category=ReductionWarning):  # poor models belong in the table
            reduced, bounds = reductor.reduce(r).outputs(scenarios, return_error_estimate=True)
        errors, peaks = abs(outputs - reduced), abs(outputs).max(axis=(1, 2))
        rows.append(
            [
                np.linalg.norm(errors, axis=(1, 2)) / np.linalg.norm(outputs, axis=(1, 2)),
                errors.max(axis=(1, 2)) / peaks,
                bounds.max(axis=(1, 2)) / peaks,
            ]
        )
    return np.transpose(rows, (1, 0, 2))


def main(
    data: Path | None = None,
    models: tuple[str, ...] = tuple(ORDERS),
    signals: int = 5,
    plot: Path = Path('methods.png'),
):
    """Print the median relative L2 error over random signals of ten switches, and plot peak error and bound.

    The last column is the worst peak bound over peak error, where that error is above 1e-5 of the peak output.

    Parameters
    ----------
    data
        The folder with rail_1357.mat. Without it, the steel profile is left out.
    """
    names = [name for name in models if data or not name.startswith('steel')]
    figure, axes = plt.subplots(-(-len(names) // 3), 3, figsize=(12, 7), layout='constrained')
    print_row('model', 'r', *METHODS, 'bound / error', header=True)
    for name, ax in zip(names, axes.flat, strict=False):
        fom = problems.model(name, data)
        scenarios = [standard_scenario(fom, seed) for seed in range(signals)]
        outputs = fom.outputs(scenarios)
        l2, errors, bounds = np.stack(
            [compare(fom, method, ORDERS[name], scenarios, outputs) for method in METHODS], axis=2
        )
        for k, r in enumerate(ORDERS[name]):
            ratios = (bounds[k] / errors[k])[errors[k] > 1e-5]
            print_row(
                '' if k else f'{name}, n = {fom.order}',
                r,
                *(f'{value:.0e}' for value in np.median(l2[k], axis=1)),
                f'{ratios.max():.2f}' if len(ratios) else '',
            )
        for k, method in enumerate(METHODS):
            plot_errors(ORDERS[name], errors[:, k, 0], bounds[:, k, 0], ax, method).get_legend().remove()
        ax.set(title=name, ylabel='relative to the peak output', ylim=(None, min(ax.get_ylim()[1], 1e2)))
    figure.legend(*axes.flat[0].get_legend_handles_labels(), loc='outside lower center', ncols=len(METHODS))
    figure.savefig(plot, dpi=80)


if __name__ == '__main__':
    cyclopts.run(main)
