"""Feedback control over links that carry a few bits a sample, or less than one.

>>> import fewbits as fb
>>> design = fb.design(fb.Plant(a=1.2, noise="normal"), fb.Link(bits=1))
>>> encoder, controller = design.encoder(), design.controller()
>>> round(controller.act(encoder.encode(0.3)), 4)
-0.9575
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fewbits.analysis.design import Design, design
    from fewbits.analysis.evaluation import Evaluation
    from fewbits.analysis.simulation import Simulation
    from fewbits.base.errors import ConvergenceError, FewbitsError, FewbitsWarning
    from fewbits.coders.ends import Controller, Encoder
    from fewbits.coders.signals import LOST, SILENT
    from fewbits.files.loop_file import load
    from fewbits.model.cost import Cost
    from fewbits.model.link import Link
    from fewbits.model.plant import Plant
    from fewbits.quantizers.lloyd_max import lloyd_max
    from fewbits.quantizers.quantizer import Quantizer

__version__ = "0.1.0"

__all__ = [
    "LOST",
    "SILENT",
    "Controller",
    "ConvergenceError",
    "Cost",
    "Design",
    "Encoder",
    "Evaluation",
    "FewbitsError",
    "FewbitsWarning",
    "Link",
    "Plant",
    "Quantizer",
    "Simulation",
    "design",
    "lloyd_max",
    "load",
]

# Names are imported on first use, so that the command line can start without Numba.
_HOMES = {
    "analysis.design": ("Design", "design"),
    "analysis.evaluation": ("Evaluation",),
    "analysis.simulation": ("Simulation",),
    "base.errors": ("ConvergenceError", "FewbitsError", "FewbitsWarning"),
    "coders.ends": ("Controller", "Encoder"),
    "coders.signals": ("LOST", "SILENT"),
    "files.loop_file": ("load",),
    "model.cost": ("Cost",),
    "model.link": ("Link",),
    "model.plant": ("Plant",),
    "quantizers.lloyd_max": ("lloyd_max",),
    "quantizers.quantizer": ("Quantizer",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(_import_module(f"fewbits.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'fewbits' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
