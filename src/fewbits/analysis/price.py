"""What a table coder takes, and what it costs against the coder that it was compiled from."""

import warnings
from functools import lru_cache
from typing import Any, NamedTuple

from fewbits.analysis.design import Design
from fewbits.analysis.evaluation import Evaluation
from fewbits.base.errors import FewbitsWarning
from fewbits.coders.machine import LIMIT
from fewbits.coders.tables import state_bytes


class Price(NamedTuple):
    """Of one table."""

    states: int
    table_bytes: int
    range: float
    """The furthest that the state can be from its setpoint."""
    resolution: float
    cost: float
    cost_error: float
    exact_cost: float


@lru_cache(maxsize=1)  # A report asks again for what the command line has just shown.
def _exact_cost(table: Design) -> float:
    with warnings.catch_warnings(action="ignore", category=FewbitsWarning):
        return table._but(policy=table._loop.coder.base, base="greedy").evaluate().average_cost


def price(table: Design, result: Evaluation) -> Price:
    """`result` is the table's own evaluation."""
    made: Any = table._start[0]
    states, entries, _ = made.entries.shape
    sizes = states, states * state_bytes(entries - 1), LIMIT * made.x_unit, made.x_unit
    return Price(*sizes, result.average_cost, result.cost_error, _exact_cost(table))
