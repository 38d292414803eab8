"""Correct a Gramian so that its mode's matrix inequality nearly holds."""

from collections.abc import Sequence

from pymor.vectorarrays.interface import VectorArray

from pymor_switched.gle.certificate import TOO_STRONG
from pymor_switched.gle.galerkin import polish, steps
from pymor_switched.gle.projection import Block, Projection
from pymor_switched.gle.residual import Residual
from pymor_switched.gle.side import Side
from pymor_switched.linalg.arrays import concatenate
from pymor_switched.linalg.maps import Map

TIGHTEN_UP_TO_RANK = 100
"""An untruncated Gramian of higher rank is not tightened: that would cost more than the Gramian did, to lower a
residual that is near `1e-9` already."""


def tightened(side: Side, N: Sequence[Map], B: VectorArray, Z: VectorArray, gain: float, max_rank: int) -> VectorArray:
    """Add the solution of `L(D) + R_+ = 0`, for the residual's positive part `R_+`.

    The mode's matrix inequality then fails only by the residual of that equation, about `gain` times `R_+`.
    """
    residual = Residual(side, N, B, Z)
    floor = max(gain * residual.largest, residual.rounding / 4)
    if residual.largest < 30 * floor:
        return Z
    projection = Projection([Block(side, residual.part(residual.eigenpairs[0], floor))])
    for _, ended in steps(projection, max_rank, TOO_STRONG):
        if ended or projection.indicator * residual.largest <= floor:
            break
    polish(projection, gain, TOO_STRONG)
    return concatenate([Z, projection.factor()[0]])
