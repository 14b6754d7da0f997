"""Figures without a window: as SVG that scales with a page, or as a file."""

import io
import re
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from fewbits.text.files import replacing


def new_figure(width: float = 4.8, height: float = 3.1) -> Figure:
    """A figure with no window. At the default size its text can still be read on a phone."""
    return Figure(figsize=(width, height), layout="constrained")


def as_svg(figure: Figure, name: str) -> str:
    """An svg element, the same on every run, whose ids start with `name`."""
    text = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": name, "svg.fonttype": "none"}):
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    svg = text.getvalue()
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", svg[svg.index("<svg") :])
    return re.sub(r"<style.*?</style>", "", svg, flags=re.DOTALL)


def write_picture(path: Path, figure: Figure) -> None:
    """Write a figure as a picture of its own: PNG, unless its name asks for SVG or PDF."""
    kind = {".svg": "svg", ".pdf": "pdf"}.get(path.suffix.lower(), "png")
    with replacing(path) as file:
        figure.savefig(file.buffer, format=kind, dpi=150)
