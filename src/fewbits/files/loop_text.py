"""Write the sections of a loop as a loop file."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

_LINE = 96


def loop_text(sections: Mapping[str, Any], notes: Mapping[str, str] = {}) -> str:
    """TOML that reads back as these sections. `notes` are comments, by key."""
    parts = []
    tables = [(f"[{name}]", keys, notes) for name, keys in sections.items() if name != "also"]
    tables += [("[[also]]", keys, {}) for keys in sections.get("also", ())]
    for heading, section, own in tables:
        lines = [heading]
        for key, value in (item for item in section.items() if item[1] is not None):
            text = _value(value)
            if len(text) > _LINE and np.ndim(value) == 2:
                text = "[\n" + "".join(f"    {_value(row)},\n" for row in value) + "]"
            lines.append(f"{key} = {text}" + (f"  # {own[key]}" if key in own else ""))
        if section:
            parts.append("\n".join(lines) + "\n")
    return "\n".join(parts)


def _value(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    value = getattr(value, "name", value)  # A stored design has only the table of such a law.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
