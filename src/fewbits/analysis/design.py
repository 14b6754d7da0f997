"""A plant, a link and a cost, with the coder and the controller that suit them."""

from typing import Any

from fewbits.analysis.evaluation import TOLERANCE, Evaluation, evaluate
from fewbits.analysis.simulation import Simulation, simulate
from fewbits.base.checks import real, whole
from fewbits.base.limits import MIN_TOLERANCE
from fewbits.base.parallel import Progress
from fewbits.coders.ends import Controller, Encoder
from fewbits.coders.tracker import start
from fewbits.model.cost import Cost
from fewbits.model.link import Link
from fewbits.model.loop import Loop, checked_loop
from fewbits.model.options import Coder
from fewbits.model.plant import Plant

_LARGEST_INDEX = 2**64 - 1


class Design:
    """A loop to evaluate, simulate or run. Get one from `design` or `load`."""

    __slots__ = ("_loop",)

    def __init__(self, loop: Loop) -> None:
        self._loop = loop

    def __repr__(self) -> str:
        return f"<fewbits.Design of {', '.join(map(repr, self._loop[:4]))}>"

    @property
    def plant(self) -> Plant:
        """The plant."""
        return self._loop.plant

    @property
    def link(self) -> Link:
        """The link."""
        return self._loop.link

    @property
    def cost(self) -> Cost:
        """The cost."""
        return self._loop.cost

    def gain(self, step: int = 1) -> float:
        """K in u = -K x at a step, counted from 1. It is 0 at the last step of a horizon."""
        gains = self._loop.control.gain
        step = whole("step", step, 1, self.cost.horizon or _LARGEST_INDEX)
        return float(gains[(step - 1) % len(gains)])

    def encoder(self) -> Encoder:
        """A new encoder, before its first step."""
        return Encoder(*start(self._loop))

    def controller(self) -> Controller:
        """A new controller, before its first step."""
        return Controller(*start(self._loop))

    def evaluate(
        self, *, tolerance: float = TOLERANCE, seed: int = 0, progress: Progress | None = None
    ) -> Evaluation:
        """Compute the expected cost, its bounds and the verdict.

        Args:
            tolerance: The `cost_error` to reach, as a share of the cost.
            seed: Decides which branches survive where the tree of symbols is thinned.
            progress: Called now and then with the share done of the present round of work.
        """
        tolerance = real("tolerance", tolerance, MIN_TOLERANCE, 1)
        return evaluate(self._loop, tolerance, whole("seed", seed, 0, _LARGEST_INDEX), progress)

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
        seed = whole("seed", seed, 0, _LARGEST_INDEX)
        return simulate(self._loop, steps, runs, seed, noise, progress)


def design(plant: Plant, link: Link, cost: Cost | None = None, **coder: Any) -> Design:
    """Design the coder and the controller for a plant, a link and a cost.

    Args:
        plant: What is to be controlled.
        link: What carries the symbols.
        cost: What is to be kept small. The default is the long-run mean of x².
        **coder: ``policy="greedy"`` makes each step's error as small as it can be.
            ``guard=True`` lets the loop recover from shocks that the noise does not explain.

    >>> loop = design(Plant(a=1.2, noise="normal"), Link(bits=1), Cost(horizon=3))
    >>> loop.evaluate().step_costs.round(6).tolist()
    [1.0, 1.523268, 1.80289]
    """
    return Design(checked_loop(plant, link, Cost() if cost is None else cost, Coder(**coder)))
