"""A design as a file: JSON with a checksum. `docs/limits.md` describes the format."""

import base64
import hashlib
import json
import math
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_FILE_BYTES
from fewbits.coders.one_way.state import Rules
from fewbits.coders.one_way.upgrade import with_detectable_loads
from fewbits.coders.saved import packed, unpacked
from fewbits.coders.start import Start
from fewbits.designs.blueprint import Blueprint, checked_loop
from fewbits.designs.stored_checks import check_plan, check_start
from fewbits.designs.stored_shapes import MisfitError, check_shapes, require
from fewbits.model.loop import Loop, assuming
from fewbits.model.options import Foresight
from fewbits.model.plant import Plant
from fewbits.model.sections import keys_of, parts_of, sections_of
from fewbits.text.files import replacing

VERSION = 2
SUFFIX = ".fewbits"
_FORMAT = "fewbits design"

#: All that a file's arrays may unpack to. The largest design, a plan of 20 bits, takes under half.
_MOST_BYTES = MAX_FILE_BYTES


def record(design: Blueprint) -> dict[str, Any]:
    """The keys of a design and all that has been found for it, in built-in types."""
    loop, known = design.loop, vars(design)
    found: dict[str, Any] = {"foresight": loop.foresight, "plan": loop.plan}
    found["fingerprint"] = design.fingerprint
    if loop.assumed:
        found["assumed"] = keys_of(loop.assumed.plant.keys)
    if "start" in known:
        found["start"] = design.start
    if known.get("deployed", design) is not design:
        found["table"] = design.deployed.loop.foresight, design.deployed.start
    return {"version": VERSION, "loop": packed(sections_of(loop)), "found": packed(found)}


def restored(kept: dict[str, Any], check: Callable[[Blueprint], None] | None = None) -> Blueprint:
    """The inverse of `record`. `check` is shown the design, and its form for a device."""
    _check_version(kept["version"])
    found = unpacked(kept["found"])
    loop = checked_loop(*parts_of(unpacked(kept["loop"])), found["plan"])
    if "assumed" in found:
        loop = assuming(loop, Plant(**found["assumed"]))

    def with_ends(loop: Loop, start: Start | None) -> Blueprint:
        design = Blueprint(loop) if start is None else Blueprint(loop, start=start)
        if check:
            check(design)
        if start is not None and isinstance(start[0], Rules):
            design.start = with_detectable_loads(start[0]), None
        return design

    design = with_ends(loop.foreseeing(found["foresight"]), found.get("start"))
    design.fingerprint = found.get("fingerprint")
    if table := found.get("table"):
        design.deployed = with_ends(design.for_a_device().foreseeing(table[0]), table[1])
    return design


def from_pickle(state: dict[str, Any]) -> Blueprint:
    """Release 0.1 pickled a design's attributes, and later ones pickle its record."""
    if "version" in state:
        return restored(state)
    old = state["_loop"]
    loop = checked_loop(old.plant, old.link, old.cost, old.coder, plan=old.plan)
    found = {"start": state["_start"]} if "_start" in state else {}
    return Blueprint(loop._replace(foresight=old.foresight), **found)


def text_of(design: Blueprint) -> str:
    """The file of a design, once every search that an end could need is done."""
    _ = design.start
    with suppress(FewbitsError):  # It has no form for a device, and will say so again if asked.
        _ = design.deployed.start
    body = _as_json(record(design))
    body["found"]["made_for"] = _checksum(body["loop"])
    lines = {"format": _FORMAT, "checksum": _checksum(body), **body}.items()
    return "{\n" + ",\n".join(f'"{key}": {json.dumps(value)}' for key, value in lines) + "\n}\n"


def save(design: Blueprint, path: Path) -> None:
    """See `Design.save`."""
    text = text_of(design)
    with replacing(path) as file:
        file.write(text)


def is_stored(path: Path, text: str) -> bool:
    """Whether a file is meant as a stored design. No loop file starts with a brace."""
    start = text.lstrip()
    return start.startswith("{") or (
        path.suffix.lower() == SUFFIX and "[plant]" not in text.lower()
    )


