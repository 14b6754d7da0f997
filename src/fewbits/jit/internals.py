"""The one way to what Numba does not make public. Each user has a fallback for what is missing."""

from pkgutil import resolve_name
from typing import Any


def internal(name: str, *members: str) -> Any:
    """What has this dotted name in `numba.core`; or None if it or one of these members is gone."""
    try:
        found = resolve_name(f"numba.core.{name}")
    except (ImportError, AttributeError):
        return None
    return found if all(hasattr(found, member) for member in members) else None
