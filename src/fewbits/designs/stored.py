"""A design as a file: JSON with a checksum. `docs/limits.md` describes the format."""

import base64
import hashlib
import json
import math
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from fewbits.base.errors import FewbitsError
from fewbits.coders.saved import packed, unpacked
from fewbits.designs.blueprint import Blueprint, checked_loop
from fewbits.model.loop import assuming
from fewbits.model.plant import Plant
from fewbits.model.sections import keys_of, parts_of, sections_of
from fewbits.text.files import replacing

VERSION = 1
SUFFIX = ".fewbits"
_FORMAT = "fewbits design"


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


def restored(kept: dict[str, Any]) -> Blueprint:
    """The inverse of `record`."""
    _check_version(kept["version"])
    found = unpacked(kept["found"])
    loop = checked_loop(*parts_of(unpacked(kept["loop"])), found.pop("plan"))
    if "assumed" in found:
        loop = assuming(loop, Plant(**found.pop("assumed")))
    foresight, table = found.pop("foresight"), found.pop("table", None)
    design = Blueprint(loop.foreseeing(foresight), **found)
    if table:
        design.deployed = Blueprint(design.for_a_device().foreseeing(table[0]), start=table[1])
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
        return restored(_from_json(body))
    except FewbitsError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, zlib.error):
        raise damaged("its parts do not fit together") from None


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
    if "bytes" in value:
        return zlib.decompress(base64.b64decode(value["bytes"]))
    return float(value["real"]) if "real" in value else {k: _from_json(v) for k, v in value.items()}
