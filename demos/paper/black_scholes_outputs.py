"""Full and reduced outputs of the Black-Scholes model for the paper's two inputs."""

from pathlib import Path

import black_scholes_setup as setup
import cyclopts
import matplotlib.pyplot as plt
from publish import FOLDER, write_figure

from pymor_switched.plotting import plot_outputs


def compute(n, order):
    """The times, and the signal with the full and the reduced output of each experiment."""
    fom = setup.model(n)
    rom = setup.reductor(fom).reduce(order, pointwise_bound=False)
    experiments = [(setup.signal(fom, 20), setup.DISCOUNT, 0), (setup.signal(fom, 10), setup.CHIRP, 1)]
    return fom.times, [(q, fom.output(q, input=u)[row], rom.output(q, input=u)[row]) for q, u, row in experiments]


def main(n: int = 1000, order: int = 30, folder: Path = FOLDER):
    times, results = compute(n, order)
    axes = plt.subplots(2, figsize=(9, 6), layout='constrained')[1]
    for ax, name, (signal, y, reduced) in zip(axes, ['mean value', 'last value'], results, strict=True):
        plot_outputs(times, reduced, signal, reference=y, ax=ax, labels=[f'order {order}']).set_ylabel(name)
        print(f'{name}: the peak error is {abs(y - reduced).max() / abs(y).max():.1e} of the peak output')
    write_figure(folder, 'black_scholes_outputs', axes[0])


if __name__ == '__main__':
    cyclopts.run(main)
