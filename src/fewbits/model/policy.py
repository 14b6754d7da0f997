"""What the rest of the package knows of a policy. `coders/policies.py` has the records."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from fewbits.base.errors import FewbitsError

#: Whether something is in the way, why, and the cure.
Obstacles = Iterable[tuple[object, str, str]]


class Policy(NamedTuple):
    """The functions take a `Loop`, but for `obstacles`, which takes its plant, link and cost."""

    name: str
    start: Callable[[Any], Any]
    """What the two ends agree on, and their state before the first step."""
    obstacles: Callable[[Any, Any, Any], Obstacles] = lambda *_: ()
    exact: bool = True
    """Whether it keeps the exact belief of a scalar plant, so that its cost can be summed."""
    adapts: bool = True
    """Whether its belief is in units of the noise, whose scale it can then learn."""
    tabled: bool = False
    """Whether a table can be compiled from it."""
    compiled: bool = False
    """Whether it is such a table, of the policy that `coder.base` names."""
    looks_ahead: bool = False
    """Whether its `Foresight` is fitted to the loop."""
    planned: bool = False
    """Whether its cells are all fixed in advance, as a `Plan`."""
    baseline: bool = False
    """Whether it is there for comparison. It then sends by the clock where it could by events."""
    doomed: Callable[[Any], bool] = lambda _: False
    """Whether it is sure to lose the plant some day, though the link has enough bits."""
    contends: Callable[[Any], bool] = lambda _: True
    """Whether a comparison on this loop should try it."""


def refuse(subject: str, obstacles: Obstacles) -> None:
    """Raise for the first obstacle that is there."""
    for present, reason, cure in obstacles:
        if present:
            raise FewbitsError(f"{subject} {reason}. {cure}.")
