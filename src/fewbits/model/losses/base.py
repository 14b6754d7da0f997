"""What every kind of loss tells the rest of the package."""

from typing import Any

import numpy as np

from fewbits.base.arrays import Flags, Floats, repeated


class Losses:
    """Which steps get through. A kind overrides what differs from a perfect link."""

    #: The key of `Link` that chooses this kind.
    key: str

    #: The least probability of a loss at a step that `pattern` lets through, whatever came before.
    chance = 0.0

    #: Whether those losses are independent. If not, costs are simulated, and not summed.
    independent = True

    #: The number of steps that a cost covers if it has no horizon; None for the long run.
    span: int | None = None

    def __init__(self, link: Any) -> None:
        """Take the keys of a `Link`, as `checked` has left them."""

    @staticmethod
    def checked(link: Any) -> dict[str, Any]:
        """This kind's keys of a new `Link`, in the form to keep. Raises if they are wrong."""
        raise NotImplementedError

    @property
    def pattern(self) -> Flags:
        """Whether each step can get through at all. It repeats from step 1."""
        return np.ones(1, bool)

    @property
    def chain(self) -> Floats:
        """The law of the random losses, as a Markov chain: from up or down to up or down."""
        return np.array([[1 - self.chance, self.chance]] * 2)

    @property
    def random(self) -> bool:
        """Whether it is a matter of chance which steps get through."""
        return bool(self.chain[0, 1] > 0 and self.chain[1, 0] > 0)

    @property
    def occupancy(self) -> Floats:
        """The shares of the steps at which that chain is up and down."""
        (_, failing), (mending, _) = self.chain
        return np.asarray(np.array([mending, failing]) / (mending + failing))

    @property
    def share(self) -> float:
        """The share of the steps that is lost."""
        return max(self.chance, 1 - float(self.pattern.mean()))

    @property
    def words(self) -> str:
        """A phrase for the description of a link; empty if there is nothing to say."""
        return ""

    def bits(self, left: Floats) -> float:
        """The link's worth in bits a step, if each packet of a period leaves this of a variance."""
        return -float(np.log2(self.chance + (1 - self.chance) * left).mean()) / 2

    def draw(self, rng: np.random.Generator, runs: int, steps: int) -> Flags:
        """Whether each step of each run gets through."""
        delivered = np.tile(repeated(self.pattern, steps), (runs, 1))
        return delivered & (rng.random((runs, steps)) >= self.chance) if self.chance else delivered
