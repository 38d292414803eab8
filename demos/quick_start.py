"""Reduce the switched Black-Scholes model, and plot its outputs with their certified bound."""

from pathlib import Path
from time import perf_counter

import cyclopts
import matplotlib.pyplot as plt
import numpy as np
from pymor.tools.random import new_rng

from pymor_switched import PBRReductor, SwitchingSignal
from pymor_switched.examples import black_scholes_example
from pymor_switched.plotting import plot_outputs


def main(n: int = 1000, plot: Path = Path('quick_start.png')):
    """Print order, error, bound and time for four reduced models, and plot the coarsest.

    Parameters
    ----------
    n
        The order of the full model.
    plot
        Where to save the plot.
    """
    fom = black_scholes_example(n)
    with new_rng(1):
        signal = SwitchingSignal.random(fom.num_modes, fom.T, 10)
    u = '[sin(2 * pi * exp(t[0] / 2)), sin(2 * pi * exp(t[0] / 2))]'
    start = perf_counter()
    y = fom.output(signal, input=u)
    print('order  peak error  peak bound  reduce (s)  simulate (ms)')
    print(f'{n:5}  {"":10}  {"":10}  {"":10}  {1e3 * (perf_counter() - start):13.1f}')

    reductor, results = PBRReductor(fom), {}
    for r in (4, 10, 20, 30):
        start = perf_counter()
        rom = reductor.reduce(r)
        middle = perf_counter()
        reduced = rom.output(signal, input=u)
        end = perf_counter()
        results[r] = reduced, rom.estimate_output_error(signal, input=u)
        print(
            f'{rom.order:5}  {abs(y - reduced).max():10.2e}  {results[r][1].max():10.2e}  {middle - start:10.2f}  '
            f'{1e3 * (end - middle):13.1f}'
        )

    figure, axes = plt.subplots(3, sharex=True, figsize=(9, 8), layout='constrained')
    reduced, bound = results[4]
    for k, name in enumerate(['mean value', 'last value']):
        plot_outputs(fom.times, reduced[k], signal, bound[k], y[k], axes[k], ['order 4']).set(ylabel=name, xlabel='')
    for r, (reduced, bound) in results.items():
        (line,) = axes[2].semilogy(fom.times[1:], bound[1, 1:], label=f'bound, order {r}')
        axes[2].semilogy(fom.times[1:], abs(y - reduced)[1, 1:], ':', color=line.get_color())
    axes[2].set(xlabel='time', ylabel='error of the last value (dotted)', ylim=(1e-12, 1))
    axes[2].legend(loc='upper left', bbox_to_anchor=(1.01, 1), fontsize='small')
    figure.suptitle(f'Black-Scholes, order {n}, under ten random switches')
    figure.savefig(plot, dpi=110)
    print(f'Saved {plot}. The peak output is {np.abs(y).max():.2f}.')


if __name__ == '__main__':
    cyclopts.run(main)
