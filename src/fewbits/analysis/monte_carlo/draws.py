"""The random parts of a simulation: the first state, the noise and the losses."""

from typing import Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import is_list
from fewbits.base.errors import FewbitsError
from fewbits.coders.runner import Record
from fewbits.densities.laws import Law, as_law
from fewbits.model.gaussian import as_gaussian
from fewbits.model.loop import Loop
from fewbits.model.system import System


def as_samples(noise: Any) -> Floats:
    """Noise that a caller has given as numbers."""
    try:
        samples = np.asarray(noise, float)
    except (TypeError, ValueError):
        samples = np.array([np.nan])
    if not np.isfinite(samples).all():
        raise FewbitsError("noise holds something other than finite numbers. Give only those.")
    return samples


def true_noise(plant: System, noise: Any, runs: int, steps: int) -> Any:
    """What a caller has given as the noise: a law, or samples laid out as a record's states."""
    states = plant.sizes[0]
    if not is_list(noise):
        try:  # A scalar law holds for each component of a vector plant.
            return as_law("noise", noise)
        except FewbitsError:
            if plant.scalar:
                raise
            return as_gaussian("noise", noise, states, "state")
    samples, one = as_samples(noise), (steps,) if plant.scalar else (states, steps)
    if samples.shape not in (one, (1, *one), (runs, *one)):
        raise FewbitsError(
            f"noise has shape {samples.shape}. Give one number for each step: shape {one} or "
            f"{(runs, *one)}."
        )
    return np.moveaxis(np.broadcast_to(samples, (runs, *one)), -1, 1)


def _fill(target: Floats, law: Any, rng: np.random.Generator) -> None:
    count = target.size if isinstance(law, Law) else target.size // target.shape[-1]
    target[...] = law.draw(rng, count).reshape(target.shape)


def draw(loop: Loop, noise: Any, record: Record, key: tuple[int, ...], losses: bool) -> None:
    """Put the first states, the noise and any `losses` of some runs where `run` expects them."""

    def stream(index: int) -> np.random.Generator:
        """One for each, so that designs that differ in one still meet the same others."""
        return np.random.default_rng(np.random.SeedSequence(key, spawn_key=(index,)))

    if isinstance(noise, np.ndarray):
        record.states[:] = noise
    else:
        _fill(record.states[:, 0], loop.plant.first, stream(0))
        if noise is not None:
            _fill(record.states[:, 1:], noise, stream(1))
    if losses and loop.link.losses.share:
        record.delivered[:] = loop.link.losses.draw(stream(2), *record.delivered.shape)
    if loop.plant.sensor_noise:
        _fill(record.sensor_noise, loop.plant.sensor_noise, stream(3))
