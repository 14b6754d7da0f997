"""The system to be controlled."""

from dataclasses import KW_ONLY, dataclass

from fewbits.base.checks import real
from fewbits.base.errors import FewbitsError, warn
from fewbits.densities.laws import Law, LawLike, as_law
from fewbits.model.part import Part


@dataclass(frozen=True)
class Plant(Part):
    """The plant x' = a x + b u + w.

    Args:
        a: Any real number.
        b: Any real number.
        noise: The law of w, in any form that `lloyd_max` takes. A density function with its
            support is ``{"pdf": f, "support": (lo, hi)}``, or likewise with ``"logpdf"``. Leave
            it out for the regulator, in which only the first state is random.
        initial: The law of x at step 1. The default is that of the noise.
    """

    a: float
    b: float = 1.0
    _: KW_ONLY
    noise: LawLike = None
    initial: LawLike = None

    def __post_init__(self) -> None:
        self._set(a=real("plant.a", self.a), b=real("plant.b", self.b))
        if self.noise is None and self.initial is None:
            raise FewbitsError(
                "plant.noise and plant.initial are both missing, so nothing is random and there is "
                'nothing to send. Give one, such as noise = { law = "normal", std = 1.0 }.'
            )
        self._set(
            noise=_law("plant.noise", self.noise), initial=_law("plant.initial", self.initial)
        )

    @property
    def _first(self) -> Law:
        """The law of the first state."""
        law: Law = self.initial or self.noise
        return law

    @property
    def _drift(self) -> float:
        """The mean of the noise."""
        return float(self.noise.mean) if self.noise else 0.0

    @property
    def _spread(self) -> float:
        """The deviation of the noise."""
        return float(self.noise.std) if self.noise else 0.0


def _law(name: str, given: LawLike) -> Law | None:
    if given is None:
        return None
    law = as_law(name, given)
    if not law.shape.log_concave and law is not given:
        warn(f"{name} is not log-concave, so each step's quantizer may be only a local optimum.")
    return law
