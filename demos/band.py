"""Compare a reduced model with the full one on one scenario, in a line of text and a plot."""

import matplotlib.pyplot as plt

from pymor_switched.plotting import plot_outputs


def show_band(fom, rom, signal, u, label, plot):
    """Draw the first output, and below it the true error inside the band of the bound."""
    y = fom.output(signal, input=u)
    reduced, bound = rom.output(signal, input=u, return_error_estimate=True)
    error = y - reduced
    print(
        f'{fom.name}: order {fom.order} -> {rom.order}, peak error {abs(error).max():.1e}, '
        f'peak bound {bound.max():.1e}, certified: {rom.error_estimator.certified}'
    )
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5), layout='constrained')
    plot_outputs(fom.times, reduced[0], signal, bound[0], y[0], top, [f'order {rom.order}'])
    top.set(title=fom.name, xlabel='', ylabel=label)
    bottom.fill_between(fom.times, -bound[0], bound[0], alpha=0.3, linewidth=0, label='bound')
    bottom.plot(fom.times, error[0], color='black', linewidth=0.7, label='error')
    bottom.set(xlabel='time (s)', ylabel='full minus reduced')
    bottom.legend(loc='upper left', bbox_to_anchor=(1.01, 1), fontsize='small')
    figure.savefig(plot, dpi=100)
    print(f'Saved {plot}.')
