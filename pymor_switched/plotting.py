"""Plots of outputs, Hankel values, errors and solver histories.

Each function draws on `ax` or on a new figure, and returns the axes.
"""

from collections.abc import Sequence
from typing import Protocol, TypeAlias, runtime_checkable

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from pymor_switched.gle.solution import GLESolution
from pymor_switched.simulation.signal import SwitchingSignal

__all__ = ['plot_convergence', 'plot_errors', 'plot_hsv', 'plot_outputs']

HankelValues: TypeAlias = np.ndarray | Sequence[float] | Sequence[np.ndarray]
"""One list of values, or one for each mode."""

MODE_COLOURS = 'Pastel2'
"""Pale enough for curves in Matplotlib's default colours to stand out."""

MODE_OPACITY = 0.45
BAND_OPACITY = 0.3
GRID_OPACITY = 0.3

BESIDE_THE_AXES = (1.01, 1)
"""Outputs fill the whole time axis, so their legend would hide some of them anywhere inside."""


@runtime_checkable
class Reductor(Protocol):
    def hsv(self) -> HankelValues: ...


def plot_outputs(
    times: ArrayLike,
    y: ArrayLike,
    signal: SwitchingSignal | None = None,
    bound: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    ax: Axes | None = None,
    labels: Sequence[str] | None = None,
) -> Axes:
    """Plot outputs over time, with the modes shaded and the bound as a band.

    Parameters
    ----------
    times
        The output grid, `model.times`.
    y
        The outputs of shape `(dim_output, len(times))`, or one of them.
    signal
        The `SwitchingSignal` whose modes are shaded.
    bound
        The pointwise bound, shaped like `y`.
    reference
        The full model's outputs, shaped like `y`; drawn dashed.
    ax
        The axes to draw on; by default those of a new figure.
    labels
        A name for each output.

    Raises
    ------
    ValueError
        If `y`, `bound`, `reference` or `labels` does not fit the number of outputs or of times.
    """
    times = _flat(times, 'times')
    if not len(times):
        raise ValueError('times is empty; pass the output grid, model.times.')
    shape = (len(np.atleast_2d(_numbers(y, 'y'))), len(times))
    y = _rows(y, 'y', shape)
    if bound is not None:
        bound = _rows(bound, 'bound', shape)
    if reference is not None:
        reference = _rows(reference, 'reference', shape)
    if signal is not None and not isinstance(signal, SwitchingSignal):
        raise TypeError(f'signal must be a SwitchingSignal, not {type(signal).__name__}; omit it for a fixed mode.')
    names = _output_names(labels, len(y))

    ax = _axes(ax)
    for k, name in enumerate(names):
        (line,) = ax.plot(times, y[k], label=name)
        if bound is not None:
            band = ax.fill_between(times, y[k] - bound[k], y[k] + bound[k], linewidth=0)
            band.set(color=line.get_color(), alpha=BAND_OPACITY, label=_once('error bound', k))
        if reference is not None:
            ax.plot(times, reference[k], 'k--', linewidth=1, label=_once('full model', k))
    handles, _ = ax.get_legend_handles_labels()
    if signal is not None:
        handles += _shade_modes(ax, signal, times[0], times[-1])
    ax.set(xlabel='time', xlim=(times[0], times[-1]))
    ax.legend(handles=handles, loc='upper left', bbox_to_anchor=BESIDE_THE_AXES, fontsize='small')
    return ax


