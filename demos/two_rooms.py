"""Heat in two rooms with a door that opens and closes: the temperature field from a reduced model."""

from pathlib import Path

import cyclopts
import matplotlib.pyplot as plt
from report import print_errors

from pymor_switched import PBRReductor, SwitchingSignal
from pymor_switched.examples import two_rooms_example
from pymor_switched.plotting import plot_outputs


def main(diameter: float = 0.2, order: int = 12, plot: Path = Path('two_rooms.png')):
    """Print errors and bounds, and plot the field after a closed and after an open door."""
    fom = two_rooms_example(diameter)
    reductor = PBRReductor(fom, gramians='coupled')
    rom = print_errors(fom, reductor, [order // 2, order])
    signal, heating = SwitchingSignal([40.0, 70.0], [1, 0, 1]), [1, 0.5, 0]
    fields = reductor.reconstruct(rom.solve(signal, input=heating), signal)
    y, bound = rom.output(signal, input=heating, return_error_estimate=True)

    figure, axes = plt.subplot_mosaic('ab;cc', figsize=(11, 6), layout='constrained')
    fom.visualize(fields[399], ax=axes['a'], title='t = 39.9, door closed')
    fom.visualize(fields[699], ax=axes['b'], title='t = 69.9, door open')
    plot_outputs(rom.times, y, signal, bound, ax=axes['c'], labels=['left room', 'right room']).set_ylabel(
        'mean temperature'
    )
    figure.savefig(plot, dpi=110)
    print(f'Saved {plot}.')


if __name__ == '__main__':
    cyclopts.run(main)
