"""What a step can bring in place of a symbol."""

from enum import Enum
from typing import Any, Final


class Signal(Enum):
    """None is a number, so none can be taken for symbol 0."""

    SILENT = "the encoder sent nothing"
    LOST = "the packet did not arrive"
    PENDING = "the first symbol is still on its way"

    def __repr__(self) -> str:
        return f"fewbits.{self.name}"

    __str__ = __repr__

    def __reduce_ex__(self, _: object) -> Any:
        return self.name


SILENT: Final = Signal.SILENT
LOST: Final = Signal.LOST
PENDING: Final = Signal.PENDING
