"""The expected cost of a loop."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from fewbits.analysis.branches import Branches
from fewbits.base.arrays import Floats
from fewbits.base.errors import warn
from fewbits.base.results import Result
from fewbits.jit.linear import Value
from fewbits.plots import loops as plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Verdict = Literal["stable", "impossible", "unsettled"]


#: The steps shown of a cost that grows without bound.
GLIMPSE = 16

#: The standard errors that chance can explain, and the share of a cost that rounding can.
_CHANCE, _ROUNDING = 4.0, 1e-9


def at_least(bound: float, average: float, error: float) -> tuple[float, float, bool]:
    """An estimate of a cost and its error, given a lower bound; and whether the two agree.

    An estimate that chance has put under the bound comes nearer to the truth by being raised to it.
    One that is further under than chance explains has missed the events that drive the cost.
    """
    if not average < bound < math.inf:
        return average, error, True
    if bound - average <= _CHANCE * error + _ROUNDING * bound:
        return bound, error, True
    warn(
        f"the estimate of {average:.4g} is under the lower bound, so it has missed the rare events "
        "that drive the cost. The bound stands in for it. Add bits, or allow more work with a "
        "smaller tolerance."
    )
    return bound, bound - average, False


@dataclass(frozen=True, eq=False)
class Evaluation(Result):
    """The expected cost of a design's policy: without its guard, unless it is `simulated`.

    Over T steps it is (1/T) Σ E[q x² + r u²]. Get one from `Design.evaluate`.

    Examples:
        >>> import fewbits as fb
        >>> loop = fb.design(fb.Plant(1.2, noise="normal"), fb.Link(1), fb.Cost(horizon=2))
        >>> result = loop.evaluate()
        >>> result.step_costs.round(4).tolist(), round(result.average_cost, 4), result.cost_error
        ([1.0, 1.5233], 1.2616, 0.0)
    """

    step_costs: Floats
    """E[q x² + r u²] at each step of the horizon or the trace; with neither, until it settles."""
    average_cost: float
    """Their mean; with no horizon and no trace, the long-run cost per step."""
    cost_error: float
    """One standard error of `average_cost`; 0 where every branch was summed."""
    ideal_cost: float
    """The cost with an unlimited, lossless link that has the same delay, and unlimited actions."""
    lower_bound: float
    """What no coder on this link can beat."""
    send_rate: float
    """The share of the steps, the last excepted, on which a packet is sent."""
    verdict: Verdict
    """About the long run: the cost settles, no coder can hold the plant, or neither was shown."""
    _step_bounds: tuple[Floats, Floats] = field(repr=False)
    _simulated: bool = field(default=False, repr=False)
    _branches: tuple[Branches, ...] = field(default=(), repr=False)
    _also: tuple["Evaluation", ...] = field(default=(), repr=False)
    rms_error: Value = math.nan
    """The root mean square of c x about its setpoint: a number, or one for each output."""
    rms_action: Value = math.nan
    """That of u about the action that holds the setpoint, likewise."""

    @property
    def simulated(self) -> bool:
        """Whether the cost comes from runs of the loop, as it must where no tree can be summed."""
        return self._simulated

    @property
    def branches(self) -> tuple[Branches, ...]:
        """The branches at each of the steps that ``evaluate(branches=...)`` asked for."""
        return self._branches

    @property
    def also(self) -> tuple["Evaluation", ...]:
        """The same on each plant of the design's `also`, to 1% unless `tolerance` is larger."""
        return self._also

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cost of each step, over the lower bound and the cost with an unlimited link.

        Returns:
            The axes drawn on: `ax`, or else those of a new figure.
        """
        # A horizon or a trace gives each step a cost of its own, which must not be blurred.
        lower, ideal = self._step_bounds
        late = lower[len(lower) // 2 :]
        steady = bool(np.allclose(late, late[-1:], rtol=0.01, atol=0))
        return plots.step_costs(ax, self.step_costs, lower, ideal, self.simulated and steady)
