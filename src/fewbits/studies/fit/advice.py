"""What a fit's own doubts mean for the design: a gentler weight, and further plants to hold."""

import numpy as np
from scipy.linalg import block_diag

from fewbits.base.arrays import Floats
from fewbits.studies.fit.identification import CONFIDENCE, Model, radius

#: The loop is to be this many times slower than a lag that the model leaves out.
_SLOWER = 2.0

#: A coder that assumes a pole which is this much too small starts to pay for it.
_MATTERS = 0.02


def least_weight(model: Model) -> float:
    """The r, for q = 1, under which a first-order loop would outrun the lag that it leaves out."""
    if model.richer is None or len(model.a) > 1 or not 0 < (a := model.a.item()) < 1:
        return 0.0
    lag = float(np.abs(np.linalg.eigvals(model.richer.a)).min())
    # The Riccati equation, solved for the weight that gives this pole.
    pole = min(lag ** (1 / _SLOWER), a**_SLOWER)
    return float((model.b**2).sum() * pole / ((a - pole) * (1 - a * pole)))


def further_plants(models: list[Model]) -> list[tuple[Floats, Floats]]:
    """a and b at both ends of the range of an unstable pole, if the log leaves that wide open."""
    ranges = [model.radius_range() for model in models]
    if not any(
        high > max(1.0, radius(model.a) + _MATTERS)
        for model, (_, high) in zip(models, ranges, strict=True)
    ):
        return []
    plants = []
    for share in ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2):
        draws = [model.draws() for model in models]
        picks = [np.argsort(radius(a))[int(share * len(a))] for a, _ in draws]
        a, b = ([draw[k][pick] for draw, pick in zip(draws, picks, strict=True)] for k in (0, 1))
        plants.append((block_diag(*a), np.vstack(b)))
    return plants
