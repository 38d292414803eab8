"""Plots of outputs, Hankel values, errors and solver histories.

Each function draws on `ax` or on a new figure, and returns the axes.
"""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pymor_switched.gle.solution import GLESolution
from pymor_switched.simulation.signal import SwitchingSignal

__all__ = ['plot_convergence', 'plot_errors', 'plot_hsv', 'plot_outputs']


def plot_outputs(
    times: Any,
    y: Any,
    signal: SwitchingSignal | None = None,
    bound: Any = None,
    reference: Any = None,
    ax: Any = None,
    labels: Sequence[str] | None = None,
) -> Any:
    """Plot outputs over time, with the modes shaded and the bound as a band.

    Parameters
    ----------
    times
        The output grid, `model.times`.
    y
        The outputs of shape `(dim_output, len(times))`, or one of them.
    signal
        The signal whose modes are shaded.
    bound
        The pointwise bound, shaped like `y`.
    reference
        The full model's outputs, shaped like `y`; drawn dashed.
    labels
        A name for each output.
    """
    times, y = np.asarray(times), np.atleast_2d(y)
    for name, values in (('y', y), ('bound', bound), ('reference', reference)):
        if values is not None and np.atleast_2d(values).shape != (len(y), len(times)):
            raise ValueError(f'{name} has shape {np.shape(values)}; pass one row per output with {len(times)} columns.')
    ax = _axes(ax)
    for k, row in enumerate(y):
        (line,) = ax.plot(times, row, label=labels[k] if labels else f'output {k}')
        if bound is not None:
            width = np.atleast_2d(bound)[k]
            ax.fill_between(
                times,
                row - width,
                row + width,
                color=line.get_color(),
                alpha=0.3,
                linewidth=0,
                label=None if k else 'error bound',
            )
        if reference is not None:
            ax.plot(times, np.atleast_2d(reference)[k], 'k--', linewidth=1, label=None if k else 'full model')
    handles = ax.get_legend_handles_labels()[0] + ([] if signal is None else _shade(ax, signal, times[0], times[-1]))
    ax.set(xlabel='time', xlim=(times[0], times[-1]))
    ax.legend(handles=handles, loc='upper left', bbox_to_anchor=(1.01, 1), fontsize='small')
    return ax


def _shade(ax: Any, signal: SwitchingSignal, start: float, end: float) -> list[Any]:
    edges = np.clip(np.concatenate([[start], signal.switch_times, [end]]), start, end)
    patches = []
    for mode in np.unique(signal.modes):
        style = {'facecolor': plt.get_cmap('Pastel2')(mode % 8), 'alpha': 0.45, 'linewidth': 0}
        spans = [(edges[k], edges[k + 1] - edges[k]) for k in np.flatnonzero(signal.modes == mode)]
        ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), zorder=0, **style)
        patches.append(Patch(label=f'mode {mode}', **style))
    return patches


def plot_hsv(hsv: Any, ax: Any = None, label: str | None = None) -> Any:
    """Plot the Hankel values of a reductor, or what its `hsv()` returned."""
    values = hsv.hsv() if hasattr(hsv, 'hsv') else hsv
    per_mode = len(values) and np.ndim(values[0])
    ax = _axes(ax)
    for mode, row in enumerate(values if per_mode else [values]):
        name = ', '.join(filter(None, [label, f'mode {mode}' if per_mode else None]))
        ax.semilogy(np.arange(1, len(row) + 1), row, '.-', label=name or None)
    return _finish(ax, 'index', 'Hankel singular value')


def plot_errors(orders: Any, errors: Any = None, bounds: Any = None, ax: Any = None, label: str | None = None) -> Any:
    """Plot errors (solid) and their bounds (dashed) against the reduced order."""
    ax, colour = _axes(ax), None
    for name, values, style in (('error', errors, 'o-'), ('bound', bounds, 'x--')):
        if values is not None:
            if len(values) != len(orders):
                raise ValueError(f'{name}s has {len(values)} entries; pass one for each of the {len(orders)} orders.')
            colour = ax.semilogy(
                orders, values, style, color=colour, markersize=4, label=f'{label}: {name}' if label else name
            )[0].get_color()
    return _finish(ax, 'reduced order', 'output error')


def plot_convergence(solution: GLESolution, ax: Any = None) -> Any:
    """Plot the residual and the error that a `GLESolver` recorded in each iteration."""
    ax = _axes(ax)
    for key, name in (('residual', 'residual'), ('error', 'error estimate')):
        ax.semilogy(
            np.arange(1, len(solution.history) + 1), [entry[key] for entry in solution.history], '.-', label=name
        )
    ax.axhline(
        solution.error_bound,
        color='k',
        linestyle=':',
        label='certified bound' if solution.certified else 'final estimate',
    )
    return _finish(ax, 'iteration', 'norm')


def _axes(ax: Any) -> Any:
    return plt.subplots(layout='constrained')[1] if ax is None else ax


def _finish(ax: Any, xlabel: str, ylabel: str) -> Any:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(True, alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize='small')
    return ax
