"""What the controller is to keep small."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from fewbits.base.checks import per_step, real, whole
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_STEPS
from fewbits.model.part import Part


@dataclass(frozen=True)
class Cost(Part):
    """The mean over the steps of E[q x² + r u²]. The last step of a horizon has no r term.

    Args:
        q: The weight on the state: a number, or one for each step of the horizon.
        r: The weight on the action, likewise. The last step's may be left out.
        horizon: The number of steps. Leave it out for the steady state.
    """

    q: float | Sequence[float] = 1.0
    r: float | Sequence[float] = 0.0
    _: KW_ONLY
    horizon: int | None = None

    def __post_init__(self) -> None:
        if self.horizon is not None:
            self._set(horizon=whole("cost.horizon", self.horizon, 1, MAX_STEPS))
        self._set(q=per_step("cost.q", self.q, real, 0), r=per_step("cost.r", self.r, real, 0))
        for name, weights, spare in (("cost.q", self.q, 0), ("cost.r", self.r, 1)):
            if not isinstance(weights, tuple):
                continue
            if self.horizon is None:
                raise FewbitsError(
                    f"{name} is a list, but cost.horizon is missing. Give one number, or set "
                    f"horizon = {len(weights)}."
                )
            if not self.horizon - spare <= len(weights) <= self.horizon:
                raise FewbitsError(
                    f"{name} has {len(weights)} entries, but cost.horizon = {self.horizon}. Give "
                    "one number, or one for each step."
                )