def read(text: str) -> Blueprint:
    """The inverse of `text_of`."""
    try:
        body = json.loads(text)
    except (ValueError, RecursionError):
        raise damaged("it is cut short, or is not JSON") from None
    if not isinstance(body, dict) or body.pop("format", None) != _FORMAT:
        raise FewbitsError(
            "is neither a loop file nor a stored design. Give a loop file, or what "
            "`fewbits design --save` wrote."
        )
    if body.pop("checksum", None) != _checksum(body):
        _check_version(body.get("version"))
        raise damaged("its checksum does not match")
    try:
        return _checked(body)
    except FewbitsError:
        raise
    except MisfitError as error:
        raise damaged(str(error)) from None
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        RecursionError,
        zlib.error,
    ):
        raise damaged("its parts do not fit together") from None


def _checked(body: dict[str, Any]) -> Blueprint:
    """The design in a file's values. A checksum is no proof that a file was not edited."""
    version = body["version"]
    _check_version(version)
    require(type(version) is int and version >= 1, "it has no version")
    require(_unpacked_bytes(body) <= _MOST_BYTES, "its arrays are larger than any design's")
    made_for = body["found"].pop("made_for", None)
    design = restored(_from_json(body), _check_found)
    if (fingerprint := design.fingerprint) is not None:
        require(type(fingerprint) is int and 0 <= fingerprint < 2**64, "its fingerprint is damaged")
    if version > 1 and made_for != _checksum(body["loop"]):
        raise MisfitError("its loop has been edited, and its coder was made for the old one")
    return design


def _check_found(design: Blueprint) -> None:
    loop, known = design.loop, vars(design)
    require(type(loop.foresight) is Foresight, "its numbers for lookahead are missing")
    check_shapes((loop.foresight,), loop.plant, 0)
    check_plan(loop.plan, loop)
    check_start(known.get("start"), loop)


def _unpacked_bytes(value: Any) -> int:
    """The size that the arrays in some JSON declare."""
    if isinstance(value, dict) and "data" in value:
        return _array_bytes(value)
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return sum(_unpacked_bytes(item) for item in items if isinstance(item, dict | list))


def _array_bytes(array: dict[str, Any]) -> int:
    kind, shape = np.dtype(array["kind"]), array["shape"]
    sound = kind.kind in "biuf" and all(type(size) is int and size >= 0 for size in shape)
    require(sound, "an array has no valid type or shape")
    return int(math.prod(shape) * kind.itemsize)


def damaged(sign: str) -> FewbitsError:
    """The error for a file that has changed since it was saved."""
    return FewbitsError(
        f"is a damaged design: {sign}. Copy it again, or save it anew with `fewbits design LOOP "
        "--save FILE`, and then give both ends the new one."
    )


def _check_version(version: object) -> None:
    if isinstance(version, int) and version > VERSION:
        raise FewbitsError(
            f"is a design of format {version}, and this release reads up to format {VERSION}. "
            "Upgrade fewbits."
        )


def _checksum(body: dict[str, Any]) -> str:
    """Of the values and not of the bytes, so that line ends and indentation do not count."""
    return hashlib.blake2s(json.dumps(body, sort_keys=True).encode(), digest_size=16).hexdigest()


def _as_json(value: Any) -> Any:
    if isinstance(value, bytes):
        return {"bytes": base64.b64encode(zlib.compress(value)).decode()}
    if isinstance(value, float) and not math.isfinite(value):
        return {"real": str(value)}
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    return list(map(_as_json, value)) if isinstance(value, tuple | list) else value


def _from_json(value: Any) -> Any:
    if not isinstance(value, dict):
        return tuple(map(_from_json, value)) if isinstance(value, list) else value
    if "data" in value:  # No more is unpacked than the array's shape calls for.
        size, unpacker = _array_bytes(value), zlib.decompressobj()
        data = unpacker.decompress(base64.b64decode(value["data"]["bytes"]), size + 1)
        require(len(data) == size and unpacker.eof, "an array does not have the size of its shape")
        return {"kind": value["kind"], "shape": tuple(value["shape"]), "data": data}
    return float(value["real"]) if "real" in value else {k: _from_json(v) for k, v in value.items()}
