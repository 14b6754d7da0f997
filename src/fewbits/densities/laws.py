"""Every way to state a law, brought to one form: a shape, a mean and a deviation."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import flag, is_list, is_number, known_keys, real, shown, suggestion
from fewbits.base.errors import ConvergenceError, FewbitsError
from fewbits.base.limits import MAX_MAGNITUDE
from fewbits.densities.locate import LogPdf
from fewbits.densities.shapes import NAMED, Shape, named_shape, shape_of
from fewbits.densities.tabulate import tabulate

#: A scipy.stats object, a name, a table like that of a loop file, or a density function.
LawLike = Any

#: SciPy's names for the named laws, with the mean and the deviation of its standard forms.
_SCIPY_NAMED = {
    "norm": ("normal", 0.0, 1.0),
    "laplace": ("laplace", 0.0, math.sqrt(2)),
    "uniform": ("uniform", 0.5, math.sqrt(1 / 12)),
    "logistic": ("logistic", 0.0, math.pi / math.sqrt(3)),
    "expon": ("exponential", 1.0, 1.0),
}
_ALIASES = {"gaussian": "normal"} | {key: value[0] for key, value in _SCIPY_NAMED.items()}

#: The table of a SciPy law must hold all of its mass, to within this.
_MASS_TOLERANCE = 1e-7

#: Quantiles that show where a SciPy law has its mass.
_HINTS = np.array([0.001, 0.02, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.98, 0.999])


@dataclass(frozen=True)
class Law:
    """The law of mean + std × Z, where Z has the given shape."""

    shape: Shape
    mean: float
    std: float

    def __repr__(self) -> str:
        return f"{self.shape.name}(mean={self.mean:g}, std={self.std:g})"

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent samples."""
        samples = self.shape.draw(rng, count)
        samples *= self.std
        samples += self.mean
        return samples


def as_law(name: str, law: LawLike, support: Any = None, log: bool = False) -> Law:
    """Read any statement of a law. `name` is what messages call it."""
    if isinstance(law, str):
        law = {"law": law}
    if isinstance(law, Mapping) and support is None:
        return _from_mapping(name, law)
    try:
        result = _from_object(law, support, flag("log", log))
    except FewbitsError as error:
        raise type(error)(f"{name}: {error}") from error.__cause__
    real(f"the mean of {name}", result.mean)
    real(f"the deviation of {name}", result.std, 1 / MAX_MAGNITUDE)
    return result


def _from_object(law: Any, support: Any, log: bool) -> Law:
    is_scipy = hasattr(law, "support") and hasattr(law, "cdf")
    if callable(law) and not is_scipy:
        return _from_function(law, support, log)
    if support is not None or log:
        raise FewbitsError("support and log go with a density function only. Leave them out.")
    if isinstance(law, Law):
        return law
    if not is_scipy:
        raise FewbitsError(
            f"{shown(law)} is not a law. Give one such as scipy.stats.norm(0, 2), or in a loop "
            'file { law = "normal", std = 2.0 }.'
        )
    if isinstance(law, type):
        raise FewbitsError(f"{law.__name__} is a family of laws. Call it with its parameters.")
    from scipy import stats  # noqa: PLC0415 - slow to import, and named laws do without it

    family = getattr(law, "dist", law)
    if isinstance(family, stats.rv_discrete) or any(
        "Discrete" in parent.__name__ for parent in type(law).__mro__
    ):
        raise FewbitsError("this law is discrete. Give a continuous one, which has a density.")
    if isinstance(family, stats.rv_continuous):
        return _from_frozen(family, getattr(law, "args", ()), getattr(law, "kwds", {}))
    _support_of(law)
    if isinstance(law, stats.Normal):
        return Law(named_shape("normal"), float(law.mean()), float(law.standard_deviation()))
    return _from_scipy(type(law).__name__, law, law.icdf)


def _from_mapping(name: str, table: Mapping[str, Any]) -> Law:
    for key in ("pdf", "logpdf"):
        if key in table:
            known_keys(name, table, (key, "support"))
            return as_law(name, table[key], table.get("support"), log=key == "logpdf")
    known_keys(name, table, ("law", "std", "mean", "shape"))
    mean = real(f"{name}.mean", table.get("mean", 0.0))
    std = real(f"{name}.std", table.get("std", 1.0), 1 / MAX_MAGNITUDE)
    given = table.get("shape", ())
    parameters = [real(f"{name}.shape", x) for x in (given if is_list(given) else [given])]
    if isinstance(shape := table.get("law"), Shape):  # That of a stored design.
        return Law(shape, mean, std)
    word = str(table.get("law", "normal")).strip().lower()
    word = _ALIASES.get(word, word)
    if word in NAMED:
        if parameters:
            raise FewbitsError(f"{name}.shape: the {word} law has no shape. Leave it out.")
        return Law(named_shape(word), mean, std)
    from scipy import stats  # noqa: PLC0415

    families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)}
    if word not in families:
        nearest = suggestion(word, [*NAMED, *families])
        cure = f"Use {', '.join(NAMED)}, or the name of a continuous scipy.stats law."
        raise FewbitsError(
            f"{name}.law = {shown(table['law'])} is not a known continuous law. "
            f"{nearest if nearest.endswith('?') else cure}"
        )
    family = families[word]
    if len(parameters) != family.numargs:
        cure = f"Give shape = [{family.shapes}]." if family.numargs else "Leave it out."
        raise FewbitsError(
            f"{name}.shape has {len(parameters)} numbers, not those of {word}. {cure}"
        )
    return Law(as_law(name, family(*parameters)).shape, mean, std)


