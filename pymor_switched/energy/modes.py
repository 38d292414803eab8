"""The inner products that a reductor works with, found once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pymor.operators.interface import Operator

from pymor_switched.energy.hurwitz import require_stable
from pymor_switched.energy.metric import Metric
from pymor_switched.energy.search import common_metric, own_metric, product_metric
from pymor_switched.linalg.maps import DENSE_LIMIT, SMALL
from pymor_switched.linalg.pencil import Pencil


class Metrics:
    """Metrics for all modes, from the user's `product` if that is one. `hints` are row weights to try on `E`.

    Raises `UnstableError` for the first mode that has no sparse metric and is not stable.

    Attributes
    ----------
    cheap
        For each mode the user's product, a sparse metric or `None`.
    """

    def __init__(self, pencils: list[Pencil], product: Operator | None, hints: Sequence[np.ndarray] = ()) -> None:
        self._pencils = pencils
        self._hints = hints
        self._cheap_common = product_metric(pencils, product) or common_metric(pencils, 0, hints)
        self.cheap: list[Metric | None] = []
        for index, pencil in enumerate(pencils):
            metric = self._cheap_common[index] if self._cheap_common else own_metric(pencil, 0, hints)
            if metric is None:
                require_stable(pencil)
            self.cheap.append(metric)

    @cached_property
    def common(self) -> list[Metric] | None:
        """Metrics with one `H`, dense if need be."""
        return self._cheap_common or common_metric(self._pencils, DENSE_LIMIT)

    @cached_property
    def best(self) -> list[Metric | None]:
        """A common `H` if one is affordable, since the error's norm then does not grow at switches."""
        is_small = self._pencils[0].space.dim <= SMALL
        is_affordable = self._cheap_common or is_small or not all(self.cheap)
        if is_affordable and self.common:
            return list(self.common)
        return [metric or own_metric(pencil) for metric, pencil in zip(self.cheap, self._pencils, strict=True)]
