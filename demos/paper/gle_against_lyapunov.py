"""The error of PBR with generalized and with plain Lyapunov Gramians, under thirty switches."""

import warnings
from pathlib import Path

import black_scholes_setup as setup
import cyclopts
import matplotlib.pyplot as plt
import numpy as np
from publish import FOLDER, write_figure, write_table

from pymor_switched import PBRReductor, ReductionWarning
from pymor_switched.examples import synthetic_example
from pymor_switched.plotting import plot_errors


def compute(n, orders):
    """For Black-Scholes on a tenth of its time span and for the synthetic example: the errors of both kinds."""
    short, results = setup.model(n).with_(T=0.2), {}
    for fom, u in ((short, setup.CHIRP), (synthetic_example(n), 'sin(t[0]**2 + t[0])')):
        signal = setup.signal(fom, 30)
        y = fom.output(signal, input=u)
        for gramians, options in (('gle', {'scaling': 'paper'}), ('lyapunov', {})):
            reductor = PBRReductor(fom, gramians=gramians, **options)
            with warnings.catch_warnings(action='ignore', category=ReductionWarning):  # a capped order is the finding
                outputs = [reductor.reduce(r, pointwise_bound=False).output(signal, input=u) for r in orders]
            results[fom.name, gramians] = np.linalg.norm(outputs - y, axis=(1, 2)) / np.linalg.norm(y)
    return results


def main(n: int = 1000, orders: tuple[int, ...] = (4, 8, 12, 16, 20, 30), folder: Path = FOLDER):
    results = compute(n, orders)
    write_table(
        folder, 'gle_against_lyapunov', ['r', *map(', '.join, results)], zip(orders, *results.values(), strict=True)
    )
    axes = plt.subplots(1, 2, sharey=True, figsize=(10, 4.5), layout='constrained')[1]
    for k, ((name, gramians), errors) in enumerate(results.items()):
        plot_errors(orders, errors, ax=axes[k // 2], label=gramians).set_title(name)
    write_figure(folder, 'gle_against_lyapunov', axes[0])


if __name__ == '__main__':
    cyclopts.run(main)
