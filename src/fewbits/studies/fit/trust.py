"""The reasons not to trust a fitted model."""

import math
from collections.abc import Iterator

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.studies.fit.direction import is_mere_feedback
from fewbits.studies.fit.identification import Model, central, fades, radius, refitted

#: A gain, or a pole's rate, is open if its range reaches further from it than this share.
_OPEN_GAIN, _OPEN_RATE = 0.35, 0.6

#: Two fits disagree if they differ by this share of the larger, and by this many ranges' reaches.
_APART, _REACHES = 0.3, 2

#: The least that the inputs should explain, where the errors are white and where they are not.
_EXPLAINED = {True: 0.2, False: 0.6}

#: A pole is as good as an integrator if it is surely so slow that the log spans no more than this
#: many time constants. Gains are then compared at a frequency of so many radians over the log.
_SLOW, _ABOVE_SLOW = 15, 50

#: A log that spans so little of a time constant cannot show it.
_FROZEN = 0.1


def may_integrate(model: Model, steps: int) -> bool:
    """Whether the log cannot tell the largest pole from 1, and yet shows it to be very near."""
    if model.method != "likelihood" and fades(model.a, steps):
        return False
    poles, (low, high) = np.linalg.eigvals(model.a), model.radius_range()
    distance = abs(poles[np.abs(poles).argmax()] - 1)
    # Near 1 the estimate is biased towards stability, so the usual range would reject too often.
    near = distance < max(high - low, _FROZEN / steps)
    return bool(near and max(distance, 1 - low, high - 1) < _SLOW / steps)


def gain(a: Floats, b: Floats, frequency: float = 0.0) -> Floats:
    """The output's response to each input, at so many radians a step; complex, unless at 0."""
    z = np.exp(1j * frequency) if frequency else 1.0
    return np.asarray(np.linalg.solve(z * np.eye(a.shape[-1]) - a, b)[..., 0, :])


def doubts(model: Model, u: Floats, y: Floats) -> Iterator[str]:
    """Each reason as a sentence, with its cure. There are none for a sound fit."""
    if any(is_mere_feedback(column, y) for column in u.T):
        yield (
            "The input follows from the output, as under feedback, so the plant cannot be told "
            "from its controller. Add steps or a random signal to the input."
        )
    frequency = min(_ABOVE_SLOW / len(y), 0.5) if may_integrate(model, len(y)) else 0.0
    gains = _Gains(u.std(axis=0), frequency)
    source = model.richer if model.richer and model.method == "reduction" else model
    yield from _uncertainty(source, gains, len(model.a))
    if model.explained < _EXPLAINED[model.white] and not frequency:
        yield (
            f"The input explains only {max(model.explained, 0):.0%} of the output's variance. "
            "Check the columns, move the input further, or try a higher --order."
        )
    if richer := model.richer:
        order = len(richer.a)
        if radius(model.a) < 1 and richer.radius_range()[0] > 1 + 1 / len(y):
            yield (
                f"A model of order {order} finds an unstable pole of size "
                f"{radius(richer.a):.4g}, which this one lacks. Use --order {order}."
            )
        elif (widest := gains.where_furthest(model, richer)).disagree(
            model, richer, widest.reach(richer)
        ):
            share = widest.apart(model, richer) / max(widest.size(model), widest.size(richer))
            yield (
                f"A model of order {order} differs by {share:.0%}: it has {widest.name} "
                f"{widest.shown(richer)}, and this one {widest.shown(model)}. Try --order {order}."
            )
    half = len(y) // 2
    first, second = refitted(model, u[:half], y[:half]), refitted(model, u[half:], y[half:])
    if (
        first
        and second
        and gains.disagree(first, second, math.hypot(gains.reach(first), gains.reach(second)))
    ):
        yield (
            f"The halves of the log disagree: {gains.name} {gains.shown(first)} in the first, "
            f"and {gains.shown(second)} in the second. The plant is not linear, or it "
            "changed. Fit a log that stays near the operating point."
        )


def _uncertainty(model: Model, gains: "_Gains", order: int) -> Iterator[str]:
    cure = "Give a longer log, with more and larger steps in the input"
    cure += ", or a lower --order." if order > 1 else "."
    size, (low, high) = float(radius(model.a)), model.radius_range()
    if max(high - size, size - low) > _OPEN_RATE * abs(1 - size) and not gains.frequency:
        which = "whether the plant is stable" if low < 1 < high else "how fast the plant is"
        yield (
            f"The log leaves open {which}: the largest pole's size is anywhere from "
            f"{max(low, 0):.5g} to {high:.5g}. {cure}"
        )
    elif (share := gains.reach(model) / (gains.size(model) + 1e-300)) > _OPEN_GAIN:
        yield f"The log leaves {gains.name} {gains.shown(model)} open by {share:.0%}. {cure}"


class _Gains:
    """Compares the gains of models at one frequency, with each input weighed by its deviation."""

    def __init__(self, weights: Floats, frequency: float) -> None:
        self.weights, self.frequency = weights, frequency
        period = f"a gain, at a period of {2 * math.pi / (frequency or 1):.0f} steps, of"
        self.name = period if frequency else "a steady gain of"

    def _of(self, a: Floats, b: Floats) -> Floats:
        return gain(a, b, self.frequency) * self.weights

    def size(self, model: Model) -> float:
        return float(np.linalg.norm(self._of(model.a, model.b)))

    def reach(self, model: Model) -> float:
        """How far from the fitted gains their range reaches."""
        errors = np.linalg.norm(self._of(*model.draws()) - self._of(model.a, model.b), axis=1)
        return float(central(errors)[1])

    def apart(self, one: Model, other: Model) -> float:
        return float(np.linalg.norm(self._of(one.a, one.b) - self._of(other.a, other.b)))

    def disagree(self, one: Model, other: Model, reach: float) -> bool:
        larger = max(self.size(one), self.size(other))
        return self.apart(one, other) > max(_APART * larger, _REACHES * reach)

    def where_furthest(self, one: Model, other: Model) -> "_Gains":
        """The comparison, here or at the pace of a pole, at which two models differ most.

        A difference that is small beside the gain here does not count.
        """
        paces = np.abs(np.log(np.linalg.eigvals(other.a) + 1e-300j)).clip(self.frequency, math.pi)
        others = [_Gains(self.weights, float(pace)) for pace in paces]
        others = [at for at in others if at.apart(one, other) > _APART * self.size(one)]
        return max([self, *others], key=lambda at: at.apart(one, other))

    def shown(self, model: Model) -> str:
        values = gain(model.a, model.b, self.frequency)
        return ", ".join(f"{x:.3g}" for x in (np.abs(values) if self.frequency else values))
