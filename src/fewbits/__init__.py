"""Feedback control over links that carry a few bits a sample, or less than one.

>>> import fewbits as fb
>>> design = fb.design(fb.Plant(a=1.2, noise="normal"), fb.Link(bits=1))
>>> encoder, controller = design.encoder(), design.controller()
>>> round(controller.act(encoder.encode(0.3)), 4)
-0.9575
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from fewbits.moved import Finder as _Finder

if TYPE_CHECKING:
    from fewbits.analysis.bounds import Bounds
    from fewbits.analysis.branches import Branches
    from fewbits.analysis.evaluation import Evaluation
    from fewbits.analysis.margins import Margins
    from fewbits.analysis.simulation import Simulation
    from fewbits.base.errors import ConvergenceError, FewbitsError, FewbitsWarning
    from fewbits.coders.ends import Controller, Encoder
    from fewbits.coders.signals import LOST, PENDING, SILENT
    from fewbits.deploy.live.receiver import Receiver
    from fewbits.deploy.live.sender import Sender
    from fewbits.designs.design import Design, design
    from fewbits.files.loop_file import load
    from fewbits.model.cost import Cost
    from fewbits.model.link import Link
    from fewbits.model.plant import Plant
    from fewbits.quantizers.high_rate import HighRate, high_rate
    from fewbits.quantizers.lloyd_max import lloyd_max
    from fewbits.quantizers.nested import NestedQuantizer, nested_quantizer
    from fewbits.quantizers.quantizer import Quantizer
    from fewbits.quantizers.silent import SilentQuantizer, silent_quantizer

__version__ = "0.1.0"

_sys.meta_path.append(_Finder())

__all__ = [
    "LOST",
    "PENDING",
    "SILENT",
    "Bounds",
    "Branches",
    "Controller",
    "ConvergenceError",
    "Cost",
    "Design",
    "Encoder",
    "Evaluation",
    "FewbitsError",
    "FewbitsWarning",
    "HighRate",
    "Link",
    "Margins",
    "NestedQuantizer",
    "Plant",
    "Quantizer",
    "Receiver",
    "Sender",
    "SilentQuantizer",
    "Simulation",
    "design",
    "high_rate",
    "lloyd_max",
    "load",
    "nested_quantizer",
    "silent_quantizer",
]

# Names are imported on first use, so that the command line can start without Numba.
_HOMES = {
    "designs.design": ("Design", "design"),
    "analysis.evaluation": ("Evaluation",),
    "analysis.margins": ("Margins",),
    "analysis.simulation": ("Simulation",),
    "base.errors": ("ConvergenceError", "FewbitsError", "FewbitsWarning"),
    "coders.ends": ("Controller", "Encoder"),
    "coders.signals": ("LOST", "PENDING", "SILENT"),
    "files.loop_file": ("load",),
    "model.cost": ("Cost",),
    "model.link": ("Link",),
    "model.plant": ("Plant",),
    "quantizers.lloyd_max": ("lloyd_max",),
    "quantizers.quantizer": ("Quantizer",),
    "quantizers.nested": ("NestedQuantizer", "nested_quantizer"),
    "quantizers.silent": ("SilentQuantizer", "silent_quantizer"),
    "quantizers.high_rate": ("HighRate", "high_rate"),
    "analysis.bounds": ("Bounds",),
    "analysis.branches": ("Branches",),
    "deploy.live.sender": ("Sender",),
    "deploy.live.receiver": ("Receiver",),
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
