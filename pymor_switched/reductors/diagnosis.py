"""Warn of a reduced model that may be useless. Its bounds hold either way."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import scipy.linalg as spla

from pymor_switched.energy.verdicts import Finding, judge
from pymor_switched.exceptions import warn
from pymor_switched.simulation.dense import DenseDynamics, DenseMode
from pymor_switched.simulation.jumps import FactoredJumps, Pair

HARMLESS_AMPLIFICATION = 10
"""Good reduced models stay near 1, and bad ones reach many orders of magnitude."""

CYCLES = 3
"""Growth is judged over so many returns to the same mode."""

STAYS = (1 / 300, 1 / 60, 1 / 10)
"""The lengths of stay that are tried, from short to typical, as shares of the end time."""


def warn_of_defects(dynamics: DenseDynamics, end_time: float | None, discount: float, remedy: str) -> None:
    """With a discount, growth up to that rate is the full model's own."""
    if discount:
        shifted = [
            DenseMode(mode.A - discount * np.eye(mode.order), mode.B, mode.C, mode.x0) for mode in dynamics.modes
        ]
        dynamics = DenseDynamics(shifted, dynamics.jumps)
    for index, mode in enumerate(dynamics.modes):
        finding = judge(mode.A, np.eye(mode.order)).finding
        if finding is not Finding.STABLE:
            verdict = 'is unstable' if finding is Finding.UNSTABLE else 'may be unstable: rounding leaves that open'
            warn(f'The reduced mode {index} {verdict}. Try another order. {remedy}')
            return
    if dynamics.jumps and (growth := _amplification(dynamics, end_time)) > HARMLESS_AMPLIFICATION:
        warn(
            f'The jumps of the reduced model amplify its state, by up to {growth:.1e} in a few switches, so its '
            f'output may be far off. Check estimate_output_error, and try another order. {remedy}'
        )


def _tried_pairs(dynamics: DenseDynamics) -> Iterable[Pair]:
    """All pairs of a few modes. Of many, each with its neighbour in the list."""
    if not isinstance(dynamics.jumps, FactoredJumps):
        return dynamics.jumps
    return [pair for i, j in pairwise(range(len(dynamics.modes))) for pair in ((i, j), (j, i))]


def _amplification(dynamics: DenseDynamics, end_time: float | None) -> float:
    """How much a state grows at worst in a few cycles between two modes.

    The spectral radius of a cycle does not depend on the coordinates, and the full model's is at most 1
    if it is stable under that switching. The other measure is the response across one jump, beside the
    largest one without. The norms of the jumps alone would mislead.
    """
    modes = dynamics.modes
    horizon = end_time or 1 / min(abs(np.linalg.eigvals(mode.A)).min() for mode in modes)
    usual = max(np.linalg.norm(mode.C, 2) for mode in modes) * max(np.linalg.norm(mode.B, 2) for mode in modes)
    worst = 0.0
    for share in STAYS:
        flows = [spla.expm(share * horizon * mode.A) for mode in modes]
        for i, j in _tried_pairs(dynamics):
            across = flows[j] @ dynamics.jumps[i, j] @ flows[i]
            if i < j:
                worst = max(worst, abs(np.linalg.eigvals(dynamics.jumps[j, i] @ across)).max() ** CYCLES)
            if usual:
                worst = max(worst, float(np.linalg.norm(modes[j].C @ across @ modes[i].B, 2) / usual))
    return float(worst)
