"""The choice of coder."""

from dataclasses import dataclass

from fewbits.base.checks import flag, shown, suggestion, whole
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_TABLE_STATES, MIN_TABLE_STATES
from fewbits.model.part import Part

POLICIES = ("greedy", "optimal", "table")


@dataclass(frozen=True, kw_only=True)
class Coder(Part):
    """The keys of `[coder]` in a loop file, which are the keywords of `design`."""

    policy: str = "greedy"
    guard: bool = True
    states: int | None = None

    def __post_init__(self) -> None:
        policy = self.policy.strip().lower() if isinstance(self.policy, str) else None
        if policy not in POLICIES:
            raise FewbitsError(
                f"coder.policy = {shown(self.policy)} is not a policy. "
                f"{suggestion(self.policy, POLICIES)}"
            )
        if self.states is not None:
            self._set(states=whole("coder.states", self.states, MIN_TABLE_STATES, MAX_TABLE_STATES))
        self._set(policy=policy, guard=flag("coder.guard", self.guard))
