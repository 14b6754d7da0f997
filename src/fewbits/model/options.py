"""The choice of coder."""

from dataclasses import dataclass
from typing import NamedTuple

from fewbits.base.checks import flag, whole
from fewbits.base.limits import MAX_TABLE_STATES, MIN_TABLE_STATES
from fewbits.model.part import Part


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
    integral: bool = False

    def __post_init__(self) -> None:
        for key in ("policy", "base"):
            if isinstance(name := getattr(self, key), str):
                self._set(**{key: name.strip().lower()})
        for key in ("guard", "adapt", "integral"):
            self._set(**{key: flag(f"coder.{key}", getattr(self, key))})
        if self.states is not None:
            self._set(states=whole("coder.states", self.states, MIN_TABLE_STATES, MAX_TABLE_STATES))
