"""Where pickles of release 0.1 find the classes whose modules have moved since."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "fewbits.analysis.design": "fewbits.designs.design",
    "fewbits.deploy.frames": "fewbits.deploy.live.frames",
    "fewbits.deploy.receiver": "fewbits.deploy.live.receiver",
    "fewbits.deploy.sender": "fewbits.deploy.live.sender",
}


class Finder:
    """An importer that answers to the old names only."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """See `importlib.abc.MetaPathFinder`."""
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        """Python's own empty module will do, until it is replaced."""

    def exec_module(self, module: ModuleType) -> None:
        """Put the new module in the place of the old."""
        sys.modules[module.__name__] = import_module(_MOVED[module.__name__])
