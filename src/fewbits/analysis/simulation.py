"""Seeded runs of the closed loop, guard included."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fewbits.analysis.monte_carlo.run_costs import costs_of, mean_squares, root_mean_squares
from fewbits.base.arrays import Floats, standard_error
from fewbits.base.checks import whole
from fewbits.base.results import Result
from fewbits.coders.runner import Record
from fewbits.coders.symbols import NO_SYMBOL
from fewbits.jit.linear import Value
from fewbits.model.loop import Loop
from fewbits.plots import loops as plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Simulation(Result):
    """Runs of the closed loop. Arrays have one row a run and one column a step.

    For a vector plant, states, actions and estimates have an axis of components between the two.

    A run that outgrows floating point is infinite from there on, and so is its cost.

    Examples:
        >>> import fewbits as fb
        >>> loop = fb.design(fb.Plant(1.2, noise="normal"), fb.Link(1))
        >>> runs = loop.simulate(steps=50, runs=3)
        >>> runs.symbols.shape, bool(np.isclose(runs.average_cost, np.mean(runs.states**2)))
        ((3, 50), True)
    """

    states: Floats
    """x."""
    actions: Floats
    """u."""
    estimates: Floats
    """What both ends took x to be, after the step's symbol."""
    symbols: np.typing.NDArray[np.int32]
    """What the encoder sent; -1 where it sent nothing."""
    delivered: np.typing.NDArray[np.bool_]
    """False where the link dropped the step."""
    step_costs: Floats
    """q x² + r u² at each step, averaged over the runs."""
    average_cost: float
    """The mean over all steps and runs."""
    cost_error: float
    """Its standard error between runs; NaN for one run. Rare bursts make it err on the low side."""
    send_rate: float
    """The share of the steps, the last excepted, on which a packet was sent."""
    rms_error: Value = math.nan
    """The root mean square of c x about its setpoint: a number, or one for each output."""
    rms_action: Value = math.nan
    """That of u about the action that holds the setpoint, likewise."""

    def plot(self, ax: "Axes | None" = None, *, run: int = 0) -> "Axes":
        """Draw the state and its estimate in one run, over the symbols that were sent.

        Returns:
            The axes drawn on: `ax`, or else those of a new figure.

        Raises:
            FewbitsError: If there is no such run. They count from 0.
        """
        run = whole("run", run, 0, len(self.states) - 1)
        rows = self.states[run], self.estimates[run], self.symbols[run], self.delivered[run]
        return plots.trajectory(ax, *rows)


def summarised(loop: Loop, record: Record) -> Simulation:
    """The runs with their costs."""
    runs, steps = record.symbols.shape
    costs = costs_of(loop, record.states, record.actions)
    with np.errstate(over="ignore"):
        step_costs, run_costs = costs.mean(axis=0) if runs > 1 else costs[0], costs.mean(axis=1)
        squares = mean_squares(loop, record.states, record.actions).mean(axis=0)
        average = float(run_costs.mean())
    error = standard_error(run_costs) if runs > 1 else math.nan
    send_rate = float(
        np.count_nonzero(record.symbols[:, :-1] != NO_SYMBOL) / (runs * max(steps - 1, 1))
    )
    states, actions, estimates = (np.moveaxis(part, 1, -1) for part in record[:3])
    return Simulation(
        states,
        actions,
        estimates,
        record.symbols,
        record.delivered,
        step_costs,
        average,
        error,
        send_rate,
        **root_mean_squares(loop, squares),
    )
