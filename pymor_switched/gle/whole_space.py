"""When a projection should give way to the dense equations in the whole space. Nothing here enters an error bound."""

from collections.abc import Sequence

from pymor_switched.gle.projected import ProjectedEquation
from pymor_switched.gle.stopping import PATIENCE
from pymor_switched.linalg.maps import DENSE_LIMIT, SMALL

STIFF = 1e-9
VERY_STIFF = 1e-13
"""A basis mixes the states, so a pole this much slower than the fastest keeps only seven or three digits. The first
decides for a small model, and the second where the whole space is costly."""

HIGH_RANK_SHARE = 0.25
UNSETTLED_CHANGE = 1e-4
"""A solution that still changes by this much on that share of the space will need most of it. The steps on the way
there would cost more than one solve in the whole space."""


class WholeSpaceRule:
    """Watches the projected equations. The whole space is in reach for NumPy models of moderate order."""

    def __init__(self, equations: Sequence[ProjectedEquation], max_rank: int) -> None:
        sides = [equation.block.side for equation in equations]
        self._is_small = all(side.fits_dense(SMALL) for side in sides)
        self._is_in_reach = all(side.fits_dense(min(DENSE_LIMIT, max_rank)) for side in sides)
        self._unstable_steps = 0

    def observe(self, equations: Sequence[ProjectedEquation], change: float) -> bool:
        """Whether to give way now. `change` is that of the solution in the last step."""
        if not self._is_in_reach or all(equation.is_whole for equation in equations):
            return False
        if any(map(self._is_too_stiff, equations)):
            return True
        self._unstable_steps += not all(equation.is_stable for equation in equations)
        if self._unstable_steps >= PATIENCE:
            return True
        return change > UNSETTLED_CHANGE and any(map(_heads_for_full_rank, equations))

    def is_last_resort(self, equations: Sequence[ProjectedEquation]) -> bool:
        """Whether the whole space may help where the bases have stopped growing, short of a solution."""
        return self._is_in_reach and not all(equation.is_whole for equation in equations)

    def _is_too_stiff(self, equation: ProjectedEquation) -> bool:
        if self._is_small:
            return equation.lyapunov.slowest_share < STIFF
        # A passive mode has slow Ritz values that a larger basis removes.
        return equation.block.side.has_telling_residual and equation.lyapunov.slowest_share < VERY_STIFF


def _heads_for_full_rank(equation: ProjectedEquation) -> bool:
    """Each lightly damped oscillation needs vectors of its own. A strictly dissipative mode without any does not."""
    side = equation.block.side
    if equation.order < HIGH_RANK_SHARE * side.space.dim:
        return False
    return side.metric is None or equation.is_lightly_damped
