"""A plant, a link and a cost, with the coder and the controller that suit them."""

import os
from collections.abc import Sequence
from typing import Any, Never

from fewbits.analysis.bounds import Bounds
from fewbits.analysis.bounds.scalar import variable_rate_bounds
from fewbits.analysis.evaluation import Evaluation
from fewbits.analysis.margins import Margins
from fewbits.analysis.simulation import Simulation
from fewbits.base.checks import as_path, shown, whole
from fewbits.base.defaults import TOLERANCE
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_STEPS
from fewbits.base.parallel import Progress
from fewbits.coders.blocks import blocks
from fewbits.coders.ends import Controller, Encoder
from fewbits.coders.one_way import ends as one_way
from fewbits.designs import stored
from fewbits.designs.blueprint import Blueprint, drafted
from fewbits.jit.linear import Value
from fewbits.model.cost import Cost
from fewbits.model.link import Link
from fewbits.model.options import Coder
from fewbits.model.plant import Plant


class Design:
    """A loop to evaluate, simulate, run or save. Get one from `design` or `load`."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint = blueprint

    def __repr__(self) -> str:
        parts = self.plant, self.link, self.cost, self._blueprint.loop.coder
        return f"<fewbits.Design of {', '.join(map(repr, parts))}>"

    def __getstate__(self) -> dict[str, Any]:
        return stored.record(self._blueprint)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._blueprint = stored.from_pickle(state)

    @property
    def plant(self) -> Plant:
        """The plant."""
        return self._blueprint.plant.keys

    @property
    def link(self) -> Link:
        """The link."""
        return self._blueprint.link.keys

    @property
    def cost(self) -> Cost:
        """The cost."""
        return self._blueprint.cost

    def gain(self, step: int = 1) -> Value:
        """K in u = -K x at a step, counted from 1.

        K = (r + b' s b)⁻¹ b' s a, where s solves the Riccati equation.

        Returns:
            A number for a scalar plant, or else a matrix with a row for each input. It is 0 at the
            last step of a horizon.

        Raises:
            FewbitsError: If the step is past the horizon.

        Examples:
            >>> round(design(Plant(1.2, noise="normal"), Link(1), Cost(r=1)).gain(), 4)
            0.7935
        """
        return self._blueprint.gain(step)

    def encoder(self) -> Encoder:
        """A new encoder, before its first step. `Encoder` has an example."""
        agreed, first = self._blueprint.start
        if self._blueprint.link.one_way:
            return one_way.Encoder(agreed)
        return Encoder(agreed, self._blueprint.terms, first)

    def controller(self) -> Controller:
        """A new controller, before its first step. `Controller` has an example."""
        agreed, first = self._blueprint.start
        if self._blueprint.link.one_way:
            return one_way.Controller(agreed)
        return Controller(agreed, self._blueprint.terms, first)

    def blocks(self) -> tuple[Any, Any]:
        """An encoder and a controller as python-control systems, for `control.interconnect`.

        Returns:
            The encoder, which maps ``y[i]`` to ``symbol``, with -1 for silence; and the controller,
            which maps ``symbol`` to ``u[i]``, and applies the link's delay itself. On a link with
            losses the encoder also has the input ``lost``: where that is 1, the symbol is -2.

        Raises:
            FewbitsError: If python-control is not installed.
        """
        return blocks(self._blueprint.loop, self.encoder(), self.controller())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that the ends need to a file, as data, for `load` and for every command.

        Ends that load one file agree on any machine and in any later release. For a scalar plant
        the file holds the table coder too, which takes seconds to compile.

        Raises:
            FewbitsError: If the file cannot be written. It is written whole or not at all.

        Examples:
            >>> design(Plant(1.2, noise="normal"), Link(1)).save("loop.fewbits")  # doctest: +SKIP
        """
        stored.save(self._blueprint, as_path(path))

    def evaluate(
        self,
        *,
        tolerance: float = TOLERANCE,
        seed: int = 0,
        branches: int = 0,
        plant: Plant | None = None,
        progress: Progress | None = None,
    ) -> Evaluation:
        """Compute the expected cost, the mean over the steps of E[q x² + r u²].

        Args:
            tolerance: The `cost_error` to reach, as a share of the cost.
            seed: Decides which branches survive where the tree of symbols is thinned.
            branches: For this many first steps, also list each sequence of symbols with its
                probability and its error, as `Evaluation.branches`.
            plant: The true plant, where it differs from the stated one. It has as many states,
                inputs and outputs. The ideal cost and the bound are then those of that plant.
            progress: Called now and then with the share done of the present round of work.

        Returns:
            The cost with its standard error, its bounds and the verdict. Where no tree of symbols
            can be summed, as for a vector plant, the cost is `Evaluation.simulated`.

        Raises:
            ConvergenceError: If a quantizer on the way does not converge.

        Warns:
            FewbitsWarning: If the work allowed does not reach `tolerance`.

        Examples:
            >>> result = design(Plant(1.2, noise="normal"), Link(1)).evaluate()
            >>> result.verdict, round(result.average_cost, 2)
            ('stable', 2.11)
        """
        return self._blueprint.on(plant).evaluate(tolerance, seed, branches, progress)

    def margins(self, *, seed: int = 0, progress: Progress | None = None) -> Margins:
        """Find how far the true a and b can be scaled before the cost doubles. It takes seconds.

        Returns:
            The lowest and the highest factor on each, and those of an unlimited link.

        Raises:
            FewbitsError: If the cost on the stated plant is zero or unbounded.

        Examples:
            >>> found = design(Plant(1.2, noise="normal"), Link(1)).margins()  # doctest: +SKIP
            >>> round(found.growth[1], 1), round(found.unlimited.growth[1], 1)  # doctest: +SKIP
            (1.1, 1.6)
        """
        return self._blueprint.margins(seed, progress)

    def variable_rate_bounds(self, steps: int | None = None) -> Bounds:
        """Bounds on the cost of each step, were the link's bits only an average.

        R bits leave at least 4⁻ᴿ of the error's entropy power, and an entropy-coded dithered
        quantizer leaves at most 2πe/12 × 4⁻ᴿ of its variance.

        Args:
            steps: The default is the horizon, or else the length of the trace, or else 100.

        Returns:
            The lower and the upper bound at each step.

        Raises:
            FewbitsError: For a vector plant, limits on the action, or an event trigger.

        Examples:
            >>> design(Plant(1.2, noise="normal"), Link(1)).variable_rate_bounds(2).lower.round(3)
            array([1.  , 1.36])
        """
        loop = self._blueprint.loop
        steps = loop.span or 100 if steps is None else steps
        return variable_rate_bounds(
            loop._replace(link=loop.link.stated),
            whole("steps", steps, 1, self.cost.horizon or MAX_STEPS),
        )

    def simulate(
        self,
        steps: int | None = None,
        runs: int = 1,
        seed: int = 0,
        *,
        noise: Any = None,
        plant: Plant | None = None,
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
            plant: The true plant, where it differs from the stated one. It has as many states,
                inputs and outputs.
            progress: Called now and then with the share of the work done.

        Returns:
            The states, actions, estimates and symbols of every run, with their cost.

        Raises:
            FewbitsError: If the steps go past the horizon, or the runs would not fit in memory.

        Examples:
            >>> design(Plant(1.2, noise="normal"), Link(1)).simulate(50, runs=3).states.shape
            (3, 50)
        """
        return self._blueprint.on(plant).simulate(steps, runs, seed, noise, progress)


def blueprint_of(design: Design | Blueprint) -> Blueprint:
    """What is behind a design that a caller has given."""
    if not isinstance(design, Design | Blueprint):
        raise FewbitsError(f"{shown(design)} is not a design. Give one from fb.design or fb.load.")
    return design._blueprint if isinstance(design, Design) else design  # noqa: SLF001


def design(
    plant: Plant,
    link: Link,
    cost: Cost | None = None,
    *,
    policy: str = "greedy",
    guard: bool = True,
    adapt: bool = False,
    states: int | None = None,
    base: str = "greedy",
    integral: bool = False,
    also: Sequence[Plant] = (),
    **misspelt: Never,
) -> Design:
    """Design the coder and the controller for a plant, a link and a cost.

    The controller is u = -K x̂ with the gain of an unlimited link, and the coder keeps the error
    x - x̂ small. The keywords are the keys of ``[coder]`` in a loop file.

    Args:
        plant: What is to be controlled.
        link: What carries the symbols.
        cost: What is to be kept small. The default is the long-run mean of x².
        policy: ``"greedy"`` makes each step's error as small as it can be. The others are
            ``"lookahead"``; ``"optimal"``, for a plant with no noise; ``"table"``; and the
            baselines ``"uniform"``, ``"zoom"`` and ``"periodic"``.
        guard: Recover from shocks that the noise does not explain.
        adapt: Learn the scale of the noise.
        states: The most states of a table. The default is what fits in 8 KB.
        base: What a table is compiled from: ``"greedy"`` or ``"lookahead"``.
        integral: Remove the offset of a constant or drifting load, and of a wrong gain.
        also: Further plants that the same ends must hold. The worst cost is then kept small.

    Returns:
        The design. It is returned even if the link cannot hold the plant: `Design.evaluate` says.

    Raises:
        FewbitsError: If the parts do not go together, or no gain stabilises the plant.

    Examples:
        >>> loop = design(Plant(a=1.2, noise="normal"), Link(bits=1), Cost(horizon=3))
        >>> loop.evaluate().step_costs.round(6).tolist()
        [1.0, 1.523268, 1.80289]
    """
    coder = Coder(
        policy=policy,
        guard=guard,
        adapt=adapt,
        states=states,
        base=base,
        integral=integral,
        **misspelt,
    )
    return Design(drafted(plant, link, Cost() if cost is None else cost, coder, also))