def plot_hsv(hsv: Reductor | HankelValues, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Plot Hankel singular values, with one curve for each mode if they are those of PBR.

    Parameters
    ----------
    hsv
        A reductor, or what its `hsv()` returned.
    ax
        The axes to draw on; by default those of a new figure.
    label
        The name of the curves in the legend.
    """
    curves = _hankel_curves(hsv, label)
    ax = _axes(ax)
    for name, values in curves.items():
        ax.semilogy(np.arange(1, len(values) + 1), values, '.-', label=name)
    return _finish(ax, 'index', 'Hankel singular value')


def plot_errors(
    orders: ArrayLike,
    errors: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Plot errors (solid) and their bounds (dashed, in the same colour) against the reduced order.

    Parameters
    ----------
    orders
        The orders of the reduced models.
    errors
        One error for each order.
    bounds
        One bound for each order.
    ax
        The axes to draw on; by default those of a new figure.
    label
        The name of the method in the legend.
    """
    orders = _flat(orders, 'orders')
    curves = []
    if errors is not None:
        curves.append(('error', 'o-', _per_order(errors, 'errors', len(orders))))
    if bounds is not None:
        curves.append(('bound', 'x--', _per_order(bounds, 'bounds', len(orders))))

    ax = _axes(ax)
    prefix = f'{label}: ' if label else ''
    colour = None  # the first curve takes the axes' next colour
    for name, style, values in curves:
        line, *_ = ax.semilogy(orders, values, style, color=colour, markersize=4, label=prefix + name)
        colour = line.get_color()
    return _finish(ax, 'reduced order', 'output error')


def plot_convergence(solution: GLESolution, ax: Axes | None = None) -> Axes:
    """Plot the residual and the error that a `GLESolver` recorded in each iteration, and the final bound.

    Parameters
    ----------
    solution
        The `GLESolution` that `GLESolver.solve` returned.
    ax
        The axes to draw on; by default those of a new figure.
    """
    if not isinstance(solution, GLESolution):
        raise TypeError(f'solution must be a GLESolution, not {type(solution).__name__}; get one from GLESolver.solve.')
    ax = _axes(ax)
    iterations = np.arange(1, len(solution.history) + 1)
    ax.semilogy(iterations, [entry['residual'] for entry in solution.history], '.-', label='residual')
    ax.semilogy(iterations, [entry['error'] for entry in solution.history], '.-', label='error estimate')
    verdict = 'certified bound' if solution.certified else 'final estimate'
    ax.axhline(solution.error_bound, color='k', linestyle=':', label=verdict)
    return _finish(ax, 'iteration', 'norm')


def _numbers(values: object, name: str) -> np.ndarray:
    """NaN and inf pass, unlike in a model's data: a bound may be infinite, and Matplotlib leaves a gap there."""
    try:
        return np.asanyarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f'{name} must be a rectangular array of real numbers.') from error


def _flat(values: object, name: str) -> np.ndarray:
    array = _numbers(values, name)
    if array.ndim != 1:
        raise ValueError(f'{name} has shape {array.shape}; pass a one-dimensional array.')
    return array


def _rows(values: ArrayLike, name: str, shape: tuple[int, int]) -> np.ndarray:
    array = _numbers(values, name)
    rows = np.atleast_2d(array)
    if rows.shape != shape:
        raise ValueError(f'{name} has shape {array.shape}; pass one row per output with {shape[1]} columns.')
    return rows


def _per_order(values: ArrayLike, name: str, count: int) -> np.ndarray:
    array = np.atleast_1d(_numbers(values, name))
    if len(array) != count:
        raise ValueError(f'{name} has {len(array)} entries; pass one for each of the {count} orders.')
    return array


def _output_names(labels: Sequence[str] | None, count: int) -> list[str]:
    if labels is None or len(labels) == 0:
        return [f'output {k}' for k in range(count)]
    if isinstance(labels, str):
        labels = [labels]
    if len(labels) < count:
        raise ValueError(f'labels has {len(labels)} entries; pass one for each of the {count} outputs.')
    return list(labels[:count])  # so that the first outputs can be drawn with the names of all


def _hankel_curves(hsv: Reductor | HankelValues, label: str | None) -> dict[str | None, np.ndarray]:
    """The values under their names in the legend."""
    values = hsv.hsv() if isinstance(hsv, Reductor) else hsv
    if not np.iterable(values):
        raise TypeError(f'hsv must be a reductor or what its hsv() returned, not {type(hsv).__name__}.')
    if all(np.ndim(entry) == 0 for entry in values):
        return {label: _flat(values, 'hsv')}
    prefix = f'{label}, ' if label else ''
    return {f'{prefix}mode {mode}': _flat(row, f'hsv[{mode}]') for mode, row in enumerate(values)}


def _once(label: str, output: int) -> str | None:
    """What is drawn for each output needs only one entry in the legend."""
    return label if output == 0 else None


def _shade_modes(ax: Axes, signal: SwitchingSignal, start: float, end: float) -> list[Patch]:
    """Colour the background of each stay, and return the legend's entry for each mode."""
    edges = np.clip(np.concatenate([[start], signal.switch_times, [end]]), start, end)
    stays = np.column_stack([edges[:-1], np.diff(edges)])
    palette = plt.get_cmap(MODE_COLOURS)
    full_height = ax.get_xaxis_transform()
    entries = []
    for mode in np.unique(signal.modes):
        colour = palette(mode % palette.N, alpha=MODE_OPACITY)
        spans = stays[signal.modes == mode].tolist()
        ax.broken_barh(spans, (0, 1), transform=full_height, zorder=0, facecolor=colour, linewidth=0)
        entries.append(Patch(label=f'mode {mode}', facecolor=colour, linewidth=0))
    return entries


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        _, ax = plt.subplots(layout='constrained')
    if not isinstance(ax, Axes):
        raise TypeError(f'ax must be one Matplotlib Axes, not {type(ax).__name__}.')
    return ax


def _finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label a plot over whole numbers."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(True, alpha=GRID_OPACITY)
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        ax.legend(fontsize='small')
    return ax
