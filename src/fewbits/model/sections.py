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

Sections = dict[str, dict[str, Any]]


def parts_of(sections: Sections) -> tuple[Plant, Link, Cost, Coder]:
    """The checked parts that these sections state."""
    if "a" not in sections["plant"]:
        raise FewbitsError("plant.a is missing. Give it under [plant], such as a = 1.2.")
    plant, link = Plant(**sections["plant"]), Link(**sections["link"])
    return plant, link, Cost(**sections["cost"]), Coder(**sections["coder"])


def sections_of(loop: Loop) -> Sections:
    """Sections that state this loop."""
    parts = loop.plant.keys, loop.link.stated.keys, loop.cost, loop.coder
    return {type(part).__name__.lower(): _keys(part) for part in parts}


def _keys(part: Part) -> dict[str, Any]:
    values = {key: getattr(part, key) for key in type(part).keys()}  # noqa: SIM118
    return {key: _stated(value) for key, value in values.items() if value is not None}


def _stated(value: Any) -> Any:
    if isinstance(value, Law):
        shape = value.shape.name if value.shape.named else value.shape
        return {"law": shape, "std": value.std, "mean": value.mean}
    return {"mean": value.mean, "cov": value.cov} if isinstance(value, Gaussian) else value
