"""What the parts of a loop share."""

from dataclasses import fields
from typing import Any, Self

from fewbits.base.checks import is_list, known_keys
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_STEPS


class Part:
    """A base for the frozen dataclass behind one section of a loop file."""

    def __new__(cls, *_: Any, **keywords: Any) -> Self:
        """Refuse a misspelt keyword, and suggest the nearest."""
        known_keys(cls.__name__.lower(), keywords, cls.keys())
        return super().__new__(cls)

    @classmethod
    def keys(cls) -> list[str]:
        """The keys of the section."""
        return [field.name for field in fields(cls) if field.init]  # type: ignore[arg-type]

    def _set(self, **checked: Any) -> None:
        """Replace what was given by its checked form."""
        vars(self).update(checked)


def per_step(name: str, value: Any, check: Any, *bounds: float) -> Any:
    """One checked value, or a tuple of them from a list with one for each step."""
    if not is_list(value):
        return check(name, value, *bounds)
    if not 1 <= len(value) <= MAX_STEPS:
        raise FewbitsError(f"{name} has {len(value):,} entries. Give from 1 to {MAX_STEPS:,}.")
    return tuple(check(f"{name}[{index}]", entry, *bounds) for index, entry in enumerate(value))
