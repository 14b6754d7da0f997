"""The coder that a device runs, and its state as bytes."""

import hashlib
from typing import Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.coders.integral import SHARED_FIELDS
from fewbits.coders.setpoints import aimed, with_own_action
from fewbits.coders.step import step
from fewbits.coders.symbols import FROM_ERROR, NO_SYMBOL
from fewbits.coders.table import machine
from fewbits.coders.table.arithmetic import LIMIT
from fewbits.coders.vector import coder as vector
from fewbits.coders.vector import turns
from fewbits.coders.vector.shock import Shock
from fewbits.designs.blueprint import Blueprint
from fewbits.jit.linear import Value, clipped

_MOST_SCALE = machine.MOST_GAIN << machine.GAIN_PLACES

#: A table's snapshot: each field's bytes, what is added to it, and the most that it can then be.
_FIELDS = {
    "prediction": (8, LIMIT, 2 * LIMIT),
    "action": (8, LIMIT, 2 * LIMIT),
    "noise_scale": (3, _MOST_SCALE, 2 * _MOST_SCALE),
    "zoom": (2, 0, machine.MOST_EXPONENT),
    "row": (1, 0, 255),
    "side": (1, 1, 2),
    "evidence": (1, 0, machine.ALARM),
    "alarm": (1, 0, machine.ALARM),
}

#: The sixteenths of its missed actions that a controller makes up for. The sensor has seen their
#: absence and corrects some of it too, so making up for all would overshoot.
MADE_UP = 6

#: With |a| below this, the plant forgets a missed action by itself.
_LASTING = 0.75

#: Every number of a vector snapshot is within this.
VECTOR_LIMIT = 1e100


