"""Keep compiled kernels on disk. A cache that is stale, damaged or unwritable only costs time."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

#: What shows that a module holds compiled code.
_MARKS = ("numba", "def exchange", "@kernel", "@shared", "@helper", "@fused", "@leaf", "@inlined")


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A module's text if it holds compiled code, and the modules of ours that it imports."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text("utf-8") if path.is_file() else ""
    imports = re.findall(r"^from (fewbits\S+) import (\([^)]*\)|.*)", text, re.MULTILINE)
    modules = [f"{home}.{name}" for home, names in imports for name in re.findall(r"\w+", names)]
    compiled = any(mark in text for mark in _MARKS)
    return text.encode() if compiled else b"", [home for home, _ in imports] + modules


@cache
def digest(module: str) -> str:
    """A fingerprint of all the compiled code that a module can reach."""
    reached = [module] + ["fewbits.coders.policies"] * module.startswith("fewbits.coders")
    for known in reached:
        reached.extend(new for new in _source(known)[1] if new not in reached)
    return hashlib.sha256(b"".join(_source(name)[0] for name in sorted(reached))).hexdigest()[:12]


@contextmanager
def _alone(folder: Path) -> Iterator[None]:
    """Two processes that save at once could file one's code under the other's signature."""
    with (folder / "fewbits.lock").open("a") as file:
        with suppress(ImportError, OSError):  # Not every system has locks.
            import fcntl  # noqa: PLC0415

            fcntl.flock(file, fcntl.LOCK_EX)
        yield


class Cache(FunctionCache):  # type: ignore[misc]
    """Numba's own, which would raise in place of compiling again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The saved kernel, or None."""
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save a kernel, if that can be done."""
        with suppress(Exception), _alone(Path(self.cache_path)):
            super().save_overload(signature, compiled)
