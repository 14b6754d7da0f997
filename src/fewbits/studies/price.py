"""What a table coder takes, and what it costs against the coder that it was compiled from."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

from fewbits.analysis.evaluation import Evaluation
from fewbits.base.errors import collected_warnings
from fewbits.coders.table.arithmetic import LIMIT
from fewbits.coders.table.compiler import state_bytes
from fewbits.designs.blueprint import Blueprint


class Price(NamedTuple):
    """Of one table."""

    states: int
    table_bytes: int
    range: float
    """The furthest that the state can be from its setpoint."""
    resolution: float
    excess: float
    """The share by which it costs more than the exact coder; NaN unless both costs settle."""
    excess_error: float


@lru_cache(maxsize=1)  # A report asks again for what the command line has just shown.
def _exact(table: Blueprint) -> Evaluation:
    with collected_warnings():
        return Blueprint(table.under(policy=table.loop.coder.base, base="greedy")).evaluate()


def table_sizes(table: Blueprint) -> tuple[int, int, float, float]:
    """The states, the bytes, the range and the resolution of a table."""
    made: Any = table.start[0]
    states, entries, _ = made.entries.shape
    return states, states * state_bytes(entries - 1), LIMIT * made.x_unit, made.x_unit


def price(table: Blueprint, result: Evaluation) -> Price:
    """`result` is the table's own evaluation."""
    sizes = table_sizes(table)

    def settled(evaluation: Evaluation) -> bool:
        return bool(table.loop.span) or evaluation.verdict == "stable"

    if not (settled(result) and settled(exact := _exact(table)) and exact.average_cost > 0):
        return Price(*sizes, math.nan, math.nan)
    ratio = result.average_cost / exact.average_cost
    error = math.hypot(result.cost_error, ratio * exact.cost_error) / exact.average_cost
    return Price(*sizes, ratio - 1, error)
