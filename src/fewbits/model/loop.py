"""A whole problem, checked."""

from typing import NamedTuple

from fewbits.model.channel import Channel
from fewbits.model.control import Control, optimal_control
from fewbits.model.cost import Cost
from fewbits.model.features import check_features
from fewbits.model.kalman import Filter, kalman_filter
from fewbits.model.options import Coder, Foresight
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

    @property
    def span(self) -> int | None:
        """The number of steps that the cost covers; None for the long run."""
        return self.cost.horizon or self.link.losses.span

    @property
    def summable(self) -> bool:
        """Whether the cost is a sum over the tree of symbols. If not, it is simulated."""
        linear = not self.plant.limited and not self.coder.adapt
        return self.branching and linear and self.link.losses.independent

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
