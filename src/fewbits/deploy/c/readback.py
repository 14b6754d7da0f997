"""Read a vector design back from the C that release 0.1 generated.

That release stored no design, and its search has since been corrected. The C holds every number.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.errors import FewbitsError
from fewbits.coders.start import start_with
from fewbits.coders.vector import coder as vector
from fewbits.coders.vector.directions import EQUAL
from fewbits.coders.vector.shock import Shock
from fewbits.deploy.c.export import CELL_COLUMNS
from fewbits.deploy.c.literals import LIMIT
from fewbits.deploy.device import VECTOR_LIMIT
from fewbits.designs.blueprint import Blueprint
from fewbits.model.linear_systems import robust_poles
from fewbits.text.files import read_text

_ARRAY = re.compile(r"static const \w+ (\w+)\[(\d+)\](?: \w+)? = \{(.*?)\};", re.DOTALL)
_DESIGN = re.compile(r"const fewbits_(table|vector) (\w+)_design(?: \w+)? = \{(.*?)\};", re.DOTALL)
_FINGERPRINT = re.compile(r"\.fingerprint = UINT64_C\(0x([0-9a-f]{16})\)")


def flashed(design: Blueprint, path: Path) -> Blueprint:
    """The design of this loop that devices run which were built from a folder of C, or NAME.c."""
    paths = sorted(path.glob("*.c")) if path.is_dir() else [path]
    found = [(each, match) for each in paths if (match := _DESIGN.search(read_text(each)))]
    if len(found) != 1:
        raise FewbitsError(
            f"{path}: holds {len(found) or 'no'} generated designs. Give the NAME.c that `fewbits "
            "export` wrote."
        )
    path, match = found[0]
    if match[1] == "table" or ".turns" in match[3]:
        raise FewbitsError(
            f"{path}: needs no reading back. Load the {match[2]}.fewbits beside it, or if there is "
            "none, the loop file alone."
        )
    link = path.with_name(f"{match[2]}_link.c")
    try:
        arrays = {
            name.removeprefix(f"{match[2]}_"): np.array(body.split(","), float).reshape(int(size))
            for name, size, body in _ARRAY.findall(match.string.replace(LIMIT, repr(VECTOR_LIMIT)))
        }
        fields = {k: float(v) for k, v in re.findall(r"\.(\w+) = ([-+.\de]+),", match[3])}
        _check_loop(design.deployed, arrays, fields, path)
        start, (fingerprint,) = (
            _start(design, arrays, fields),
            _FINGERPRINT.findall(read_text(link)),
        )
    except FewbitsError:
        raise
    except (KeyError, ValueError):
        raise FewbitsError(
            f"{path}: it or {link.name} is damaged. Give both as `fewbits export` wrote them."
        ) from None
    return Blueprint(design.loop, start=start, fingerprint=int(fingerprint, 16))


def _check_loop(
    design: Blueprint, arrays: dict[str, Floats], fields: dict[str, float], path: Path
) -> None:
    plant, link = design.plant, design.link
    pairs: dict[str, tuple[Any, Any]] = {
        f"plant.{name}": (getattr(plant, name), arrays[name]) for name in "abc"
    }
    pairs["link.bits"] = link.schedule[0], fields["symbols"]
    pairs["link.send_rate"] = link.send_rate or 0.0, fields["send_rate"]
    pairs["the gain"] = design.loop.control.gain, arrays["gain"]
    for key, (ours, theirs) in pairs.items():
        near = 1e-6 * np.abs(theirs).max()
        if np.size(ours) != np.size(theirs) or np.abs(np.ravel(ours) - theirs).max() > near:
            raise FewbitsError(
                f"{path}: was exported from another loop, as {key} differs. Give the loop file "
                "and the flags that it came from."
            )


def _caution(a: Floats) -> float:
    """`Rules.caution` as release 0.1 chose it. The C has it only as a factor within the cells."""
    poles = robust_poles(a)
    growing = poles[np.abs(poles) > 1 + EQUAL]
    return float(1.04 + 0.15 * np.abs(np.sin(np.angle(growing))).max(initial=0))


def _start(design: Blueprint, arrays: dict[str, Floats], fields: dict[str, float]) -> Any:
    (n, m, p), loop = design.plant.sizes, design.loop
    menu = np.pad(arrays["menu"].reshape(-1, 3).astype(np.int64), ((0, 0), (1, 0)))
    menu[:, vector.LEVELS] = fields["symbols"]
    cells = np.zeros((arrays["cells"].size // len(CELL_COLUMNS), vector.SILENT_CELL + 1))
    cells[:, CELL_COLUMNS] = arrays["cells"].reshape(len(cells), -1)
    rules = vector.Rules(
        a=arrays["a"].reshape(n, n),
        weight=arrays["weight"].reshape(n, n),
        directions=arrays["directions"].reshape(-1, n),
        menu=menu,
        cells=cells,
        caution=_caution(loop.plant.a),
        guarded=bool(fields["guarded"]),
        send_rate=fields["send_rate"],
        focus=fields.get("focus", 0.0),
        heavy_tails=bool(fields.get("heavy_tails")),
    )
    far, numbers, *matrices = np.split(arrays["first"][m + n :], np.cumsum([n, 4, n * n, n * n]))
    (odds, alarm, debt, _), (cov, far_cov, leans) = (
        numbers.tolist(),
        (part.reshape(-1, n) for part in matrices),
    )
    agreed: Any
    agreed, first = start_with(
        loop, rules, vector.Belief(cov, leans, Shock(far, far_cov, odds, alarm), debt)
    )
    limits = {
        name: np.where(np.abs(arrays[name]) < VECTOR_LIMIT, arrays[name], side * np.inf)
        for name, side in (("lowest", -1), ("highest", 1))
    }
    agreed = agreed._replace(
        gains=arrays["gain"].reshape(1, m, n),
        offsets=arrays["offset"].reshape(1, m),
        filter_gains=arrays["filter_gains"].reshape(-1, n, p),
        innovation=arrays["news"].reshape(-1, n, n),
        drift=arrays["drift"],
        bias=arrays["bias"],
        adaptive=bool(fields["adaptive"]),
        **limits,
    )
    return agreed, first
