"""The ways in which a link loses packets, one to a file."""

from fewbits.model.losses.base import Losses
from fewbits.model.losses.bursty import Bursty
from fewbits.model.losses.independent import Independent
from fewbits.model.losses.replayed import Replayed

#: A link has the first of these whose key it gives.
KINDS: tuple[type[Losses], ...] = (Replayed, Bursty, Independent)


def losses_of(link: object) -> Losses:
    """Those that the keys of a `Link` state."""
    return next(kind for kind in KINDS if getattr(link, kind.key) is not None)(link)
