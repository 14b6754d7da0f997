"""What all results share."""

import numpy as np


class Result:
    """A base for frozen dataclasses whose arrays are read-only too."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
