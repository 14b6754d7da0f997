"""The coders make themselves known here, each from its own file."""

from collections.abc import Callable
from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=type)
Function = TypeVar("Function", bound=Callable[..., Any])

#: Named tuples, by the names under which they are stored. A stored name never changes.
STORED: dict[str, Any] = {}

#: By the class of a coder's rules, its `step.exchange`.
EXCHANGES: dict[type, Callable[..., Any]] = {}


def stored_as(name: str) -> Callable[[Kind], Kind]:
    """Let a named tuple be part of a saved end or design."""

    def register(kind: Kind) -> Kind:
        STORED[name] = kind
        return kind

    return register


def exchange_of(rules: type) -> Callable[[Function], Function]:
    """Make a function the `step.exchange` of a class of rules."""

    def register(function: Function) -> Function:
        EXCHANGES[rules] = function
        return function

    return register
