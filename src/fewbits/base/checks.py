"""Checks of single arguments, with messages that name the argument and the cure."""

import difflib
import math
import numbers
import os
import reprlib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fewbits.base.errors import FewbitsError, UnknownKeyError
from fewbits.base.limits import MAX_MAGNITUDE, MAX_SEED, MAX_STATES, MAX_STEPS, MIN_TOLERANCE


def shown(value: object) -> str:
    """A value as a short piece of a message."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and abs(value) >= 10**30:
        return "a number of more than 30 digits"
    return reprlib.repr(value)


def is_number(value: object) -> bool:
    """Whether this is a real number. True and False are not."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iuf"
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_list(value: object) -> bool:
    """Whether this is a list, a tuple, an array or the like."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Collection) and not isinstance(value, str | bytes | Mapping | set)


def real(
    name: str, value: Any, least: float = -MAX_MAGNITUDE, most: float = MAX_MAGNITUDE
) -> float:
    """A finite number from `least` to `most`."""
    if not is_number(value) or value != value or value in (math.inf, -math.inf):
        example = f" from {least:g} to {most:g}" if most < MAX_MAGNITUDE else ", such as 1.0"
        raise FewbitsError(f"{name} = {shown(value)} is not a finite number. Give one{example}.")
    if value < 0 <= least:
        cure = "0 or more" if least == 0 else "a positive number"
        raise FewbitsError(f"{name} = {shown(value)} is negative. Use {cure}.")
    if not least <= value <= most:
        raise FewbitsError(
            f"{name} = {shown(value)} is out of range. Use a number from {least:g} to {most:g}."
        )
    return float(value)


def whole(name: str, value: Any, least: int, most: int) -> int:
    """A whole number from `least` to `most`."""
    cure = f"Use a whole number from {least:,} to {most:,}."
    if not is_number(value) or value in (math.inf, -math.inf) or value % 1 != 0:
        raise FewbitsError(f"{name} = {shown(value)} is not a whole number. {cure}")
    if not least <= value <= most:
        raise FewbitsError(f"{name} = {shown(value)} is out of range. {cure}")
    return int(value)


def flag(name: str, value: object) -> bool:
    """True or false."""
    if not isinstance(value, bool | np.bool_):
        raise FewbitsError(f"{name} = {shown(value)} is not a switch. Use true or false.")
    return bool(value)


def check_work(seed: Any, tolerance: Any = 1.0, progress: object = None) -> tuple[int, float]:
    """The seed and the tolerance of an evaluation or a simulation."""
    if progress is not None and not callable(progress):
        raise FewbitsError(
            f"progress = {shown(progress)} cannot be called. Give a function of the share done."
        )
    return whole("seed", seed, 0, MAX_SEED), real("tolerance", tolerance, MIN_TOLERANCE, 1)


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them all."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(word).lower(), choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Use one of: {', '.join(choices)}."


def known_keys(where: str, given: Iterable[str], allowed: Collection[str]) -> None:
    """Refuse the first key that is not allowed."""
    for key in given:
        if key not in allowed:
            raise UnknownKeyError(f"{where} has no key {shown(key)}. {suggestion(key, allowed)}")


def per_step(name: str, value: Any, check: Any, *bounds: float) -> Any:
    """One checked value, or a tuple of them from a list with one for each step."""
    if not is_list(value):
        return check(name, value, *bounds)
    if not 1 <= len(value) <= MAX_STEPS:
        raise FewbitsError(f"{name} has {len(value):,} entries. Give 1 to {MAX_STEPS:,} entries.")
    return tuple(check(f"{name}[{index}]", entry, *bounds) for index, entry in enumerate(value))


def points(name: str, value: Any) -> Any:
    """A number or an array of them, none of which is NaN."""
    try:
        given = np.asarray(value)
    except ValueError:
        raise FewbitsError(f"{name} is not an array. Give rows of equal length.") from None
    if given.dtype.kind not in "iuf" or np.isnan(given).any():
        raise FewbitsError(f"{name} = {shown(value)} is no point. Give real numbers, and no NaN.")
    return given


def array(name: str, value: Any, most: float = MAX_MAGNITUDE) -> NDArray[np.float64]:
    """A number, a list of them or a list of rows, as a read-only array."""
    if isinstance(value, np.matrix):
        value = np.asarray(value)
    if not is_list(value):
        result = np.array(
            value
            if most == math.inf and is_number(value) and abs(value) == most
            else real(name, value)
        )
    elif not 1 <= len(value) <= MAX_STATES:
        raise FewbitsError(f"{name} has {len(value):,} entries. Give from 1 to {MAX_STATES}.")
    else:
        parts = [array(f"{name}[{index}]", part, most) for index, part in enumerate(value)]
        if len({part.shape for part in parts}) > 1 or parts[0].ndim > 1:
            raise FewbitsError(f"{name} is not a matrix. Give a list of rows of equal length.")
        result = np.array(parts)
    result = result.astype(float)
    result.flags.writeable = False
    return result


def vector(
    name: str, value: Any, size: int, of: str, most: float = MAX_MAGNITUDE
) -> NDArray[np.float64]:
    """One number for each of `size` things, from a list or from one number for all."""
    given = array(name, value, most)
    if given.ndim and (given.size != size or size not in given.shape):
        raise FewbitsError(
            f"{name} has {given.size} entries. Give one number, or one for each {of}: {size} here."
        )
    return np.full(size, given.ravel())


def semidefinite(name: str, value: Any, size: int, of: str) -> NDArray[np.float64]:
    """A covariance or a weight, from a matrix or from one number for the whole diagonal."""
    given = array(name, value)
    matrix = given * np.eye(size) if given.ndim == 0 else given
    if matrix.shape != (size, size):
        raise FewbitsError(
            f"{name} has shape {given.shape}. Give one number, or a {size} × {size} matrix: a row "
            f"and a column for each {of}."
        )
    if (np.diag(matrix) < 0).any():
        raise FewbitsError(f"{name} is negative on its diagonal. Use 0 or more.")
    units = np.sqrt(np.maximum(np.diag(matrix), 1e-200))
    scaled = matrix / units / units[:, None]
    if np.abs(scaled - scaled.T).max() > 1e-8:
        raise FewbitsError(f"{name} is not symmetric. Make it equal to its transpose.")
    if np.linalg.eigvalsh(scaled)[0] < -1e-8:
        raise FewbitsError(f"{name} has a negative eigenvalue. Make it positive semidefinite.")
    return (matrix + matrix.T) / 2


def as_path(path: object, name: str = "path") -> Path:
    """The path of a file."""
    if not isinstance(path, str | os.PathLike):
        raise FewbitsError(f"{name} = {shown(path)} is not a path. Give that of a file.")
    return Path(path)
