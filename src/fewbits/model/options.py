"""The choice of coder."""

from dataclasses import dataclass

from fewbits.base.checks import flag, shown, suggestion
from fewbits.base.errors import FewbitsError
from fewbits.model.part import Part

POLICIES = ("greedy", "optimal")


@dataclass(frozen=True, kw_only=True)
class Coder(Part):
    """The keys of `[coder]` in a loop file, which are the keywords of `design`."""

    policy: str = "greedy"
    guard: bool = True

    def __post_init__(self) -> None:
        policy = self.policy.strip().lower() if isinstance(self.policy, str) else None
        if policy not in POLICIES:
            raise FewbitsError(
                f"coder.policy = {shown(self.policy)} is not a policy. "
                f"{suggestion(self.policy, POLICIES)}"
            )
        self._set(policy=policy, guard=flag("coder.guard", self.guard))
