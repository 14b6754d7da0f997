"""What the parts of a loop share."""

from dataclasses import fields
from typing import Any, Self

from fewbits.base.checks import known_keys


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
