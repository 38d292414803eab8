"""A boost converter that feeds its load through a long cable: time constants from picoseconds to milliseconds."""

from pathlib import Path

import cyclopts
import numpy as np
import scipy.sparse as sps
from band import show_band

from pymor_switched import PBRReductor, RadauTimeStepper, SwitchedLTIModel, SwitchingSignal

PERIOD = 2e-5  # s
SUPPLY = 12.0  # V


def boost(sections=300, periods=50):
    """The states are the coil's current, the capacitor's voltage, and a current and a voltage for each section.

    In mode 0 the transistor shorts the ideal coil, which then is an integrator. In mode 1 the coil feeds the capacitor.
    The cable of 30 m has no losses, and ends in 10 ohms.
    """
    length = 30 / sections
    storage = np.concatenate([[100e-6, 22e-6], np.tile([300e-9 * length, 80e-12 * length], sections)])  # H and F
    n = len(storage)
    A = []
    for is_feeding in (0, 1):
        links = np.append(is_feeding, np.ones(n - 2))
        losses = np.zeros(n)
        losses[[0, -1]] = 0.05 * is_feeding, 1 / 10
        A.append(sps.diags([links, -losses, -links], [-1, 0, 1]))
    C = np.vstack([np.eye(1, n, n - 1), np.eye(1, n)])  # the load's voltage and the coil's current
    stepper = RadauTimeStepper(10 * periods)
    return SwitchedLTIModel.from_matrices(
        A, np.eye(n, 1), C, E=sps.diags(storage), T=periods * PERIOD, time_stepper=stepper, name='boost converter'
    )


def pulses(model, duty=0.6):
    return SwitchingSignal.periodic([0, 1], [duty * PERIOD, (1 - duty) * PERIOD], model.T)


def main(sections: int = 300, order: int = 3, plot: Path = Path('boost_converter.png')):
    """Reduce the converter, and compare the start-up."""
    fom = boost(sections)
    rom = PBRReductor(fom, gramians='coupled', switching_rate=2 / PERIOD).reduce(order)
    show_band(fom, rom, pulses(fom), SUPPLY, 'load voltage (V)', plot)


if __name__ == '__main__':
    cyclopts.run(main)
