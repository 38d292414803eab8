"""Choose the orders of a reduced model from the Hankel values."""

from collections.abc import Sequence

import numpy as np

from pymor_switched.exceptions import warn
from pymor_switched.reductors.balancing import Balancing


def largest_hsv(balancings: Sequence[Balancing]) -> np.ndarray:
    """The largest Hankel value over the modes, at each position."""
    length = max(len(balancing.hsv) for balancing in balancings)
    return np.max([np.pad(balancing.hsv, (0, length - len(balancing.hsv))) for balancing in balancings], axis=0)


def truncation_terms(balancings: Sequence[Balancing]) -> np.ndarray:
    return 2 * np.cumsum(largest_hsv(balancings)[:0:-1])[::-1]


def highest_orders(balancings: Sequence[Balancing]) -> list[int]:
    for index, balancing in enumerate(balancings):
        if not balancing.order:
            raise ValueError(
                f'All Hankel values of mode {index} are zero: B or C is zero, or no state that the input reaches '
                'shows in the output, or the states are scaled too unevenly. '
                'There is nothing to reduce to. For a free response, pass initial_weight; '
                "if other modes have inputs and outputs, use gramians='coupled'."
            )
    return [balancing.order for balancing in balancings]


def select_orders(balancings: Sequence[Balancing], asked: list[int] | None, tol: float | None) -> list[int]:
    """The orders `asked` for, or lower ones that reach `tol`, as far as the Gramians support them."""
    highest = highest_orders(balancings)
    orders = [min(pair) for pair in zip(asked or highest, highest, strict=True)]
    if tol is not None:
        hsv = largest_hsv(balancings)
        # dropping nothing still leaves rounding, or what lies beyond the rank of the Gramians
        last = 1e-15 * hsv[0] if len(hsv) == balancings[0].V.dim else 2 * hsv[-1]
        terms = np.maximum(np.append(truncation_terms(balancings), last), 1e-15 * hsv[0])[: max(highest)]
        enough = np.flatnonzero(terms[: max(orders)] <= tol)
        if len(enough):
            return [min(int(enough[0]) + 1, order) for order in orders]
        if asked is None or max(asked) > max(highest):
            raise ValueError(
                f'tol={tol:.3g} cannot be reached: the Gramians support order {max(highest)}, where the truncation '
                f'term is {terms[-1]:.3g}. Raise tol, or pass a more accurate solver.'
            )
        warn(f'tol={tol:.3g} is not reached at the order r={max(orders)}; raise r to reach it.')
    if asked is not None and orders != asked:
        wanted, given = (values[0] if len(set(values)) == 1 else values for values in (asked, orders))
        warn(
            f'The order r={wanted} is capped at {given}: further Hankel values are zero or below the accuracy of '
            'the Gramians.'
        )
    return orders
