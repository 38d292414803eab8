import matplotlib.pyplot as plt
import numpy as np
import pytest
from oracles import equation_of, gle_matrices

from pymor_switched import BTReductor, GLESolver, PBRReductor, SwitchingSignal
from pymor_switched.examples import synthetic_example
from pymor_switched.plotting import plot_convergence, plot_errors, plot_hsv, plot_outputs


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close('all')


def test_outputs_band_and_shading():
    times, ax = np.linspace(0, 2, 5), plt.subplots()[1]
    assert plot_outputs(times, times, SwitchingSignal([0.5, 1.2], [0, 2, 0]), np.full(5, 0.1), times + 0.05, ax) is ax
    band, first, second = ([path.get_extents() for path in part.get_paths()] for part in ax.collections)
    assert (band[0].y0, band[0].y1) == pytest.approx((-0.1, 2.1))
    assert [(box.x0, box.x1) for box in first + second] == [(0, 0.5), (1.2, 2), (0.5, 1.2)]
    assert [text.get_text() for text in ax.get_legend().texts][-2:] == ['mode 0', 'mode 2']
    with pytest.raises(ValueError, match='one row per output'):
        plot_outputs(times, np.ones((5, 2)))


def test_hankel_values_errors_and_convergence():
    fom = synthetic_example(30)
    reductor, solution = BTReductor(fom), GLESolver().solve(equation_of(*gle_matrices(fom)))
    assert np.array_equal(plot_hsv(reductor).lines[0].get_ydata(), reductor.hsv())
    assert len(plot_hsv(PBRReductor(fom).hsv()).lines) == 2
    assert [list(line.get_ydata()) for line in plot_errors([1, 2], [3, 1], [4, 2]).lines] == [[3, 1], [4, 2]]
    assert plot_convergence(solution).lines[0].get_ydata()[-1] == solution.residual_norm


def test_legends_name_each_curve_once():
    times = np.linspace(0, 1, 3)
    y = np.array([times, -times])
    ax = plot_outputs(times, y, bound=np.full((2, 3), np.inf), reference=y, labels=['up', 'down', 'unused'])
    assert [text.get_text() for text in ax.get_legend().texts] == ['up', 'error bound', 'full model', 'down']
    ax = plot_hsv([[2, 1], [3, 2, 1]], label='PBR')
    assert [text.get_text() for text in ax.get_legend().texts] == ['PBR, mode 0', 'PBR, mode 1']
    error, bound = plot_errors([1, 2], [3, 1], [4, 2], label='BT').lines
    assert (error.get_label(), bound.get_label()) == ('BT: error', 'BT: bound')
    assert error.get_color() == bound.get_color()


@pytest.mark.parametrize(
    'plot, arguments, exception, message',
    [
        (plot_outputs, {'times': [], 'y': []}, ValueError, 'times is empty'),
        (plot_outputs, {'times': [0, 1], 'y': [[0, 1], [2]]}, ValueError, 'y must be a rectangular array'),
        (plot_outputs, {'times': [0, 1], 'y': [0, 1], 'bound': [1]}, ValueError, 'bound has shape'),
        (plot_outputs, {'times': [0, 1], 'y': np.eye(2), 'labels': ['a']}, ValueError, 'each of the 2 outputs'),
        (plot_outputs, {'times': [0, 1], 'y': [0, 1], 'signal': 0}, TypeError, 'must be a SwitchingSignal'),
        (plot_errors, {'orders': [1, 2], 'errors': [1]}, ValueError, 'each of the 2 orders'),
        (plot_hsv, {'hsv': 3}, TypeError, 'must be a reductor'),
        (plot_hsv, {'hsv': [1], 'ax': 'left'}, TypeError, 'one Matplotlib Axes'),
        (plot_convergence, {'solution': np.eye(2)}, TypeError, 'must be a GLESolution'),
    ],
)
def test_bad_arguments_are_named_and_leave_no_figure(plot, arguments, exception, message):
    before = plt.get_fignums()
    with pytest.raises(exception, match=message):
        plot(**arguments)
    assert plt.get_fignums() == before
