"""The choice of coder."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fewbits.base.checks import flag, shown, suggestion, whole
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_TABLE_STATES, MIN_TABLE_STATES
from fewbits.model.part import Part

#: What users would do otherwise. They are for comparison.
BASELINES = ("uniform", "zoom", "periodic")

POLICIES = ("greedy", "lookahead", "optimal", "table", *BASELINES)
#: The policies that keep no belief in units of the noise, and so cannot adapt.
UNSCALED = ("optimal", "uniform", "zoom")


class Foresight(NamedTuple):
    """The lookahead policy's numbers; see `coders.exact.lookahead`. Zeros are greedy."""

    reach: float = 0.0
    steepness: float = 0.0
    price: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Coder(Part):
    """The keys of `[coder]` in a loop file, which are the keywords of `design`."""

    policy: str = "greedy"
    guard: bool = True
    adapt: bool = False
    states: int | None = None
    base: str = "greedy"

    def __post_init__(self) -> None:
        self._set(
            policy=_policy("coder.policy", self.policy, POLICIES),
            base=_policy("coder.base", self.base, POLICIES[:2]),
        )
        self._set(guard=flag("coder.guard", self.guard), adapt=flag("coder.adapt", self.adapt))
        if self.states is not None:
            self._set(states=whole("coder.states", self.states, MIN_TABLE_STATES, MAX_TABLE_STATES))


def _policy(name: str, given: object, choices: Sequence[str]) -> str:
    word = given.strip().lower() if isinstance(given, str) else ""
    if word not in choices:
        raise FewbitsError(
            f"{name} = {shown(given)} is not a policy here. {suggestion(given, choices)}"
        )
    return word
