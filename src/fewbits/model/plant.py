"""The system to be controlled."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import array, flag, is_number, real, vector
from fewbits.base.errors import FewbitsError, warn
from fewbits.base.limits import MAX_MAGNITUDE
from fewbits.densities.laws import LawLike
from fewbits.jit.linear import Value
from fewbits.model import linear_systems
from fewbits.model.gaussian import as_gaussian, as_scalar_law, require_normal
from fewbits.model.part import Part

_LAWS = ("noise", "initial", "sensor_noise")


@dataclass(frozen=True, eq=False)
class Plant(Part):
    """The plant x' = a x + b u + w, measured as y = c x + v.

    Once made, it holds the discrete model: floats if it has one state, one input and one output,
    and arrays otherwise.

    Args:
        a: A number, or a square matrix as a list of rows.
        b: A number, or a matrix with a column for each input.
        noise: The law of w at each sample, in any form that `lloyd_max` takes. A density function
            with its support is ``{"pdf": f, "support": (lo, hi)}``, or likewise with ``"logpdf"``.
            For a vector plant it is normal, with a ``"std"`` for each state or a ``"cov"``. Leave
            it out for the regulator, in which only the first state is random.
        initial: The law of x at step 1. The default is that of the noise.
        c: A number, or a matrix with a row for each output. The default measures every state.
        sensor_noise: The law of v. With it, all the laws must be normal.
        dt: The time between samples.
        continuous: Whether a and b are those of dx/dt = a x + b u, to be sampled at `dt`.
        u_min: The lowest action: a number, or one for each input.
        u_max: The highest action, likewise.

    Raises:
        FewbitsError: If a value is out of range, or the shapes do not fit.

    Examples:
        >>> round(Plant(a=-1, b=1, continuous=True, dt=0.1, noise="normal").a, 6)
        0.904837
    """

    a: Value
    b: Value = 1.0
    _: KW_ONLY
    noise: LawLike = None
    initial: LawLike = None
    c: Value = 1.0
    sensor_noise: LawLike = None
    dt: float | None = None
    continuous: bool = False
    u_min: Value = None
    u_max: Value = None

    def __post_init__(self) -> None:
        a, b, c = _shaped(self.a, self.b, 1.0 if self.c is None else self.c)
        continuous = flag("plant.continuous", self.continuous)
        if continuous and not self.dt:
            raise FewbitsError(
                "the model is continuous, but plant.dt is missing. Give the time between samples, "
                "such as dt = 0.02."
            )
        if self.dt is not None:
            self._set(dt=real("plant.dt", self.dt, 1 / MAX_MAGNITUDE))
        if continuous:
            a, b = (array("plant.a", part) for part in linear_systems.sampled(a, b, self.dt or 0.0))
        scalar = b.size == c.size == 1
        parts = {"a": a, "b": b, "c": c}
        self._set(**{k: v.item() if scalar else v for k, v in parts.items()}, continuous=False)
        self._read_laws()
        self._read_limits()

    @classmethod
    def from_control(cls, system: Any, *, dt: float | None = None, **keys: Any) -> Self:
        """The plant of a python-control state-space model or transfer function.

        A continuous model needs `dt`. The other keywords are those of `Plant`. The states of a
        transfer function, to which `noise` and the cost refer, are those of ``control.ss``.
        """
        a, b, c = linear_systems.matrices_of(system)
        own = getattr(system, "dt", 0)
        if taken := {"a", "b", "c", "continuous"} & set(keys):
            raise FewbitsError(f"{taken.pop()} comes from the model. Leave it out.")
        if own is None:
            raise FewbitsError(
                "the model's dt is None. Make it 0 if continuous, or else the period."
            )
        if own and own is not True:
            if dt is not None and not math.isclose(real("dt", dt), own):
                raise FewbitsError(f"dt = {dt}, but the model is sampled at {own}. Leave dt out.")
            dt = own
        return cls(a, b, c=c, dt=dt, continuous=not own, **keys)

    def _read_laws(self) -> None:
        if self.noise is None and self.initial is None:
            raise FewbitsError(
                "plant.noise and plant.initial are both missing, so nothing is random and there is "
                'nothing to send. Give one, such as noise = { law = "normal", std = 1.0 }.'
            )
        states, _, outputs = self._sizes
        blur = self.sensor_noise
        if (
            isinstance(blur, dict)
            and is_number(blur.get("std"))
            and blur["std"] == 0
            and "mean" not in blur
        ):
            self._set(sensor_noise=None)
        for key in _LAWS:
            name, given = f"plant.{key}", getattr(self, key)
            if given is not None and not self._scalar:
                size = (outputs, "output") if key == "sensor_noise" else (states, "state")
                self._set(**{key: as_gaussian(name, given, *size)})
            elif given is not None:
                self._set(**{key: (law := as_scalar_law(name, given))})
                if self.sensor_noise is not None:
                    require_normal(name, law, "sensor noise")
                if not law.shape.log_concave and law is not given:
                    warn(
                        f"{name} is not log-concave, so each quantizer may be only a local optimum."
                    )

    def _read_limits(self) -> None:
        for key in ("u_min", "u_max"):
            if (given := getattr(self, key)) is not None:
                limit = vector(f"plant.{key}", given, self._sizes[1], "input", math.inf)
                self._set(**{key: self._value(array(key, limit, math.inf))})
        if not np.all(np.less(*limits_of(self))):
            raise FewbitsError("plant.u_min is not below plant.u_max. Give a range of actions.")

    @property
    def _scalar(self) -> bool:
        return isinstance(self.a, float)

    def _value(self, values: Floats) -> Value:
        """An array in the form that this plant's own numbers have."""
        return values.item() if self._scalar else values

    @property
    def _sizes(self) -> tuple[int, int, int]:
        """The numbers of states, inputs and outputs."""
        states, inputs = np.atleast_2d(self.b).shape
        return states, inputs, len(np.atleast_2d(self.c))


def limits_of(plant: Plant) -> tuple[Floats, Floats]:
    """The lowest and the highest action at each input."""
    inputs = np.atleast_2d(plant.b).shape[1]
    lowest = np.full(inputs, -np.inf if plant.u_min is None else plant.u_min)
    return lowest, np.full(inputs, np.inf if plant.u_max is None else plant.u_max)


def _shaped(a: Any, b: Any, c: Any) -> tuple[Floats, Floats, Floats]:
    """Matrices that fit. A number is that on the diagonal; a flat b is a column, a flat c a row."""
    a, b, c = np.atleast_2d(array("plant.a", a)), array("plant.b", b), array("plant.c", c)
    if a.shape[0] != a.shape[1]:
        raise FewbitsError(f"plant.a has shape {a.shape}. Give a number, or a square matrix.")
    b, c = (part * np.eye(len(a)) if part.ndim == 0 else part for part in (b, c))
    b, c = b.reshape(len(b), -1), np.atleast_2d(c)
    for name, count, lines in (("b", len(b), "row"), ("c", c.shape[1], "column")):
        if count != len(a):
            raise FewbitsError(
                f"plant.{name} has {count} {lines}{'s' * (count > 1)}, but plant.a is {len(a)} × "
                f"{len(a)}. Give {name} one {lines} for each state."
            )
    return a, array("plant.b", b), array("plant.c", c)
