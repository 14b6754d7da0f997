"""A loop as the keys of a loop file, and back."""

from typing import Any

from fewbits.base.errors import FewbitsError
from fewbits.densities.laws import Law
from fewbits.model.cost import Cost
from fewbits.model.gaussian import Gaussian
from fewbits.model.link import Link
from fewbits.model.loop import Loop
from fewbits.model.options import Coder
from fewbits.model.part import Part
from fewbits.model.plant import Plant
from fewbits.model.radio import Radio

#: The keys of each section. `also`, where there is one, is a list of keys of `plant`.
Sections = dict[str, Any]


def parts_of(sections: Sections) -> tuple[Plant, Link, Cost, Coder, list[Plant]]:
    """The checked parts that these sections state."""
    plant, link, also = plant_of(sections), Link(**sections["link"]), []
    for index, keys in enumerate(sections.get("also", ())):
        try:
            also.append(Plant(**_overlaid(sections["plant"], keys)))
        except FewbitsError as error:
            raise type(error)(f"[[also]] number {index + 1}: {error}") from None
    return plant, link, Cost(**sections["cost"]), Coder(**sections["coder"]), also


def plant_of(sections: Sections) -> Plant:
    """The plant alone."""
    if "a" not in sections["plant"]:
        raise FewbitsError("plant.a is missing. Give it under [plant], such as a = 1.2.")
    return Plant(**sections["plant"])


def _overlaid(stated: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    """A law keeps the keys that are not given, unless it is named anew."""
    merged = stated | keys
    for name, law in keys.items():
        if isinstance(law, dict) and (old := stated.get(name)) and "law" not in law:
            old = old if isinstance(old, dict) else {"law": old}
            spreads = {"std", "cov"} if {"std", "cov"} & set(law) else set()
            merged[name] = {key: value for key, value in old.items() if key not in spreads} | law
    return merged


def sections_of(loop: Loop) -> Sections:
    """Sections that state this loop."""
    parts = loop.plant.keys, loop.link.stated.keys, loop.cost, loop.coder
    sections: Sections = {type(part).__name__.lower(): keys_of(part) for part in parts}
    absent = dict.fromkeys(sections["plant"])
    also = tuple(absent | keys_of(plant.keys) for plant in loop.also)
    return sections | ({"also": also} if also else {})


def keys_of(part: Part) -> dict[str, Any]:
    """The keys of one section."""
    values = {key: getattr(part, key) for key in type(part).keys()}  # noqa: SIM118
    return {key: _stated(value) for key, value in values.items() if value is not None}


def _stated(value: Any) -> Any:
    if isinstance(value, Radio):
        return str(value)
    if isinstance(value, Law):
        shape = value.shape.name if value.shape.named else value.shape
        return {"law": shape, "std": value.std, "mean": value.mean}
    return {"mean": value.mean, "cov": value.cov} if isinstance(value, Gaussian) else value
