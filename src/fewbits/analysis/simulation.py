"""Seeded runs of the closed loop, guard included."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fewbits.analysis.forest import standard_error
from fewbits.analysis.runner import Plan, Record, run
from fewbits.analysis.tree import branch_work
from fewbits.base.arrays import repeated
from fewbits.base.checks import is_list, whole
from fewbits.base.errors import FewbitsError
from fewbits.base.jit import Floats
from fewbits.base.limits import MAX_SAMPLES
from fewbits.base.parallel import Progress, run_all
from fewbits.base.results import Result
from fewbits.coders.belief import first_belief, rules_of
from fewbits.coders.step import NO_SYMBOL
from fewbits.densities.laws import Law, as_law
from fewbits.model.loop import Loop
from fewbits.plots import loops as plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_STEPS = 1000

#: Short runs draw their noise together, in blocks of about this many samples. Changing it changes
#: what a seed gives.
_BLOCK = 2048

#: Work between two chances to report progress or to stop.
_SLICE = 1e5


@dataclass(frozen=True, eq=False)
class Simulation(Result):
    """Runs of the closed loop. Arrays have one row a run and one column a step.

    A run that outgrows floating point is infinite from there on, and so is its cost.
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

    def plot(self, ax: "Axes | None" = None, *, run: int = 0) -> "Axes":
        """Draw the state and its estimate in one run, over the symbols that were sent."""
        run = whole("run", run, 0, len(self.states) - 1)
        rows = self.states[run], self.estimates[run], self.symbols[run], self.delivered[run]
        return plots.trajectory(ax, *rows)


def simulate(
    loop: Loop, steps: int | None, runs: int, seed: int, noise: Any, progress: Progress | None
) -> Simulation:
    """See `Design.simulate`."""
    steps, runs = _size(loop, steps, runs, noise)
    plant, link = loop.plant, loop.link
    source = plant.noise if noise is None else _true_noise(noise, runs, steps)
    rules, first = rules_of(loop, loop.coder.guard), first_belief(loop)
    plan = Plan(
        rules, plant.b, plant._drift, loop.control.gain, loop.control.offset, link._schedule
    )
    size = (runs, steps)
    record = Record(
        np.zeros(size),
        np.empty(size),
        np.empty(size),
        np.full(size, NO_SYMBOL, np.int32),
        np.tile(repeated(link._arrivals, steps), (runs, 1)),
    )
    block = max(1, _BLOCK // steps)
    stride = math.ceil(_SLICE / branch_work(rules, 10.0, 0.0, link._schedule.mean()))

    def run_block(top: int) -> Iterator[int]:
        rows = slice(top, min(top + block, runs))
        draws = source[rows] if isinstance(source, np.ndarray) else source
        _draw(loop, draws, record.rows(rows), (seed, top))
        together = max(1, stride // steps)
        for row in range(rows.start, rows.stop, together):
            some = record.rows(slice(row, min(row + together, rows.stop)))
            belief, prediction = first, plant._first.mean
            for start in range(0, steps, stride):
                stop = min(start + stride, steps)
                belief, prediction = run(plan, some, start, stop, belief, prediction)
                yield len(some.states) * (stop - start)

    run_all(map(run_block, range(0, runs, block)), runs * steps, progress)
    return _summarised(loop, record)


def _size(loop: Loop, steps: int | None, runs: int, noise: Any) -> tuple[int, int]:
    if steps is None:
        steps = _samples(noise).shape[-1] if is_list(noise) else loop.span or _DEFAULT_STEPS
    steps, runs = whole("steps", steps, 1, MAX_SAMPLES), whole("runs", runs, 1, MAX_SAMPLES)
    if steps > (loop.cost.horizon or steps):
        raise FewbitsError(
            f"steps = {steps:,} is past cost.horizon = {loop.cost.horizon:,}. Use that many steps "
            "at most, or leave the horizon out."
        )
    if steps * runs > MAX_SAMPLES:
        raise FewbitsError(
            f"steps × runs = {steps * runs:,} is past the limit of {MAX_SAMPLES:,} samples. Use "
            "fewer, or several simulations with different seeds."
        )
    return steps, runs


def _samples(noise: Any) -> Floats:
    try:
        samples = np.asarray(noise, float)
    except (TypeError, ValueError):
        samples = np.array([np.nan])
    if not np.isfinite(samples).all():
        raise FewbitsError("noise holds something other than finite numbers. Give only those.")
    return samples


def _true_noise(noise: Any, runs: int, steps: int) -> Law | Floats:
    if not is_list(noise):
        return as_law("noise", noise)
    samples = _samples(noise)
    if samples.shape not in ((steps,), (1, steps), (runs, steps)):
        raise FewbitsError(
            f"noise has shape {samples.shape}. Give one number for each step: shape ({steps},) or "
            f"({runs}, {steps})."
        )
    return np.broadcast_to(samples, (runs, steps))


def _draw(loop: Loop, noise: Law | Floats | None, record: Record, key: tuple[int, int]) -> None:
    """Put the first states, the noise and the losses of some runs where `run` expects them."""
    # A stream for each, so that designs that differ in one still meet the same others.
    initial_rng, noise_rng, loss_rng = np.random.default_rng(key).spawn(3)
    runs, steps = record.states.shape
    if isinstance(noise, np.ndarray):
        record.states[:] = noise
    else:
        record.states[:, 0] = loop.plant._first.draw(initial_rng, runs)
        if noise is not None:
            record.states[:, 1:] = noise.draw(noise_rng, runs * (steps - 1)).reshape(runs, -1)
    if loop.link.loss:
        record.delivered[:] = loss_rng.random((runs, steps)) >= loop.link.loss


def _summarised(loop: Loop, record: Record) -> Simulation:
    runs, steps = record.states.shape
    _, _, q, r, _ = loop.control_over(steps)
    with np.errstate(over="ignore", invalid="ignore"):
        costs = q * record.states**2
        costs += r * record.actions**2
        costs[np.isnan(costs)] = np.inf
        step_costs, run_costs = costs.mean(axis=0), costs.mean(axis=1)
        average = float(run_costs.mean())
    error = standard_error(run_costs) if runs > 1 else math.nan
    send_rate = float((record.symbols[:, :-1] != NO_SYMBOL).mean()) if steps > 1 else 0.0
    return Simulation(*record, step_costs, average, error, send_rate)
