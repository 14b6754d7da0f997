"""What the controller is to keep small."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from fewbits.base.checks import array, is_list, per_step, real, semidefinite, whole
from fewbits.base.limits import MAX_STEPS
from fewbits.model.part import Part


@dataclass(frozen=True)
class Cost(Part):
    """The mean over the steps of E[q x² + r u²]. The last step of a horizon has no r term.

    Args:
        q: The weight on the state: a number or a matrix; or for a scalar plant, one number for
            each step of the horizon.
        r: The weight on the action, likewise. The last step's may be left out.
        horizon: The number of steps. Leave it out for the steady state.
        setpoint: The outputs to hold; or the states, if their number differs. x and u in the cost
            are then measured from the equilibrium that holds it.

    Raises:
        FewbitsError: If a weight is negative, or a matrix is not positive semidefinite.

    Examples:
        >>> Cost(q=[1, 1, 10], r=0.1, horizon=3).q
        (1.0, 1.0, 10.0)
    """

    q: Any = 1.0
    r: Any = 0.0
    _: KW_ONLY
    horizon: int | None = None
    setpoint: Any = None

    def __post_init__(self) -> None:
        if self.horizon is not None:
            self._set(horizon=whole("cost.horizon", self.horizon, 1, MAX_STEPS))
        self._set(q=_weight("cost.q", self.q), r=_weight("cost.r", self.r))
        if self.setpoint is not None:
            target = array("cost.setpoint", self.setpoint)
            self._set(setpoint=tuple(target.ravel().tolist()) if target.ndim else target.item())


def _weight(name: str, value: Any) -> Any:
    """A number, a tuple with one for each step, or a tuple of rows."""
    if not (is_list(value) and len(value) and is_list(next(iter(value)))):
        return per_step(name, value, real, 0)
    matrix = semidefinite(name, value, len(value), "entry")
    return matrix.item() if matrix.size == 1 else tuple(map(tuple, matrix.tolist()))
