"""The inner products in which the modes of a system are strictly dissipative, found once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pymor.operators.interface import Operator

from pymor_switched.energy.metric import Metric
from pymor_switched.energy.passive import passive_energy, passive_product
from pymor_switched.energy.search import common_metric, own_metric, verified_product
from pymor_switched.linalg.maps import DENSE_LIMIT, SMALL
from pymor_switched.linalg.pencil import Pencil


class Metrics:
    """Metrics for all modes, from the user's `product` if that is one. `hints` are row weights to try on `E`.

    Attributes
    ----------
    cheap
        For each mode the user's product, a sparse metric or `None`.
    """

    def __init__(self, pencils: list[Pencil], product: Operator | None, hints: Sequence[np.ndarray] = ()) -> None:
        self.pencils = pencils
        self.product = product
        self.hints = hints
        given = verified_product(pencils, product)
        self.product_serves = given is not None
        self._cheap_common = given or common_metric(pencils, 0, hints)
        self.cheap: list[Metric | None] = list(self._cheap_common or (own_metric(p, 0, hints) for p in pencils))

    @cached_property
    def energies(self) -> list[Metric | None]:
        """The products in which to project the Gramians' equations: `cheap`, or else those of passive modes."""
        energies = list(self.cheap)
        for j, pencil in enumerate(self.pencils):
            is_solved_whole = pencil.matrices is not None and pencil.space.dim <= SMALL
            if energies[j] is None and not is_solved_whole:
                energies[j] = passive_product(pencil, self.product) or passive_energy(pencil, self.hints)
        return energies

    @cached_property
    def common(self) -> list[Metric] | None:
        """Metrics with one `H`, dense if need be."""
        return self._cheap_common or common_metric(self.pencils, DENSE_LIMIT)

    @cached_property
    def best(self) -> list[Metric | None]:
        """A common `H` if one is affordable, since the error's norm then does not grow at switches."""
        is_small = self.pencils[0].space.dim <= SMALL
        is_affordable = self._cheap_common or is_small or not all(self.cheap)
        if is_affordable and self.common:
            return list(self.common)
        return [metric or own_metric(pencil) for metric, pencil in zip(self.cheap, self.pencils, strict=True)]
