"""One self-contained page about a design."""

from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

from fewbits import __version__
from fewbits.analysis.evaluation import Evaluation
from fewbits.analysis.margins import Margins
from fewbits.base.parallel import Progress
from fewbits.designs.blueprint import Blueprint
from fewbits.files.loop_file import Source
from fewbits.report import rows
from fewbits.report.advice import advice, answer, cautions, proof
from fewbits.report.canvas import as_svg
from fewbits.report.figures import Picture, pictures
from fewbits.report.setting import setting
from fewbits.report.wire import fit
from fewbits.report.words import Row, printable
from fewbits.text.files import replacing


def write_report(
    path: Path,
    source: Source,
    designs: tuple[Blueprint, Blueprint],
    results: tuple[Evaluation, Margins | None],
    seed: int,
    progress: Progress | None,
) -> None:
    """Write the page. It has no script, and loads nothing.

    `designs` are the stated one, and the same on the plant that the results are for.
    """
    (stated, design), (result, margins) = designs, results
    remarks = (
        fit(stated) + advice(design, result) + cautions(design, result) + proof(design, result)
    )
    template = Template(files(__package__).joinpath("page.html").read_text("utf-8"))
    name = source.path.name if source.path else "a loop"
    drawn = enumerate(pictures(design, result, margins, seed, progress))
    page = template.substitute(
        name=escape(name + (", with changes" if source.path and source.edited else "")),
        verdict=result.verdict,
        answer=escape(answer(design, result)),
        advice="".join(f"<p>{escape(line)}</p>" for line in remarks),
        setting=_rows(setting(stated, design)),
        figures=_rows(
            rows.figures(design, result) + (rows.margin_rows(margins) if margins else [])
        ),
        pictures="".join(_figure(picture, f"figure{index}") for index, picture in drawn),
        loop=escape(source.text().strip("\n")),
        version=__version__,
    )
    with replacing(path) as file:
        file.write(printable(page))


def _rows(lines: Sequence[Row]) -> str:
    return "".join(
        f"<div><dt>{escape(label)}</dt><dd>{escape(value)}<small>{escape(remark)}</small></dd></div>"
        for label, value, remark in lines
    )


def _figure(picture: Picture, name: str) -> str:
    label = f'<svg role="img" aria-label="{escape(picture.title)}"'
    return (
        f"<figure><h2>{escape(picture.title)}</h2>"
        f"{as_svg(picture.figure, name).replace('<svg', label, 1)}"
        f"<figcaption>{escape(picture.caption)}</figcaption></figure>"
    )
