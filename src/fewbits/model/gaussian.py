"""The noise of a vector plant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import is_list, known_keys, semidefinite, vector
from fewbits.base.errors import FewbitsError
from fewbits.base.results import Result
from fewbits.densities.laws import Law, as_law


@dataclass(frozen=True, eq=False)
class Gaussian(Result):
    """A normal law of several components."""

    mean: Floats
    cov: Floats

    def __repr__(self) -> str:
        return f"normal(mean={self.mean.tolist()}, cov={self.cov.tolist()})"

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent samples, one row each."""
        units = np.sqrt(np.diag(self.cov))
        safe = np.where(units > 0, units, 1.0)
        values, vectors = np.linalg.eigh(self.cov / safe / safe[:, None])
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * units
        return np.asarray(self.mean + rng.normal(size=(count, len(units))) @ root)


def as_gaussian(name: str, law: Any, size: int, of: str) -> Gaussian:
    """Read a normal law of `size` components. A scalar law holds for each, independently."""
    if hasattr(law, "cov") and hasattr(law, "mean") and not callable(law.mean):
        law = {"mean": law.mean, "cov": law.cov}
    if not isinstance(law, Mapping) or {"pdf", "logpdf", "shape"} & set(law):
        scalar = as_law(name, law)
        require_normal(name, scalar, "a vector plant")
        law = {"mean": scalar.mean, "std": scalar.std}
    known_keys(name, law, ("law", "std", "mean", "cov"))
    require_normal(name, as_law(name, {"law": law.get("law", "normal")}), "a vector plant")
    if "cov" in law and "std" in law:
        raise FewbitsError(f"{name}.std and {name}.cov are both given. Keep one of them.")
    std = vector(f"{name}.std", law.get("std", 1.0), size, of)
    if (std < 0).any():
        raise FewbitsError(f"{name}.std is negative. Use 0 or more.")
    cov = semidefinite(f"{name}.cov", law["cov"], size, of) if "cov" in law else np.diag(std**2)
    if not cov.any():
        raise FewbitsError(f"{name} is zero in every component. Give a deviation, or leave it out.")
    return Gaussian(vector(f"{name}.mean", law.get("mean", 0.0), size, of), cov)


def as_scalar_law(name: str, law: Any) -> Law:
    """Read a scalar law, which may be written as one of a single component."""
    listed = isinstance(law, Mapping) and any(is_list(law.get(key)) for key in ("std", "mean"))
    if listed or hasattr(law, "cov") or (isinstance(law, Mapping) and "cov" in law):
        one = as_gaussian(name, law, 1, "state")
        law = {"mean": one.mean[0], "std": one.cov[0, 0] ** 0.5}
    return as_law(name, law)


def require_normal(name: str, law: Law, where: str) -> None:
    """Refuse a law that is not normal."""
    if law.shape.name != "normal" or not law.shape.named:
        raise FewbitsError(
            f"{name} is {law.shape.name}, but with {where} all laws must be normal. Use "
            'law = "normal" with the same deviation; simulate(noise=...) can try the true one.'
        )


def moments(law: Law | Gaussian | None, size: int) -> tuple[Floats, Floats]:
    """The mean vector and the covariance matrix; zeros for no law."""
    if isinstance(law, Law):
        return np.full(1, law.mean), np.full((1, 1), law.std**2)
    return (law.mean, law.cov) if law else (np.zeros(size), np.zeros((size, size)))
