"""Quantizers that refine each other, as successive bits about one sample do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fewbits.base.checks import is_list, per_step, real, whole
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_NESTED_BITS, MAX_POWER
from fewbits.base.results import Result
from fewbits.densities.cells import Cells, partition
from fewbits.densities.laws import LawLike, as_law
from fewbits.densities.powers import relevel
from fewbits.densities.shapes import Shape
from fewbits.plots import quantizers as plots
from fewbits.quantizers.quantizer import Quantizer, is_mirrored, quantizer_of
from fewbits.quantizers.refinement import Stage, check_tails, refined
from fewbits.quantizers.starts import best_start

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class NestedQuantizer(Result):
    """Quantizers of one law, each of which splits the cells of the one before.

    Examples:
        >>> coarse, fine = nested_quantizer("normal", bits=[1, 1]).stages
        >>> coarse.thresholds.tolist(), fine.thresholds.round(4).tolist()
        ([0.0], [-0.9816, 0.0, 0.9816])
    """

    stages: tuple[Quantizer, ...]
    """What is known after each stage."""
    distortion: float
    """The sum of the stages' distortions, each times its weight."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the thresholds and the levels, one row a stage.

        Returns:
            The axes drawn on: `ax`, or else those of a new figure.
        """
        return plots.stages(ax, [(stage.thresholds, stage.levels) for stage in self.stages])


def nested_quantizer(
    law: LawLike,
    bits: Sequence[int],
    weights: Sequence[float] | None = None,
    *,
    power: float = 2,
    support: tuple[float, float] | None = None,
    log: bool = False,
) -> NestedQuantizer:
    """Design the nested quantizers that minimise the weighted sum of their distortions.

    That is Σ weights[t] E |X - Q_t(X)|^power, where Q_t splits each cell of the stage before it
    into 2^bits[t].

    Args:
        law: As for `lloyd_max`, like `power`, `support` and `log`.
        bits: The bits that each stage adds, 0 included; 20 at most in all.
        weights: One for each stage; the default is all 1. Stages after the last positive weight
            are each as good as they can be, given those before.

    Returns:
        The quantizer of each stage, and the weighted sum. For a log-concave law the optimum is
        unique among quantizers whose cells are intervals.

    Raises:
        FewbitsError: As for `lloyd_max`; or if the bits add up to more than 20, or the weights are
            all 0 or not one a stage.
        ConvergenceError: As for `lloyd_max`.

    Warns:
        FewbitsWarning: If the law is not log-concave, so that the optimum may be a local one.

    Examples:
        >>> [round(s.distortion, 5) for s in nested_quantizer("normal", bits=[1, 1]).stages]
        [0.36338, 0.11748]
    """
    bits = _listed(per_step("bits", bits, whole, 0, MAX_NESTED_BITS))
    weights = (
        [1.0] * len(bits) if weights is None else _listed(per_step("weights", weights, real, 0))
    )
    power = real("power", power, 1, MAX_POWER)
    if sum(bits) > MAX_NESTED_BITS:
        raise FewbitsError(
            f"bits add up to {sum(bits)}, past the limit of {MAX_NESTED_BITS}. Use fewer stages "
            "or fewer bits."
        )
    if len(weights) != len(bits):
        raise FewbitsError(
            f"weights has {len(weights)} entries and bits has {len(bits)}. Give one weight a stage."
        )
    if not any(weights):
        raise FewbitsError("weights are all 0, so every design is as good. Make one positive.")
    source = as_law("law", law, support, log)
    cells = nested_cells(source.shape, [2**count for count in bits], weights, power)
    mirrored = is_mirrored(cells[-1])
    distinct = {len(stage): stage for stage in cells}
    made = {size: quantizer_of(source, stage, power, mirrored) for size, stage in distinct.items()}
    stages = tuple(made[len(stage)] for stage in cells)
    distortion = sum(w * stage.distortion for w, stage in zip(weights, stages, strict=True))
    return NestedQuantizer(stages, distortion)


def _listed(values: Any) -> list[Any]:
    return list(values) if is_list(values) else [values]


def nested_cells(
    shape: Shape, fans: Sequence[int], weights: Sequence[float], power: float
) -> list[Cells]:
    """The measured cells of each stage, which splits each cell before it into `fan`."""
    density = shape.fine if power <= 2 else shape.deep
    stages: list[Stage] = []
    own = later = 0.0
    for fan, weight in zip(reversed(fans), reversed(weights), strict=True):
        own += weight
        if fan > 1:  # A stage that adds nothing lends its weight to the one before.
            stages.insert(0, Stage(fan, own / (own + later) if later else 1.0))
            own, later = 0.0, own + later
    found = [partition(density, np.empty(0))]
    relevel(density, found[0], power)
    if power > 2:
        check_tails(density, found[0], power)
    if stages:
        levels = math.prod(fans)
        found += best_start(lambda at: refined(density, stages, power, at), shape, levels, power)
    if power > 2:
        check_tails(density, found[-1], power)
    return [found[index] for index in np.cumsum(np.array(fans) > 1)]
