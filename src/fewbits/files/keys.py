"""Change single keys of a loop's sections."""

from copy import deepcopy
from typing import Any

from fewbits.base.checks import shown, suggestion
from fewbits.base.errors import FewbitsError
from fewbits.model import radio
from fewbits.model.cost import Cost
from fewbits.model.link import Link
from fewbits.model.options import Coder
from fewbits.model.plant import Plant
from fewbits.model.sections import Sections

KEYS = {"plant": Plant.keys(), "link": Link.keys(), "cost": Cost.keys(), "coder": Coder.keys()}

#: The keys of `[link]` that may name a file.
FILES = ("trace", "latency")

#: Keys that stand in for each other.
RIVALS = {
    "bits": "levels",
    "levels": "bits",
    "loss": "trace",
    "trace": "loss",
    "std": "cov",
    "cov": "std",
}

#: Keys that put a link's symbols in frames, whose size then stands in for theirs.
_FRAMES = {"payload", "radio"}

_LAWS, _LAW_KEYS = ("noise", "initial", "sensor_noise"), ("law", "std", "mean", "shape", "cov")

_PATHS = [f"{section}.{key}" for section, keys in KEYS.items() for key in keys]
_PATHS += [f"plant.{law}.{key}" for law in _LAWS for key in _LAW_KEYS]
_PATHS += [f"link.radio.{key}" for key in radio.KEYS]


def full_key(key: str) -> str:
    """The whole path of a key, from its last parts. `std` alone is that of the noise."""
    word = key.strip().lower().replace("-", "_")
    for path in _PATHS:
        if f".{path}".endswith(f".{word}"):
            return path
    short = [path.partition(".")[2] for path in _PATHS]
    raise FewbitsError(
        f"{shown(key)} is not a key of a loop. "
        f"{suggestion(word, _PATHS if word.split('.')[0] in KEYS else short)}"
    )


def changed(sections: Sections, values: dict[str, Any]) -> Sections:
    """A copy with these keys set, and with those that they stand in for removed."""
    sections = deepcopy(sections)
    if _FRAMES & {full_key(key).removeprefix("link.") for key in values}:
        for key in ("bits", "levels") * _FRAMES.isdisjoint(sections["link"]):
            sections["link"].pop(key, None)
    for key, value in values.items():
        section, *inner, last = full_key(key).split(".")
        table = sections[section]
        for name in inner:
            given = table.get(name, {})
            given = radio.keys_in(given) if name == "radio" else given
            table[name] = table = given if isinstance(given, dict) else {"law": given}
        if last == "law" and value != table.get("law"):
            table.pop("shape", None)
        if last == "loss":
            table.pop("trace_columns", None)
        if last == "trace" or (last == "loss" and not value):
            table.pop("burst", None)
        table.pop(RIVALS.get(last, ""), None)
        table[last] = value
    return sections
