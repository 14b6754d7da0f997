"""Independent thinnings of one tree of symbols, whose spread measures their error."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fewbits.analysis.costs import recurrence
from fewbits.analysis.tree.layers import (
    DISTORTION,
    PRIOR,
    SENT,
    UNCONVERGED,
    branch_work,
    grow,
    root,
)
from fewbits.base.arrays import Floats, Ints, repeated
from fewbits.base.errors import ConvergenceError
from fewbits.base.parallel import Progress, run_all
from fewbits.coders.exact.belief import first_belief, rules_of
from fewbits.jit.parts import specialised
from fewbits.model.channel import Channel
from fewbits.model.kalman import at_steps
from fewbits.model.loop import Loop

#: Work, as `branch_work` counts it, up to which a whole tree is summed; and up to which the first
#: steps of a larger one are, before the thinnings part.
_WHOLE, _TRUNK = 6e5, 1.2e4

#: A tree of at most this many branches in all is summed however slow its law is.
_FEW_BRANCHES = 2048

#: Work between two chances to report progress or to stop.
_SLICE = 1e5

#: The share of the variance that may rest on quantizers that did not converge. That happens
#: only far down a run of outer cells, where the belief has lost its digits.
_IGNORABLE, _IGNORABLE_IF_EXACT = 1e-4, 1e-10

#: Enough trees that their spread is known to a fifth or so; and the widest that memory should hold.
_TREES, _WIDEST = 12, 1024.0


class Effort(NamedTuple):
    """How many trees to grow, and how wide."""

    trees: int
    width: float

    def sharpened(self, factor: float) -> "Effort":
        """The effort that should divide the error by `factor`, or a fair step towards it."""
        # The error falls faster than the root of the width.
        growth = min(max(1.3 * factor**1.4, 2.0), 32.0)
        width = min(self.width * growth, _WIDEST)
        return Effort(math.ceil(self.trees * self.width * growth / width - 1e-9), width)

    def against(self, other: "Effort") -> float:
        """The ratio of this effort to another."""
        return self.trees * self.width / (other.trees * other.width)


class Growth(NamedTuple):
    """What each tree found at each step: one row a tree, and one row only if it is exact."""

    distortion: Floats
    sent: Floats
    """The probability of a packet at each step, over all the trees."""
    work: float


def step_budgets(link: Channel) -> tuple[Ints, Floats]:
    """The symbols on offer and the probability of a loss, at each step of the link's period."""
    losses = np.where(repeated(link.arrivals, link.period), link.loss, 1.0)
    # Cells that cannot arrive matter only to an event trigger's count of packets.
    return (repeated(link.schedule, link.period) if link.send_rate else link.carried), losses


class Forest:
    """Grows the tree of symbols of one loop, as often as asked and never twice alike."""

    def __init__(self, loop: Loop, seed: np.random.SeedSequence, progress: Progress | None) -> None:
        self._rules, self._root = rules_of(loop, guarded=False), root(first_belief(loop))
        self._carried, self._loss = loop.link.carried, loop.link.loss
        self._levels, self._losses = step_budgets(loop.link)
        self._news, self._seed, self._progress = loop.filter.innovation, seed, progress

    @property
    def branches(self) -> bool:
        """Whether any symbol ever arrives."""
        return self._loss < 1 and self._carried.max() > 1

    def first_effort(self, steps: int, moments: float = 1.0) -> Effort:
        """An effort that takes a moment. Long averages and slow branches get narrower trees."""
        each = branch_work(self._rules, 10.0, 0.0, self._carried.mean())
        return Effort(_TREES, min(max(2e3 * moments / (each * max(steps, 1)), 0.25), 64.0))

    def grow(self, steps: int, effort: Effort, *, raw: bool = False) -> Growth:
        """The expected squared error after the symbol of each of the first steps.

        With `raw`, the part that losses leave is also taken from the thinned trees.
        """
        exact = self._exact_steps(steps)
        trees = 1 if exact == steps else effort.trees
        record = np.zeros((trees, steps, 4))
        work = [0.0] * trees
        seeds = self._seed.spawn(trees)
        fork = [self._root]
        # Compile here, where Ctrl-C can interrupt it, but call only on other threads: Numba
        # crashes if a signal's handler raises while it unpacks a random generator.
        none, rng = np.empty(0), np.random.default_rng(0)
        specialised(
            grow, self._rules, self._root, self._levels, none, none, 1.0, 0.0, rng, record[0]
        )

        def grow_one(tree: int, start: int, stop: int, width: float) -> Iterator[int]:
            layer, rng = fork[0], np.random.default_rng(seeds[tree])
            levels, losses = repeated(self._levels, stop), repeated(self._losses, stop)
            innovation, rows = at_steps(self._news, 1, stop + 1), record[tree, :stop]
            while start < stop:
                layer, taken, done = grow(
                    self._rules,
                    layer,
                    levels[start:],
                    losses[start:],
                    innovation[start:],
                    width,
                    _SLICE,
                    rng,
                    rows[start:],
                )
                start, work[tree] = start + taken, work[tree] + done
                if rows[start - 1, DISTORTION] == math.inf:
                    record[tree, start:] = rows[start - 1]
                    break
                yield taken
            if width == math.inf:
                fork[0] = layer

        run_all([grow_one(0, 0, exact, math.inf)], exact, self._progress if trees == 1 else None)
        if trees > 1:
            record[1:] = record[0]
            # The layer of the last exact step is where each tree makes its first draws.
            tasks = (grow_one(tree, exact - 1, steps, effort.width) for tree in range(trees))
            run_all(tasks, trees * (steps - exact + 1), self._progress)
        ignorable = _IGNORABLE_IF_EXACT if trees == 1 else _IGNORABLE
        if (ignorable * record[..., DISTORTION] - record[..., UNCONVERGED]).sum() < 0:
            raise ConvergenceError(
                "a quantizer on the way did not converge. Use fewer bits, or a log-concave law."
            )
        distortion = record[..., DISTORTION]
        if trees > 1 and self._loss > 0 and not raw and np.isfinite(record).all():
            # A lost packet leaves the whole prior, whose mean follows from the step before. So only
            # what the packets that arrive leave is taken from the thinned trees.
            arrived = (distortion - self._lost(steps) * record[..., PRIOR]).clip(0)
            distortion = np.array([self.through_losses(tree) for tree in arrived])
        return Growth(distortion, record[..., SENT].mean(axis=0), sum(work))

    def through_losses(self, arrived: Floats) -> Floats:
        """The mean squared error at each step, given the part that arriving packets leave."""
        lost, news = self._lost(len(arrived) + 1), at_steps(self._news, 0, len(arrived) + 1)
        added = lost * news + np.append(arrived, 0.0)
        return recurrence(added[0], self._rules.a**2 * lost[1:], added[1:])

    def _lost(self, steps: int) -> Floats:
        """The probability that each step brings no symbol."""
        return np.where(repeated(self._carried, steps) > 1, self._loss, 1.0)

    def _exact_steps(self, steps: int) -> int:
        """The number of first steps at which every branch is summed."""
        branches, total, work, trunk = 1, 0, 0.0, 1
        for step, levels in enumerate(repeated(self._carried, steps).tolist(), start=1):
            total += branches
            work += branches * branch_work(self._rules, 10.0, 0.0, levels)
            if work <= _TRUNK or branches == 1:
                trunk = step
            elif work > _WHOLE and (total > _FEW_BRANCHES or work > 8 * _WHOLE):
                return trunk
            if levels > 1 and self._loss < 1:
                branches *= levels + (self._loss > 0)
        return steps