class Device:
    """The steps of a deployed design, as functions of a state."""

    _fingerprint: int | None = None

    def __init__(self, design: Blueprint) -> None:
        design = design.deployed
        self.agreed: Any = design.start[0]
        self.first: Any = design.start[1]
        a = design.plant.a if design.plant.scalar and design.link.send_rate is None else 0.0
        self.carry = int(np.sign(a)) * (abs(a) > _LASTING)
        """The sign with which a missed action is still owed a step later; 0 if it is not."""
        self._fingerprint = design.fingerprint
        self._dt = design.plant.dt or 0.0
        self.table = isinstance(self.agreed, machine.Machine)
        self.turns = isinstance(getattr(self.agreed, "rules", None), turns.Rules)
        self.levels = int(design.link.schedule[0])
        self.triggered = design.link.send_rate is not None
        self.blank: Value = getattr(self.agreed, "bias", 0.0)
        self.advanced(self.first, 0)  # Kernels are loaded now, and not in the first live step.
        self.snapshot_bytes = len(self.saved(self.first))

    @property
    def fingerprint(self) -> int:
        """A number that differs between designs. Reals count to six digits, as machines vary."""
        if self._fingerprint is not None:
            return self._fingerprint
        digest = hashlib.blake2s(digest_size=8)

        def add(part: Any) -> None:
            if isinstance(part, vector.Rules) and not part.heavy_tails:
                # Earlier releases lack the last field or two, and any that is None.
                part = part[:-1] if part.focus else part[:-2]
            if isinstance(part, tuple):
                for item in (item for item in part if item is not None):
                    add(item)
                return
            numbers = np.nan_to_num(np.array(part, float), posinf=0.0, neginf=0.0)
            if np.asarray(part).dtype.kind == "f":
                exponent = np.frexp(1.0001 * np.abs(numbers).max(initial=0))[1]
                numbers = np.append(np.rint(np.ldexp(numbers, 20 - exponent)), exponent)
            digest.update(numbers.astype("<i8").tobytes())

        add(self._dt)
        add(self.agreed if self.table else self.agreed._replace(filter_gains=0))
        return int.from_bytes(digest.digest(), "little")

    def sent(self, state: Any, y: Value) -> tuple[int, Any]:
        """The symbol for a measurement, and the state once it has arrived."""
        return step(self.agreed, state, self.levels, FROM_ERROR, y)

    def advanced(self, state: Any, symbol: int) -> Any:
        """The state after a symbol. Without an event trigger, `NO_SYMBOL` is a loss."""
        levels = self.levels if self.triggered or symbol != NO_SYMBOL else 1
        return step(self.agreed, state, levels, symbol, self.blank)[1]

    def owing(self, owed: int, state: Any) -> int:
        """A sum of actions in the table's units, with this state's, a step later."""
        return self.carry and self.carry * (owed + round(state.action / self.agreed.u_unit))

    def mended(self, state: Any, owed: int) -> Any:
        """A state whose action makes up for some that were missed."""
        if not owed:
            return state
        share = abs(owed) * MADE_UP // 16 * (1 if owed > 0 else -1)
        action = round(state.action / self.agreed.u_unit) + share
        action = min(max(action, self.agreed.lowest), self.agreed.highest)
        return state._replace(action=action * self.agreed.u_unit)

    def is_alarmed(self, state: Any) -> bool:
        """Whether the plant is far from where it should be."""
        if self.table:
            return bool(state.zoom > 0 or (self.agreed.guarded and state.evidence >= state.alarm))
        if not self.agreed.rules.guarded:
            return False
        if self.turns:
            return bool(state.belief.parts[turns.ODDS].min() < turns.UNLIKELY)
        return bool(state.belief.shock.odds > state.belief.shock.alarm)

    def shared(self, state: Any) -> Floats:
        """What both ends know of a vector state, in the order of the C runtime."""
        if self.turns:
            (cov, far_cov, leans, debt), far, odds, alarm = (
                state.belief,
                0 * self.first.seen,
                1.0,
                1.0,
            )
        else:
            cov, leans, (far, far_cov, odds, alarm), debt = state.belief
        parts = (
            state.action,
            state.prediction,
            far,
            [odds, alarm, debt, state.noise_scale],
            cov,
            far_cov,
            leans,
        )
        return np.concatenate([np.ravel(part) for part in parts])

    def saved(self, state: Any) -> bytes:
        """All that a controller needs to take over."""
        memory = (state.memory or ())[:SHARED_FIELDS]
        if not self.table:
            numbers = np.concatenate([self.shared(state), *map(np.ravel, memory)])
            numbers = np.nan_to_num(numbers).clip(-VECTOR_LIMIT, VECTOR_LIMIT)
            return bytes(numbers.astype("<f8"))
        values = state._asdict() | {"action": round(state.action / self.agreed.u_unit)}
        return b"".join(
            (values[name] + offset).to_bytes(size, "little")
            for name, (size, offset, _) in _FIELDS.items()
        ) + b"".join((value + LIMIT).to_bytes(8, "little") for value in memory)

    def loaded(self, data: bytes, steps: int, own: Any) -> Any:
        """The inverse of `saved`; None if no end could have been in that state.

        The setpoint and the load stay those of the state `own`.
        """
        if len(data) != self.snapshot_bytes:
            return None
        shared = (own.memory or ())[:SHARED_FIELDS]
        sizes = [np.size(part) for part in shared]
        data, rest = data[: len(data) - 8 * sum(sizes)], data[len(data) - 8 * sum(sizes) :]
        state = self._loaded_table(data, steps) if self.table else self._loaded_vector(data, steps)
        if not (state and shared):
            return state
        if self.table:
            parts: list[Any] = [value - LIMIT for value in np.frombuffer(rest, "<u8").tolist()]
        else:
            parts = np.split(np.frombuffer(rest, "<f8").astype(float), np.cumsum(sizes)[:-1])
            parts = [
                x if np.ndim(like) else x.item() for x, like in zip(parts, shared, strict=True)
            ]
        if not all(np.all(abs(part) <= (LIMIT if self.table else VECTOR_LIMIT)) for part in parts):
            return None
        memory = own.memory._make([*parts, *own.memory[SHARED_FIELDS:]])
        return with_own_action(self.agreed, state._replace(memory=memory))

    def aimed(self, state: Any, setpoint: Any) -> Any:
        """The state with a new setpoint."""
        self.agreed, state = aimed(self.agreed, state, setpoint)
        return with_own_action(self.agreed, state)

    def _loaded_table(self, data: bytes, steps: int) -> Any:
        values, agreed = {}, self.agreed
        for name, (size, offset, most) in _FIELDS.items():
            values[name], data = int.from_bytes(data[:size], "little") - offset, data[size:]
            if values[name] + offset > most:
                return None
        action = min(max(values["action"], agreed.lowest), agreed.highest) * agreed.u_unit
        return (
            self.first._replace(**values | {"action": action, "steps": steps})
            if values["row"] < len(agreed.entries)
            else None
        )

    def _loaded_vector(self, data: bytes, steps: int) -> Any:
        numbers, (n, m) = np.frombuffer(data, "<f8").astype(float), self.agreed.b.shape
        action, prediction, far, rest, cov, far_cov, leans = np.split(
            numbers, np.cumsum([m, n, n, 4, n * n, n * n])
        )
        odds, alarm, debt, noise_scale = rest.tolist()
        if not ((np.abs(numbers) <= VECTOR_LIMIT).all() and min(odds, alarm, noise_scale) > 0):
            return None
        cov, far_cov, leans = (part.reshape(-1, n) for part in (cov, far_cov, leans))
        belief = (
            turns.Belief(cov, far_cov, leans, debt)
            if self.turns
            else vector.Belief(cov, leans, Shock(far, far_cov, odds, alarm), debt)
        )
        action = clipped(action, self.agreed.lowest, self.agreed.highest)
        return self.first._replace(
            steps=steps,
            belief=belief,
            prediction=prediction,
            action=action,
            noise_scale=noise_scale,
        )
