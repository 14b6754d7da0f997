"""A plant, in the form that the computations use."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.jit.linear import Value
from fewbits.model.plant import Plant, limits_of


@dataclass(frozen=True, eq=False)
class System:
    """The numbers of a `Plant`, and what follows from them."""

    keys: Plant
    a: Value
    b: Value
    c: Value
    noise: Any
    first: Any
    """The law of the first state."""
    sensor_noise: Any
    dt: float | None
    limits: tuple[Floats, Floats]
    """The lowest and the highest action at each input."""

    @classmethod
    def of(cls, plant: Plant) -> Self:
        """The system that a plant states."""
        laws = plant.noise, plant.initial or plant.noise, plant.sensor_noise
        return cls(plant, plant.a, plant.b, plant.c, *laws, plant.dt, limits_of(plant))

    @property
    def scalar(self) -> bool:
        """Whether it has one state, one input and one output."""
        return isinstance(self.a, float)

    def value(self, values: Floats) -> Value:
        """An array in the form that this plant's own numbers have."""
        return values.item() if self.scalar else values

    @property
    def matrices(self) -> tuple[Floats, Floats, Floats]:
        """a, b and c, as matrices even for a scalar plant."""
        return np.atleast_2d(self.a), np.atleast_2d(self.b), np.atleast_2d(self.c)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of states, inputs and outputs."""
        _, b, c = self.matrices
        return len(b), b.shape[1], len(c)

    @property
    def limited(self) -> bool:
        """Whether any action has a limit."""
        return bool(np.isfinite(self.limits).any())

    @cached_property
    def growth(self) -> Floats:
        """The magnitudes of the poles, from the largest."""
        return np.sort(np.abs(np.linalg.eigvals(self.matrices[0])))[::-1]

    @property
    def drift(self) -> Value:
        """The mean of the noise."""
        return self.noise.mean if self.noise else self.value(np.zeros(self.sizes[0]))

    @property
    def spread(self) -> float:
        """The deviation of a scalar plant's noise."""
        return float(self.noise.std) if self.noise else 0.0
