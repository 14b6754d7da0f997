"""A whole problem, checked."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import shown
from fewbits.base.errors import FewbitsError
from fewbits.model.channel import Channel
from fewbits.model.control import Control, optimal_control
from fewbits.model.cost import Cost
from fewbits.model.features import check_features
from fewbits.model.kalman import Filter, kalman_filter
from fewbits.model.linear_systems import calmed
from fewbits.model.options import Coder, Foresight
from fewbits.model.plant import Plant
from fewbits.model.policy import Policy
from fewbits.model.regulator import NO_PLAN, Plan, optimal_plan
from fewbits.model.system import System


class Loop(NamedTuple):
    """The four sections of a loop file, and the control law that follows from them."""

    plant: System
    link: Channel
    """The link as the coder uses it. A baseline sends by the clock where it could by events."""
    cost: Cost
    coder: Coder
    control: Control
    filter: Filter
    plan: Plan
    foresight: Foresight
    policy: Policy = None  # type: ignore[assignment]
    """A loop in a pickle of release 0.1 has none, until its design is rebuilt."""
    also: tuple[System, ...] = ()
    """Further plants that the ends must hold."""
    assumed: "Loop | None" = None
    """The loop that the ends are made for, if its plant is not this one."""

    @property
    def span(self) -> int | None:
        """The number of steps that the cost covers; None for the long run."""
        return self.cost.horizon or self.link.losses.span

    @property
    def summable(self) -> bool:
        """Whether the cost is a sum over the tree of symbols. If not, it is simulated."""
        linear = self.matched and not self.plant.limited and not self.coder.adapt
        return self.branching and linear and self.link.losses.independent

    def foreseeing(self, foresight: Foresight) -> "Loop":
        """The same with other numbers for lookahead."""
        assumed = self.assumed and self.assumed.foreseeing(foresight)
        return self._replace(foresight=foresight, assumed=assumed)

    @property
    def matched(self) -> bool:
        """Whether the ends share one belief, of this very plant."""
        return self.assumed is None and not (self.coder.integral or self.link.one_way)

    @property
    def usual_error(self) -> Floats:
        """The covariance that the noise gives the error in a few steps, but for any growth."""
        cov = fresh = np.atleast_2d(self.filter.innovation[-1 if self.driven else 0])
        a = calmed(self.plant.matrices[0])
        for _ in a:
            cov = a @ cov @ a.T + fresh
        return cov

    @property
    def branching(self) -> bool:
        """Whether the coder is the exact one of a scalar plant."""
        return self.plant.scalar and self.policy.exact

    @property
    def driven(self) -> bool:
        """Whether there is innovation to send for ever."""
        return bool(self.filter.innovation[-1].any())

    def control_over(self, steps: int) -> Control:
        """The control law and the weights of the first steps."""
        control = self.control.over(steps)
        if steps == self.span:
            control.r[-1] = 0.0
        return control


def solved_loop(
    plant: System, link: Channel, cost: Cost, coder: Coder, policy: Policy, plan: Plan | None = None
) -> Loop:
    """Check the parts against each other, and solve for the control law, and any plan."""
    check_features(plant, link, cost, coder, policy)
    used, control = link.by_the_clock() if policy.baseline else link, optimal_control(plant, cost)
    plan = plan or (optimal_plan(plant, link, control) if policy.planned else NO_PLAN)
    return Loop(plant, used, cost, coder, control, kalman_filter(plant), plan, Foresight(), policy)


def assuming(loop: Loop, plant: Plant) -> Loop:
    """The loop with ends that are made for another plant."""
    model = solved_loop(System.of(plant), loop.link.stated, loop.cost, loop.coder, loop.policy)
    return loop._replace(assumed=model._replace(foresight=loop.foresight))


def facing(loop: Loop, plant: System) -> Loop:
    """The same ends on another plant. Costs are measured from that plant's own equilibrium."""
    endless = np.full(plant.sizes[1], np.inf)
    control = optimal_control(replace(plant, limits=(-endless, endless)), loop.cost)
    moved = loop._replace(plant=plant, control=control, filter=kalman_filter(plant))
    return moved._replace(also=(), assumed=loop.assumed or loop)


def like(name: str, plant: Any, stated: System) -> System:
    """Another plant that a caller has given, which must fit the same ends."""
    if not isinstance(plant, Plant):
        raise FewbitsError(f"{name} = {shown(plant)} is not a Plant. Give fb.Plant(...).")
    other = System.of(plant)
    if other.sizes != stated.sizes:
        raise FewbitsError(
            f"{name} has {other.sizes} states, inputs and outputs, and the stated plant has "
            f"{stated.sizes}. Give one of the same size, or close the loop yourself with the ends."
        )
    if other.dt and stated.dt and not math.isclose(other.dt, stated.dt, rel_tol=0.01):
        raise FewbitsError(
            f"{name} has dt = {other.dt:g}, and the stated plant has {stated.dt:g}. Give both the "
            "same step."
        )
    return other
