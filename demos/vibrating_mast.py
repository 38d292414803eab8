"""A steel mast in the wind with a damper that is switched on and off, given as second-order models."""

from pathlib import Path

import cyclopts
import numpy as np
import scipy.sparse as sps
from band import show_band
from pymor.models.iosys import SecondOrderModel

from pymor_switched import PBRReductor, SwitchedLTIModel, SwitchingSignal

HEIGHT = 12.0  # m
BENDING_STIFFNESS = 3.7e6  # N m^2
LINE_MASS = 29.0  # kg/m
GUSTS = '200 + 150 * sin(8 * t[0]) + 80 * sin(45 * t[0])'  # N


def beam_matrices(elements):
    """Mass and stiffness on Hermite elements, clamped at the foot. Each node has a deflection and a slope."""
    h = HEIGHT / elements
    lengths = np.outer([1, h, 1, h], [1, h, 1, h])
    mass = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * LINE_MASS * h / 420
    stiffness = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) * BENDING_STIFFNESS / h**3
    unknowns = (2 * np.arange(elements)[:, None] + np.arange(4)).ravel()
    gather = sps.identity(2 * elements + 2, format='csr')[unknowns][:, 2:]
    return [
        sps.csc_matrix(gather.T @ sps.kron(sps.identity(elements), X * lengths) @ gather) for X in (mass, stiffness)
    ]


def mast(elements=60, damper=1500.0, stay=0.0, damping=1.0):
    """Mode 1 adds a `damper` (N s/m) and a `stay` (N/m) at two thirds of the height. `damping` scales the steel's."""
    M, K = beam_matrices(elements)

    def deflection_at(share):
        return np.eye(1, 2 * elements, 2 * round(share * elements) - 2)

    mount = sps.diags(deflection_at(2 / 3)[0])
    D = damping * (0.15 * M + 3e-4 * K)  # about 1 % in the two lowest vibrations
    sensors = np.vstack([deflection_at(1), deflection_at(0.5)])
    force = deflection_at(0.9).T
    modes = [
        SecondOrderModel.from_matrices(M, D + on * damper * mount, K + on * stay * mount, force, sensors)
        for on in (0, 1)
    ]
    return SwitchedLTIModel(modes, T=8, name='mast')


def damper_signal():
    return SwitchingSignal([2.0, 3.6, 5.2, 6.4], [0, 1, 0, 1, 0])


def main(elements: int = 60, order: int = 6, plot: Path = Path('vibrating_mast.png')):
    """Reduce the mast. The bound is in its mechanical energy, which the reductor finds by itself."""
    fom = mast(elements)
    rom = PBRReductor(fom, gramians='coupled').reduce(order)
    show_band(fom, rom, damper_signal(), GUSTS, 'deflection of the tip (m)', plot)


if __name__ == '__main__':
    cyclopts.run(main)
