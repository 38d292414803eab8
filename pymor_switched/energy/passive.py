"""The energy of a mode that is stable but loses energy in some directions only. No bound rests on it.

Such a mode is dissipative up to any positive rate, so the usual search finds its energy on a shifted pencil.
"""

from collections.abc import Sequence

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.operators.interface import Operator

from pymor_switched.energy.metric import Metric
from pymor_switched.energy.search import own_metric, verified_product
from pymor_switched.linalg.pencil import Pencil
from pymor_switched.linalg.spectra import growth_per_step

RATE_SHARE = 1e-3
"""The rate, relative to the least modulus of an eigenvalue. An energy that grows so slowly is as good as passive."""


def passive_energy(pencil: Pencil, hints: Sequence[np.ndarray] = ()) -> Metric | None:
    """A sparse metric of the slightly shifted pencil. Its `test` and `H` serve the pencil itself."""
    shifted = _slightly_shifted(pencil)
    return None if shifted is None else own_metric(shifted, 0, hints)


def passive_product(pencil: Pencil, product: Operator | None) -> Metric | None:
    """The same from the user's `product`, if that is an energy."""
    if product is None or (shifted := _slightly_shifted(pencil)) is None:
        return None
    metrics = verified_product([shifted], product)
    return None if metrics is None else metrics[0]


def _slightly_shifted(pencil: Pencil) -> Pencil | None:
    try:
        slowest_time = growth_per_step(pencil.inverse(0.0) @ pencil.E, pencil.space)
    except InversionError:  # a pole at zero, which the test of stability reports
        return None
    return pencil.shifted(RATE_SHARE / slowest_time) if 0 < slowest_time < np.inf else None