def _from_frozen(family: Any, args: tuple[Any, ...], keywords: Mapping[str, Any]) -> Law:
    """Tabulate the standard form, so that location and scale cost no digits."""
    names = family.shapes.replace(",", " ").split() if family.shapes else []
    given = {"loc": 0.0, "scale": 1.0, **dict(zip([*names, "loc", "scale"], args, strict=False))}
    given.update(keywords)
    if any(key not in given for key in names):
        raise FewbitsError(f"{family.name} is a family of laws. Call it with {family.shapes}.")
    if any(np.ndim(value) for value in given.values()):
        raise FewbitsError("its parameters are arrays. Give one law, with one number for each.")
    loc, scale = real("loc", given["loc"]), real("scale", given["scale"], 1 / MAX_MAGNITUDE)
    parameters = tuple(real(key, given[key]) for key in names)
    from scipy import stats  # noqa: PLC0415

    if family.name == "vonmises":  # Its density repeats along the whole line.
        family = stats.vonmises_line
    original: Any = getattr(stats, str(family.name), None)
    if (
        type(family) is not type(original)
        or (family.a, family.b) != (original.a, original.b)
        or hasattr(family, "parameterization")
    ):  # That of levy_stable can be changed.
        standard = _standard_form.__wrapped__(family, parameters)
    elif family.name in _SCIPY_NAMED:
        word, mean, std = _SCIPY_NAMED[family.name]
        standard = Law(named_shape(word), mean, std)
    else:
        standard = _standard_form(original, parameters)
    return Law(standard.shape, loc + scale * standard.mean, scale * standard.std)


@lru_cache(maxsize=64)
def _standard_form(family: Any, parameters: tuple[float, ...]) -> Law:
    # Calling the family would build it anew, without what a subclass has been given.
    law = SimpleNamespace(
        support=lambda: family.support(*parameters), logpdf=lambda x: family.logpdf(x, *parameters)
    )
    return _from_scipy(family.name or "custom", law, lambda p: family.ppf(p, *parameters))


def _support_of(law: Any) -> tuple[float, float]:
    lo, hi = law.support()
    if np.ndim(lo) or np.ndim(hi):
        raise FewbitsError("its parameters are arrays. Give one law, with one number for each.")
    if not lo < hi:
        raise FewbitsError(
            "its parameters are not valid. Use a positive scale, and a shape that SciPy allows."
        )
    return float(lo), float(hi)


def _from_scipy(name: str, law: Any, quantile: Callable[[Floats], Floats]) -> Law:
    lo, hi = _support_of(law)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Far out in a tail, SciPy's formulas overflow.
        table = tabulate(_guarded(law.logpdf, lo, hi, log=True), lo, hi, quantile(_HINTS))
    if not abs(table.log_mass) < _MASS_TOLERANCE:
        raise ConvergenceError(
            f"its density adds up to {np.exp(table.log_mass):.9g}, not 1. Check that it is "
            "normalised and has no spike too narrow to find. A steep pole can be followed only "
            "at zero: shift or mirror the law to put it there."
        )
    return Law(shape_of(name, table), table.mean, table.std)


def _from_function(function: Callable[..., Any], support: Any, log: bool) -> Law:
    support = (-math.inf, math.inf) if support is None else support
    if not (is_list(support) and len(support) == 2 and all(map(is_number, support))):
        raise FewbitsError(f"support = {shown(support)} is not a pair. Give (lowest, highest).")
    lo, hi = map(float, support)
    if not lo < hi:
        raise FewbitsError(f"support = {shown(support)} is empty. Give (lowest, highest).")
    table = tabulate(_guarded(function, lo, hi, log), lo, hi, np.empty(0))
    return Law(shape_of("custom", table), table.mean, table.std)


def _guarded(function: Callable[..., Any], lo: float, hi: float, log: bool) -> LogPdf:
    """The log-density on arrays, called inside the support only. An overflow counts as zero."""

    def at_point(x: float) -> float:
        try:
            return float(function(x))
        except (ArithmeticError, ValueError):
            return math.nan
        except TypeError as error:
            raise FewbitsError(
                f"the density failed at {x:g} ({error}). Give a function from a number to a number."
            ) from error

    def logpdf(x: Floats) -> Floats:
        inside = (lo <= x) & (x <= hi)
        try:
            values = np.broadcast_to(np.asarray(function(x[inside]), float), x[inside].shape)
        except (TypeError, ValueError, ArithmeticError):  # It takes one number at a time.
            values = np.array([at_point(point) for point in x[inside].tolist()])
        if not log:
            if (values < -1e-12 * np.max(values, initial=0, where=np.isfinite(values))).any():
                raise FewbitsError(
                    f"the density is negative at {x[inside][np.nanargmin(values)]:g}. Give the "
                    "support on which it holds, or log=True if it is a log-density."
                )
            values = np.log(values)
        result = np.full(x.shape, -np.inf)
        result[inside] = np.where(np.isnan(values), -np.inf, values)
        return result

    return logpdf
