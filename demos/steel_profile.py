"""Reduce the cooling of a steel rail (Benner and Saak), with sprays that switch between three settings."""

from pathlib import Path

import cyclopts
from report import print_errors

from pymor_switched import PBRReductor
from pymor_switched.examples import steel_profile_example


def main(path: Path, orders: tuple[int, ...] = (20, 40), gramians: str = 'gle', *, plot: Path | None = None):
    """Print errors and bounds under ten random switches.

    Parameters
    ----------
    path
        A MAT file with E, A, N1 to N6, B and C, such as rail_1357.mat.
    plot
        Where to save a plot of the first output and its errors.
    """
    fom = steel_profile_example(path)
    print_errors(fom, PBRReductor(fom, gramians=gramians), orders, plot)


if __name__ == '__main__':
    cyclopts.run(main)
