"""A whole problem, checked."""

from typing import Any, NamedTuple

from fewbits.base.checks import shown
from fewbits.base.errors import FewbitsError
from fewbits.model.control import Control, optimal_control
from fewbits.model.cost import Cost
from fewbits.model.features import check_features
from fewbits.model.kalman import Filter, kalman_filter
from fewbits.model.link import Link
from fewbits.model.options import BASELINES, Coder, Foresight
from fewbits.model.plant import Plant
from fewbits.model.regulator import NO_PLAN, Plan, optimal_plan


class Loop(NamedTuple):
    """The four sections of a loop file, and the control law that follows from them."""

    plant: Plant
    link: Link
    """The link as the coder uses it. A baseline sends by the clock where it could by events."""
    cost: Cost
    coder: Coder
    control: Control
    filter: Filter
    plan: Plan
    foresight: Foresight
    stated_link: Link
    """The link as it was given, which the bound and the verdict are about."""

    @property
    def span(self) -> int | None:
        """The number of steps that the cost covers; None for the long run."""
        if self.cost.horizon is None and self.link.trace is not None:
            return len(self.link._arrivals)
        return self.cost.horizon

    @property
    def summable(self) -> bool:
        """Whether the cost is a sum over the tree of symbols. If not, it is simulated."""
        return self.branching and not self.plant._limited and not self.coder.adapt

    @property
    def branching(self) -> bool:
        """Whether the coder is the exact one of a scalar plant."""
        return self.plant._scalar and self.coder.policy not in ("table", "uniform", "zoom")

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


def checked_loop(plant: Any, link: Any, cost: Any, coder: Coder) -> Loop:
    """Check the parts against each other, and solve for the control law."""
    for part, kind in ((plant, Plant), (link, Link), (cost, Cost)):
        if not isinstance(part, kind):
            name = kind.__name__
            raise FewbitsError(
                f"{name.lower()} = {shown(part)} is not a {name}. Give fb.{name}(...)."
            )
    check_features(plant, link, cost, coder)
    used = link._periodic() if coder.policy in BASELINES else link
    control = optimal_control(plant, cost)
    plan = optimal_plan(plant, link, control) if coder.policy == "optimal" else NO_PLAN
    return Loop(plant, used, cost, coder, control, kalman_filter(plant), plan, Foresight(), link)
