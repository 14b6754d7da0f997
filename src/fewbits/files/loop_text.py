"""Write the sections of a loop as a loop file."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

_LINE = 96


def loop_text(sections: Mapping[str, Mapping[str, Any]], notes: Mapping[str, str] = {}) -> str:
    """TOML that reads back as these sections. `notes` are comments, by key."""
    parts = []
    for name, section in sections.items():
        lines = [f"[{name}]"]
        for key, value in section.items():
            text = _value(value)
            if len(text) > _LINE and np.ndim(value) == 2:
                text = "[\n" + "".join(f"    {_value(row)},\n" for row in value) + "]"
            lines.append(f"{key} = {text}" + (f"  # {notes[key]}" if key in notes else ""))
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
