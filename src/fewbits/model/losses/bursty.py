"""`burst`: losses that come in runs, by Gilbert's chain of two states."""

import math
from typing import Any

import numpy as np

from fewbits.base.arrays import Flags, Floats
from fewbits.base.checks import real
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_STEPS
from fewbits.model.losses.base import Losses


class Bursty(Losses):
    """The link is up or down. It is down for `burst` steps on end, and `loss` of the time."""

    key = "burst"
    independent = False

    def __init__(self, link: Any) -> None:
        self._loss, self._mending = link.loss, 1 / link.burst
        self._failing = min(self._mending * link.loss / (1 - link.loss), 1.0)
        self.chance = min(self._failing, 1 - self._mending)  # Bounds may count on this much.

    @staticmethod
    def checked(link: Any) -> dict[str, Any]:
        """See `Losses`."""
        if link.burst is None:
            return {}
        if not 0 < link.loss < 1:
            raise FewbitsError(
                "link.burst is the mean length of a run of losses, and needs their share. Give "
                "link.loss, above 0 and below 1."
            )
        least = max(1.0, link.loss / (1 - link.loss))
        return {"burst": real("link.burst", link.burst, least, MAX_STEPS)}

    @property
    def chain(self) -> Floats:
        """See `Losses`."""
        return np.array([[1 - self._failing, self._failing], [self._mending, 1 - self._mending]])

    @property
    def share(self) -> float:
        """See `Losses`."""
        return float(self._loss)

    @property
    def words(self) -> str:
        """See `Losses`."""
        return f"{100 * self._loss:.6g}% lost in runs of {1 / self._mending:.3g}"

    def draw(self, rng: np.random.Generator, runs: int, steps: int) -> Flags:
        """See `Losses`. The lengths of the runs, up and down in turn, are geometric."""
        delivered = np.empty((runs, steps), bool)
        for row in delivered:
            down, lengths = rng.random() < self._loss, np.empty(0, np.int64)
            chances = (self._mending, self._failing) if down else (self._failing, self._mending)
            while lengths.sum() < steps:
                more = rng.geometric(chances, (math.ceil(steps * self._failing) + 1, 2))
                lengths = np.append(lengths, more.clip(0, steps))
            row[:] = np.searchsorted(np.cumsum(lengths), np.arange(steps), "right") % 2 == down
        return delivered

    def bits(self, left: Floats) -> float:
        """See `Losses`. The mean square grows by the spectral radius of the weighted chain."""
        chain, product, logs = self.chain, np.eye(2), 0.0
        for share in left.tolist():
            product = product @ chain * [share, 1.0]
            product, logs = product / product.max(), logs + math.log2(product.max())
        return -(logs + math.log2(np.abs(np.linalg.eigvals(product)).max())) / len(left) / 2
