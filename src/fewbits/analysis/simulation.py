"""Seeded runs of the closed loop, guard included."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fewbits.analysis.forest import standard_error
from fewbits.analysis.runner import Record, World, run
from fewbits.analysis.tree import branch_work
from fewbits.base.arrays import repeated
from fewbits.base.checks import is_list, whole
from fewbits.base.errors import FewbitsError
from fewbits.base.jit import Floats
from fewbits.base.limits import MAX_SAMPLES
from fewbits.base.parallel import Progress, memory, run_all
from fewbits.base.results import Result
from fewbits.coders.start import Start
from fewbits.coders.symbols import NO_SYMBOL
from fewbits.densities.laws import Law, as_law
from fewbits.model.gaussian import as_gaussian
from fewbits.model.loop import Loop
from fewbits.model.plant import Plant
from fewbits.plots import loops as plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_STEPS = 1000

#: The memory for each sample, at the peak.
_BYTES = 64

#: Short runs draw their noise together, in blocks of about this many samples. Changing it changes
#: what a seed gives.
_BLOCK = 2048

#: Work between two chances to report progress or to stop.
_SLICE = 1e5


@dataclass(frozen=True, eq=False)
class Simulation(Result):
    """Runs of the closed loop. Arrays have one row a run and one column a step.

    For a vector plant, states, actions and estimates have an axis of components between the two.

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


