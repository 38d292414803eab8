"""The inner products that a reductor works with, found once."""

from functools import cached_property

from pymor.operators.interface import Operator

from pymor_switched.energy.hurwitz import require_stable
from pymor_switched.energy.metric import Metric
from pymor_switched.energy.search import common_metric, own_metric, product_metric
from pymor_switched.linalg.maps import DENSE_LIMIT, SMALL
from pymor_switched.linalg.pencil import Pencil


class Metrics:
    """Metrics for all modes. Creating them refuses an unstable mode by name.

    Attributes
    ----------
    cheap
        For each mode the user's product, a sparse metric or `None`.
    """

    def __init__(self, pencils: list[Pencil], product: Operator | None) -> None:
        self._pencils = pencils
        self._common = product_metric(pencils, product) or common_metric(pencils, dense_limit=0)
        self.cheap: list[Metric | None] = (
            list(self._common) if self._common else [own_metric(pencil, dense_limit=0) for pencil in pencils]
        )
        for pencil, metric in zip(pencils, self.cheap, strict=True):
            if metric is None:
                require_stable(pencil)

    @cached_property
    def common(self) -> list[Metric] | None:
        """Metrics with one `H`, dense if need be."""
        return self._common or common_metric(self._pencils, DENSE_LIMIT)

    @cached_property
    def best(self) -> list[Metric | None]:
        """A common `H` if one is affordable, since the error's norm then does not grow at switches."""
        if (self._pencils[0].space.dim <= SMALL or not all(self.cheap) or self._common) and self.common:
            return list(self.common)
        return [metric or own_metric(pencil) for metric, pencil in zip(self.cheap, self._pencils, strict=True)]
