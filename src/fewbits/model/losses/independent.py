"""`loss`: each packet is lost with one probability, whatever became of the others."""

from typing import Any

from fewbits.base.checks import real
from fewbits.model.losses.base import Losses


class Independent(Losses):
    """Bernoulli losses. With a probability of zero, the perfect link."""

    key = "loss"

    def __init__(self, link: Any) -> None:
        self.chance = link.loss

    @staticmethod
    def checked(link: Any) -> dict[str, Any]:
        """See `Losses`."""
        return {"loss": real("link.loss", link.loss, 0, 1)}

    @property
    def words(self) -> str:
        """See `Losses`."""
        return f"{100 * self.chance:.6g}% lost" if self.chance else ""
