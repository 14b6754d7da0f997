"""Algorithm 4: greedy event-triggered control, with packets of one bit."""

from fewbits.algorithms.constrained_quantizer import constrained_quantizer
from fewbits.algorithms.greedy_control import GreedyControl
from fewbits.algorithms.grid import Density
from fewbits.algorithms.lloyd_max import cell_of
from fewbits.base.arrays import Floats


class EventTriggeredControl(GreedyControl):
    """Algorithm 2 with the quantizer of Algorithm 3. The symbol None is silence."""

    def __init__(self, a: float, noise: Density, gains: Floats, send_rate: float) -> None:
        self.silence = 1 - send_rate
        super().__init__(a, noise, gains, levels=3)

    def quantizer(self) -> Floats:
        """The partition for this step's prior. `symbols` has what is sent for each cell."""
        partition, silent = constrained_quantizer(self.prior, self.silence)
        self.symbols: list[int | None] = [0, 1]
        self.symbols.insert(silent, None)
        return partition

    def encode(self, x: float) -> int | None:
        """The bit for the state, or None."""
        return self.symbols[cell_of(self.partition, x)]

    def act(self, symbol: int | None) -> float:
        """The action for a bit or for silence, which tells a cell just as well."""
        return super().act(self.symbols.index(symbol))
