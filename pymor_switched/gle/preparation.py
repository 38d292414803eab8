"""From an equation as the user states it to the maps that the methods work with."""

from typing import Any

from pymor.operators.interface import Operator

from pymor_switched.energy.hurwitz import require_stable
from pymor_switched.energy.search import checked_product, own_metric, product_metric
from pymor_switched.gle.side import Side
from pymor_switched.linalg.checks import real_operator
from pymor_switched.linalg.maps import Map, as_map
from pymor_switched.linalg.pencil import Pencil


def side_of(equation: Any, product: Operator | None = None) -> Side:
    """The pencil of a plain or generalized Lyapunov equation with a metric, after a check of its stability."""
    pencil = Pencil(equation.A, equation.E)
    _ = pencil.velocity
    given = product_metric([pencil], checked_product(product, pencil.space))
    metric = given[0] if given else own_metric(pencil, dense_limit=0)
    if metric is None:
        require_stable(pencil)
    return Side(pencil, equation.trans, metric)


def terms_of(equation: Any, side: Side) -> list[Map]:
    return [side.oriented(as_map(real_operator(op, f'N[{i}]'))) for i, op in enumerate(equation.N)]
