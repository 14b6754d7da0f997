"""The quantizer behind an event trigger."""

from dataclasses import dataclass

from fewbits.base.checks import real, whole
from fewbits.base.errors import ConvergenceError
from fewbits.base.limits import MAX_BITS, MIN_SEND_RATE
from fewbits.densities.laws import LawLike, as_law
from fewbits.quantizers.quantizer import Quantizer, quantizer_of
from fewbits.quantizers.silent_cells import compiled_silent_cells
from fewbits.quantizers.starts import warn_if_local

#: The parts of the search for a law that may have several optima.
_BRACKETS = 57


@dataclass(frozen=True, eq=False)
class SilentQuantizer(Quantizer):
    """A quantizer with one cell for which nothing is sent. See `silent_quantizer`.

    Examples:
        >>> q = silent_quantizer("normal", silence=0.9)
        >>> q.digitize(1.0) == q.silent_cell, q.digitize(2.0) == q.silent_cell
        (True, False)
    """

    silent_cell: int
    """The index of that cell."""


def silent_quantizer(
    law: LawLike,
    silence: float,
    *,
    bits: int = 1,
    support: tuple[float, float] | None = None,
    log: bool = False,
) -> SilentQuantizer:
    """Design the 2^bits + 1 cells of least squared error of which one is likely enough.

    It minimises E (X - Q(X))² subject to P(X in the silent cell) ≥ silence.

    Args:
        law: As for `lloyd_max`, like `support` and `log`.
        silence: The least probability of the silent cell, from 0 to 0.999999.
        bits: The size of a packet.

    Returns:
        The quantizer. Of equally good ones, that with the silent cell nearest the middle.

    Raises:
        FewbitsError: If an argument is out of range, or the law has no density or no variance.
        ConvergenceError: If the search does not converge.

    Warns:
        FewbitsWarning: If the law is not log-concave, so that the optimum may be a local one.

    Examples:
        >>> q = silent_quantizer("normal", silence=0.9)
        >>> q.silent_cell, q.probabilities.round(6).tolist()
        (1, [0.05, 0.9, 0.05])
    """
    silence = real("silence", silence, 0, 1 - MIN_SEND_RATE)
    count = 2 ** whole("bits", bits, 1, MAX_BITS) + 1
    source = as_law("law", law, support, log)
    brackets = 1 if source.shape.log_concave else _BRACKETS
    cells, silent, converged = compiled_silent_cells(source.shape.fine, count, silence, brackets)
    if not converged:
        raise ConvergenceError(
            f"the design with a silence of {silence:g} did not converge for this law. Use fewer "
            "bits or less silence, or truncate its tails."
        )
    warn_if_local(source.shape)
    return SilentQuantizer(**vars(quantizer_of(source, cells)), silent_cell=silent)
