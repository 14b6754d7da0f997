"""A plant, a link and a cost, with the coder and the controller that suit them."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from fewbits.analysis.bounds.scalar import Bounds, variable_rate_bounds
from fewbits.analysis.branches import list_branches
from fewbits.analysis.evaluation import Evaluation
from fewbits.analysis.monte_carlo.recording import recorded
from fewbits.analysis.monte_carlo.sampling import sampled
from fewbits.analysis.simulation import Simulation, summarised
from fewbits.analysis.tree.summing import summed
from fewbits.analysis.tree.tuning import fits_as_a_table, foresight_of
from fewbits.base.checks import check_work, whole
from fewbits.base.defaults import TOLERANCE
from fewbits.base.limits import MAX_STEPS
from fewbits.base.parallel import Progress
from fewbits.coders.blocks import blocks
from fewbits.coders.ends import Controller, Encoder
from fewbits.coders.start import Start, start
from fewbits.coders.step import Terms
from fewbits.jit.linear import Value
from fewbits.model.cost import Cost
from fewbits.model.link import Link
from fewbits.model.loop import Loop, checked_loop
from fewbits.model.options import Coder
from fewbits.model.plant import Plant

_LARGEST_INDEX = 2**64 - 1


class Design:
    """A loop to evaluate, simulate or run. Get one from `design` or `load`."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop

    def __repr__(self) -> str:
        parts = self.plant, self.link, self.cost, self._loop.coder
        return f"<fewbits.Design of {', '.join(map(repr, parts))}>"

    @property
    def plant(self) -> Plant:
        """The plant."""
        return self._loop.plant

    @property
    def link(self) -> Link:
        """The link."""
        return self._loop.stated_link

    @property
    def cost(self) -> Cost:
        """The cost."""
        return self._loop.cost

    @cached_property
    def _start(self) -> Start:
        return start(self._loop)

    @cached_property
    def _tabled(self) -> "Design":
        """The same design with the table coder."""
        coder = self._loop.coder
        if coder.policy == "table":
            return self
        table = checked_loop(
            self.plant, self.link, self.cost, replace(coder, policy="table", base=coder.policy)
        )
        fitted = self._loop.foresight
        if coder.policy == "lookahead" and not fits_as_a_table(self._loop):
            fitted = foresight_of(table)
        return Design(table._replace(foresight=fitted))

    @property
    def _terms(self) -> Terms:
        link = self._loop.link
        return Terms(link._schedule.tolist(), self.cost.horizon, link.send_rate is not None)

    def _but(self, link: Link | None = None, **coder: Any) -> "Design":
        """The same design with another link, or other keys of the coder."""
        return design(self.plant, link or self.link, self.cost, **vars(self._loop.coder) | coder)

    def gain(self, step: int = 1) -> Value:
        """K in u = -K x at a step, counted from 1. It is 0 at the last step of a horizon."""
        gains = self._loop.control.gain
        step = whole("step", step, 1, self.cost.horizon or _LARGEST_INDEX)
        return self.plant._value(gains[(step - 1) % len(gains)].copy())

    def encoder(self) -> Encoder:
        """A new encoder, before its first step."""
        return Encoder(self._start[0], self._terms, self._start[1])

    def controller(self) -> Controller:
        """A new controller, before its first step."""
        return Controller(self._start[0], self._terms, self._start[1])

    def blocks(self) -> tuple[Any, Any]:
        """An encoder and a controller as python-control systems, for `control.interconnect`.

        The encoder maps ``y[i]`` to ``symbol``, which is -1 for silence; the controller maps
        ``symbol`` to ``u[i]``, and applies the link's delay itself. On a link with losses the
        encoder also has the input ``lost``: where that is 1, the symbol is -2.
        """
        return blocks(self._loop, self.encoder(), self.controller())

    def evaluate(
        self,
        *,
        tolerance: float = TOLERANCE,
        seed: int = 0,
        branches: int = 0,
        progress: Progress | None = None,
    ) -> Evaluation:
        """Compute the expected cost, its bounds and the verdict.

        For a vector plant, or with limits on the action, the cost is `Evaluation.simulated`.

        Args:
            tolerance: The `cost_error` to reach, as a share of the cost.
            seed: Decides which branches survive where the tree of symbols is thinned.
            branches: For this many first steps, also list each sequence of symbols with its
                probability and its error, as `Evaluation.branches`.
            progress: Called now and then with the share done of the present round of work.
        """
        seed, tolerance = check_work(seed, tolerance, progress)
        steps = whole("branches", branches, 0, self.cost.horizon or MAX_STEPS)
        listed = list_branches(self._loop, steps) if steps else ()
        if self._loop.summable:
            result = summed(self._loop, tolerance, seed, progress)
        else:
            result = sampled(self._loop, self._start, tolerance, seed, progress)
        return replace(result, _branches=listed)

    def variable_rate_bounds(self, steps: int | None = None) -> Bounds:
        """Bounds on the cost of each step, were the link's bits only an average.

        The default for `steps` is the horizon, or else the length of the trace, or else 100.
        """
        steps = self._loop.span or 100 if steps is None else steps
        return variable_rate_bounds(
            self._loop._replace(link=self.link),
            whole("steps", steps, 1, self.cost.horizon or MAX_STEPS),
        )

    def simulate(
        self,
        steps: int | None = None,
        runs: int = 1,
        seed: int = 0,
        *,
        noise: Any = None,
        progress: Progress | None = None,
    ) -> Simulation:
        """Run the closed loop, on all cores.

        Args:
            steps: The length of each run. The default is the horizon, or else the length of the
                trace, or else 1,000.
            runs: The number of runs. More runs leave the earlier ones as they were.
            seed: Decides the noise and the losses, whatever the number of cores.
            noise: The true noise, where it differs from the stated one: a law, or an array with
                the first state and then the noise that goes into each later state.
            progress: Called now and then with the share of the work done.
        """
        seed, _ = check_work(seed, progress=progress)
        record = recorded(self._loop, self._start, steps, runs, (seed,), noise, progress)
        return summarised(self._loop, record)


def design(plant: Plant, link: Link, cost: Cost | None = None, **coder: Any) -> Design:
    """Design the coder and the controller for a plant, a link and a cost.

    Args:
        plant: What is to be controlled.
        link: What carries the symbols.
        cost: What is to be kept small. The default is the long-run mean of x².
        **coder: The keys of ``[coder]`` in a loop file. ``policy`` is ``"greedy"``, which makes
            each step's error as small as it can be; ``"lookahead"``; ``"optimal"``, for a plant
            with no noise; ``"table"``, with its ``states`` and its ``base``; or a baseline.
            ``guard=True`` recovers from shocks that the noise does not explain. ``adapt=True``
            learns the scale of the noise.

    Examples:
        >>> loop = design(Plant(a=1.2, noise="normal"), Link(bits=1), Cost(horizon=3))
        >>> loop.evaluate().step_costs.round(6).tolist()
        [1.0, 1.523268, 1.80289]
    """
    loop = checked_loop(plant, link, Cost() if cost is None else cost, Coder(**coder))
    if "lookahead" in (loop.coder.policy, loop.coder.base):
        loop = loop._replace(foresight=foresight_of(loop))
    return Design(loop)
