"""Measure a deployed coder's state against what is usual for its design.

A key frame holds the action u and the prediction A x̂ + B u + drift, but not the estimate x̂. So all
here works with the *free response* A x̂. An LQR gain has the form K = L A, so the free response
also gives the feedback K x̂, and with u the offset that the sensor steers by: its setpoint.

Under integral action, the prediction rests on the action and the bias of the ends' shared model.
The distance from the setpoint is taken by those. The innovation is still taken by the controller's
own action and the stated model, so it includes the load, and shows an actuator that is dead.

`fewbits_table_gauge.h` gives the same bits as `TableGauge`, and `fewbits_vector_gauge.h` follows
`VectorGauge`. `calibration` finds their numbers.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.coders.table import machine
from fewbits.coders.table.arithmetic import LIMIT, product, saturated
from fewbits.coders.table.integral import FRACTION, whole
from fewbits.deploy.live.watchdog import MOST_SIZE, USUAL, Sight

#: The units by which a table's action can differ through rounding: a half for each product.
TABLE_SLACK = 4

#: The share of its terms by which an action can differ, if the sensor computes in floats.
ROUNDING = 1e-5


class Setpoints(IntEnum):
    """How the sensor's setpoint compares with the controller's. A limit can hide a difference."""

    SAME, UNKNOWN, DIFFERENT = range(3)


def compared(
    own: Any, followed: Any, feedback: Any, action: Any, limits: Any, slack: Any, told: bool
) -> tuple[Any, Setpoints]:
    """For one input, the offset that explains the sensor's action, and whether that is our own.

    Where a limit lets both our own offset and the one that we have followed explain it, the one
    that we have followed stays, unless we were just `told` of a new setpoint.
    """
    own_fits, followed_fits = (
        abs(min(max(offset - feedback, limits[0]), limits[1]) - action) <= slack
        for offset in (own, followed)
    )
    free = limits[0] + slack < action < limits[1] - slack
    if own_fits and (free or told or followed == own or not followed_fits):
        return own, Setpoints.SAME if free else Setpoints.UNKNOWN
    return followed if followed_fits else action + feedback, Setpoints.DIFFERENT


class TableGauge(NamedTuple):
    """For the table coder, in its units."""

    usual_miss: int
    usual_innovation: int
    share: tuple[int, int]
    """L, as `product` takes it."""
    origin: int
    target: int
    """The free response at the design's setpoint."""
    rest: int
    """The free response at which the safe action leaves the plant."""
    spread: int
    """The size of the free response about that rest."""
    row: int
    zoom: int
    """With `row`, a belief of the steady state."""
    usual_distance: int
    """The size of the free response about the target, under control."""
    time_constant: int
    vague: bool
    """Whether the first belief is far wider than that of the steady state."""

    def _size(self, agreed: Any, state: Any, value: int, usual: int) -> int:
        exponent = max(state.noise_scale, 0) >> machine.GAIN_PLACES if agreed.adaptive else 0
        scale = machine.scaled(USUAL << machine.PLACES, exponent)
        return min(abs(value) * USUAL * USUAL // (usual * scale), MOST_SIZE)

    def _free(self, agreed: Any, state: Any) -> int:
        action = round(state.action / agreed.u_unit)
        return saturated(state.prediction - action - agreed.drift, -LIMIT, LIMIT)

    def reading(self, agreed: Any, y: Any) -> list[Any]:
        """Each output, as the coder takes it."""
        return [machine.in_units(agreed, y)]

    def miss(self, agreed: Any, state: Any, y: Any) -> int:
        """The size of a reading less its prediction."""
        miss = machine.in_units(agreed, y) - agreed.reference - state.prediction
        return self._size(agreed, state, miss, self.usual_miss)

    def restarted(self, agreed: Any, state: Any, y: Any, again: bool) -> Any:
        """A sensor's state that predicts this reading, with the belief of the steady state.

        If it is far off `again` a step after a restart, that is no kick but a lasting push, and
        integral action takes it for its bias.
        """
        prediction = saturated(machine.in_units(agreed, y) - agreed.reference, -LIMIT, LIMIT)
        if again and state.memory is not None:
            bias = state.memory.bias + (prediction - state.prediction << FRACTION)
            state = state._replace(
                memory=state.memory._replace(bias=saturated(bias, -LIMIT, LIMIT))
            )
        belief = {"row": self.row, "zoom": self.zoom, "side": 0, "evidence": 0}
        return state._replace(prediction=prediction, unsent=0, alarm=machine.ALARM, **belief)

    def target_at(self, agreed: Any, setpoint: Any) -> Any:
        """The free response at a setpoint."""
        x = machine.in_units(agreed, np.ravel(setpoint).item()) - self.origin
        return product(agreed.a, saturated(x, -LIMIT, LIMIT))

    def sight(self, agreed: Any, state: Any, predicted: Any, target: Any) -> Sight:
        """What a step shows, whose state had been `predicted` a step before."""
        free, memory = self._free(agreed, state), state.memory
        innovation = free - product(agreed.a, predicted)
        if memory is not None:
            shared = saturated(memory.wanted + whole(memory.lead), agreed.lowest, agreed.highest)
            free = state.prediction - shared - whole(memory.bias) - agreed.drift
        surprise, distance, to_rest = (
            self._size(agreed, state, each, self.usual_innovation)
            for each in (innovation, free - target, self.rest - target)
        )
        return Sight(surprise, distance, to_rest + self.spread)

    def following(self, agreed: Any, own: Any, state: Any, told: bool) -> tuple[Any, Setpoints]:
        """The agreement with the sensor's offset, and how that compares with the one in `own`."""
        free, action = self._free(agreed, state), round(state.action / agreed.u_unit)
        limits, slack = (agreed.lowest, agreed.highest), TABLE_SLACK + (abs(free) >> 24)
        offset, verdict = compared(
            own.offset, agreed.offset, product(self.share, free), action, limits, slack, told
        )
        return agreed._replace(offset=saturated(offset, -LIMIT, LIMIT)), verdict


class VectorGauge(NamedTuple):
    """For the coders of a vector plant. `TableGauge` explains the fields that both have."""

    per_miss: Floats
    """For each output, one over its usual miss."""
    weight: Floats
    """The quadratic form of the cost to go, scaled so that the usual innovation gives 1."""
    share: Floats
    slack: Floats
    """For each input, a difference in the action that is too small to matter."""
    inverse: Floats
    """The likeliest change of the state for a large miss."""
    aiming: Floats
    """The free response at a setpoint: a column an output, and a last for 1."""
    target: Floats
    rest: Floats
    spread: int
    settled: Any
    """A state whose belief is that of the steady state."""
    usual_distance: int
    time_constant: int
    vague: bool

    def _size(self, agreed: Any, state: Any, size: float) -> int:
        size *= USUAL / (max(state.noise_scale, 1.0) if agreed.adaptive else 1.0)
        return int(size) if size < MOST_SIZE else MOST_SIZE

    def _norm(self, agreed: Any, state: Any, x: Floats) -> int:
        return self._size(agreed, state, math.sqrt(abs(x @ self.weight @ x)))

    def _free(self, agreed: Any, state: Any) -> Any:
        return state.prediction - agreed.b @ state.action - agreed.drift

    def reading(self, agreed: Any, y: Any) -> list[Any]:
        """Each output, as the coder takes it."""
        return list(y.tolist())

    def miss(self, agreed: Any, state: Any, y: Any) -> int:
        """The size of a reading less its prediction, at the output where that is largest."""
        misses = (y - agreed.bias - agreed.c @ state.prediction) * self.per_miss
        return self._size(agreed, state, np.abs(misses).max())

    def restarted(self, agreed: Any, state: Any, y: Any, again: bool) -> Any:
        """A sensor's state that predicts this reading, with the belief of the steady state.

        The bias stays even if it is far off `again`: a wrong one along a direction that is seldom
        sent would take thousands of steps to unlearn.
        """
        change = self.inverse @ (y - agreed.bias - agreed.c @ state.prediction)
        return state._replace(
            prediction=state.prediction + change,
            unsent=np.zeros(len(change)),
            belief=self.settled.belief,
        )

    def target_at(self, agreed: Any, setpoint: Any) -> Any:
        """The free response at a setpoint, which names the outputs or the whole state."""
        values, outputs = np.ravel(setpoint), len(agreed.c)
        if len(values) not in (1, outputs):
            return agreed.a @ values
        return self.aiming @ np.append(np.resize(values, outputs), 1.0)

    def sight(self, agreed: Any, state: Any, predicted: Any, target: Any) -> Sight:
        """What a step shows, whose state had been `predicted` a step before."""
        free, memory = self._free(agreed, state), state.memory
        innovation = free - agreed.a @ predicted
        if memory is not None:
            shared = np.clip(memory.wanted + memory.lead, agreed.lowest, agreed.highest)
            free = state.prediction - agreed.b @ shared - memory.bias - agreed.drift
        surprise, distance, to_rest = (
            self._norm(agreed, state, each)
            for each in (innovation, free - target, self.rest - target)
        )
        return Sight(surprise, distance, to_rest + self.spread)

    def following(self, agreed: Any, own: Any, state: Any, told: bool) -> tuple[Any, Setpoints]:
        """The agreement with the sensor's offset, and how that compares with the one in `own`."""
        free = self._free(agreed, state)
        terms = np.abs(self.share) @ (np.abs(free) + np.abs(state.prediction))
        feedback, slack = self.share @ free, self.slack + ROUNDING * (terms + np.abs(state.action))
        found = [
            compared(
                own.offsets[0, k], agreed.offsets[0, k], feedback[k], action, limits, slack[k], told
            )
            for k, (action, *limits) in enumerate(
                zip(state.action, agreed.lowest, agreed.highest, strict=True)
            )
        ]
        offsets, verdicts = zip(*found, strict=True)
        return agreed._replace(offsets=np.array([offsets])), max(verdicts)


Gauge = TableGauge | VectorGauge