def recorded(
    loop: Loop,
    ends: Start,
    steps: int | None,
    runs: int,
    seed: tuple[int, ...],
    noise: Any,
    progress: Progress | None,
) -> Record:
    """Run the loop, as `Design.simulate` describes. `ends` is what the two ends start with."""
    steps, runs = _size(loop, steps, runs, noise)
    plant, link, (agreed, first) = loop.plant, loop.link, ends
    source = plant.noise if noise is None else _true_noise(plant, noise, runs, steps)
    states, inputs, outputs = ((() if plant._scalar else (size,)) for size in plant._sizes)
    record = Record(
        np.zeros((runs, steps, *states)),
        np.empty((runs, steps, *inputs)),
        np.empty((runs, steps, *states)),
        np.full((runs, steps), NO_SYMBOL, np.int32),
        np.tile(repeated(link._arrivals, steps), (runs, 1)),
        np.zeros((runs, steps if plant.sensor_noise else 1, *outputs)),
        np.zeros((runs, 0 if loop.filter.direct else steps, *states)),
    )
    block, world = max(1, _BLOCK // steps), World(plant.a, plant.b, plant.c, link._schedule)
    stride = math.ceil(_SLICE / step_work(loop, agreed))

    def run_block(top: int) -> Iterator[int]:
        rows = slice(top, min(top + block, runs))
        draws = source[rows] if isinstance(source, np.ndarray) else source
        _draw(loop, draws, record.rows(rows), (*seed, top))
        together = max(1, stride // steps)
        for row in range(rows.start, rows.stop, together):
            some, state = record.rows(slice(row, min(row + together, rows.stop))), first
            for start in range(0, steps, stride):
                stop = min(start + stride, steps)
                state = run(world, agreed, some, start, stop, state)
                yield len(some.states) * (stop - start)

    run_all(map(run_block, range(0, runs, block)), runs * steps, progress)
    return record


def step_work(loop: Loop, agreed: Any) -> float:
    """Roughly the microseconds that a simulated step takes."""
    states, link = loop.plant._sizes[0], loop.link
    if loop.plant._scalar and not loop.branching:
        return 0.3
    if loop.plant._scalar:
        return branch_work(agreed.rules, 10.0, 0.0, link._schedule.mean()) + link.delay / 100
    parts = len(agreed.rules.menu) / (3 * len(np.unique(link._schedule)))
    return float((1.5 + states**3 / 3000) * (1 + parts) + link.delay * (0.2 + states**2 / 1000))


def _size(loop: Loop, steps: int | None, runs: int, noise: Any) -> tuple[int, int]:
    if steps is None:
        steps = _samples(noise).shape[-1] if is_list(noise) else loop.span or _DEFAULT_STEPS
    steps, runs = whole("steps", steps, 1, MAX_SAMPLES), whole("runs", runs, 1, MAX_SAMPLES)
    if steps > (loop.cost.horizon or steps):
        raise FewbitsError(
            f"steps = {steps:,} is past cost.horizon = {loop.cost.horizon:,}. Use that many steps "
            "at most, or leave the horizon out."
        )
    if (samples := steps * runs * max(loop.plant._sizes)) > MAX_SAMPLES:
        raise FewbitsError(
            f"steps × runs × states = {samples:,} is past the limit of {MAX_SAMPLES:,}. Use "
            "fewer, or several simulations with different seeds."
        )
    if samples * _BYTES > memory():
        raise FewbitsError(
            f"steps × runs × states = {samples:,} takes {samples * _BYTES / 2**30:.1f} GiB, more "
            "than this machine has. Use fewer, or several simulations with different seeds."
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


def _true_noise(plant: Plant, noise: Any, runs: int, steps: int) -> Any:
    states = plant._sizes[0]
    if not is_list(noise):
        try:  # A scalar law holds for each component of a vector plant.
            return as_law("noise", noise)
        except FewbitsError:
            if plant._scalar:
                raise
            return as_gaussian("noise", noise, states, "state")
    samples, one = _samples(noise), (steps,) if plant._scalar else (states, steps)
    if samples.shape not in (one, (1, *one), (runs, *one)):
        raise FewbitsError(
            f"noise has shape {samples.shape}. Give one number for each step: shape {one} or "
            f"{(runs, *one)}."
        )
    return np.moveaxis(np.broadcast_to(samples, (runs, *one)), -1, 1)


def _fill(target: Floats, law: Any, rng: np.random.Generator) -> None:
    count = target.size if isinstance(law, Law) else target.size // target.shape[-1]
    target[...] = law.draw(rng, count).reshape(target.shape)


def _draw(loop: Loop, noise: Any, record: Record, key: tuple[int, ...]) -> None:
    """Put the first states, the noise and the losses of some runs where `run` expects them."""
    # A stream for each, so that designs that differ in one still meet the same others.
    initial_rng, noise_rng, loss_rng, sensor_rng = np.random.default_rng(key).spawn(4)
    if isinstance(noise, np.ndarray):
        record.states[:] = noise
    else:
        _fill(record.states[:, 0], loop.plant._first, initial_rng)
        if noise is not None:
            _fill(record.states[:, 1:], noise, noise_rng)
    if loop.plant.sensor_noise:
        _fill(record.sensor_noise, loop.plant.sensor_noise, sensor_rng)
    if loop.link.loss:
        record.delivered[:] = loss_rng.random(record.delivered.shape) >= loop.link.loss


def quadratic(weights: Floats, x: Floats, y: Floats) -> Floats:
    """x' W y for each run and step, with one weight for all steps or one for each."""
    if x.ndim == 2:
        products = x * y
        products *= weights
        return products
    weighted = x @ weights[0] if len(weights) == 1 else (x.swapaxes(0, 1) @ weights).swapaxes(0, 1)
    return np.asarray(np.einsum("rti,rti->rt", weighted, y))


def costs_of(loop: Loop, states: Floats, actions: Floats) -> Floats:
    """The cost of each run and step, from arrays laid out as in a `Record`."""
    steps, control = states.shape[1], loop.control
    with np.errstate(over="ignore", invalid="ignore"):
        x = states - control.state if np.any(control.state) else states
        costs = quadratic(control.q[:steps], x, x)
        if control.r.any():
            u = actions - control.action
            efforts = quadratic(control.r[:steps], u, u)
            efforts[:, -1] *= steps != loop.span
            costs += efforts
        if np.isnan(costs.max()):
            costs[np.isnan(costs)] = np.inf
    return costs


def summarised(loop: Loop, record: Record) -> Simulation:
    """The runs with their costs."""
    runs, steps = record.symbols.shape
    costs = costs_of(loop, record.states, record.actions)
    with np.errstate(over="ignore"):
        step_costs, run_costs = costs.mean(axis=0) if runs > 1 else costs[0], costs.mean(axis=1)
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
    )
