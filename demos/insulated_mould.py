"""An insulated mould in kelvin, which is heated with its cooling channel shut and then quenched."""

from pathlib import Path

import cyclopts
import numpy as np
import scipy.sparse as sps
from band import show_band

from pymor_switched import PBRReductor, StepInput, SwitchedLTIModel, SwitchingSignal

ROOM = 293.15  # K


def mould(cells=40, level=ROOM):
    """An aluminium slab of 160 x 80 x 20 mm in finite volumes. Mode 0 loses no heat; in mode 1 water flows.

    The inputs are the heater's power and the water's temperature. It starts at the temperature `level`.
    """
    columns, rows = 2 * cells, cells
    width, depth = 0.08 / cells, 0.02
    x, y = (centres.ravel() for centres in np.meshgrid(np.arange(0.5, columns) * width, np.arange(0.5, rows) * width))

    def chain(count):
        difference = sps.diags([-1.0, 1.0], [0, 1], (count - 1, count))
        return difference.T @ difference

    def disc(centre_x, centre_y):
        inside = np.hypot(x - centre_x, y - centre_y) < 0.011
        return inside / inside.sum()

    conduction = 160 * depth * sps.kronsum(chain(columns), chain(rows))  # W/K
    capacity = 2.4e6 * depth * width**2 * sps.identity(columns * rows)  # J/K
    channel = 12 * disc(0.12, 0.02)  # W/K
    heater = disc(0.03, 0.02)
    return SwitchedLTIModel.from_matrices(
        A=[-conduction, -conduction - sps.diags(channel)],
        B=[np.column_stack([heater, 0 * channel]), np.column_stack([heater, channel])],
        C=np.array([disc(0.08, 0.07), disc(0.15, 0.07)]),
        E=capacity,
        T=900,
        initial_data=np.full(columns * rows, level) if level else None,
        name='mould',
    )


def cycles(level=ROOM):
    """Three cycles of heating and quenching."""
    times = [180.0, 270, 450, 540, 720]
    power = [400, 0, 300, 0, 300, 0]
    return SwitchingSignal(times, [0, 1, 0, 1, 0, 1]), StepInput(times, [power, np.full(6, level)])


def main(cells: int = 40, order: int = 8, plot: Path = Path('insulated_mould.png')):
    """Reduce the mould without any option for its marginal mode or for its absolute temperatures."""
    fom = mould(cells)
    rom = PBRReductor(fom, gramians='coupled').reduce(order)
    show_band(fom, rom, *cycles(), 'cavity temperature (K)', plot)


if __name__ == '__main__':
    cyclopts.run(main)
