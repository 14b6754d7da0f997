"""fewbits quantizer."""

import math
from typing import Annotated

import typer

from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_BITS
from fewbits.cli.flags import Json, numbers
from fewbits.cli.terminal import notices


def quantizer(
    law: Annotated[
        str, typer.Option(help="normal, laplace, uniform, logistic, exponential, or a SciPy name.")
    ] = "normal",
    levels: Annotated[int | None, typer.Option(help="The number of cells (default 2).")] = None,
    bits: Annotated[int | None, typer.Option(help="In place of levels: 2^bits cells.")] = None,
    std: Annotated[float, typer.Option(help="The standard deviation of the law.")] = 1.0,
    mean: Annotated[float, typer.Option(help="The mean of the law.")] = 0.0,
    shape: Annotated[
        str | None, typer.Option(help="The shape parameters of a SciPy law.", metavar="N[,N...]")
    ] = None,
    json: Json = False,
) -> None:
    """Design the Lloyd-Max quantizer of a law."""
    from fewbits.base.checks import whole
    from fewbits.files import exports
    from fewbits.quantizers.lloyd_max import lloyd_max

    if bits is not None and levels is not None:
        raise FewbitsError("--bits and --levels are both given. Keep one.")
    if levels is None:
        levels = 2 if bits is None else 2 ** whole("--bits", bits, 0, MAX_BITS)
    table = {
        "law": law,
        "std": std,
        "mean": mean,
        "shape": numbers("shape", shape) if shape else [],
    }
    with notices():
        result = lloyd_max(table, levels)
    if json:
        print(exports.as_json(exports.public_fields(result)))
        return
    decibels = 10 * math.log10(max(std**2 / result.distortion, 1.0))
    print(f"Distortion {result.distortion:.10g}, which is {decibels:.2f} dB below the variance.\n")
    print(f"{'cell':>6}", *(f"{name:>17}" for name in ("from", "to", "level", "probability")))
    edges = [-math.inf, *result.thresholds, math.inf]
    for cell, row in enumerate(
        zip(edges, edges[1:], result.levels, result.probabilities, strict=False)
    ):
        print(f"{cell:>6}", *(f"{value:>17.10g}" for value in row))
