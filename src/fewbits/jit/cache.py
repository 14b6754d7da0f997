"""Keep compiled kernels on disk. A cache that is stale, damaged or unwritable only costs time."""

import hashlib
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numba

from fewbits.jit.internals import internal

_ROOT = Path(__file__).parents[2]

#: What shows that a module holds compiled code.
_MARK = re.compile(r"^(@(kernel|part|helper|fused|leaf|inlined|exchange_of)\b|\w+ numba)", re.M)


class _Source(NamedTuple):
    text: str
    imports: list[tuple[str, str]]
    """The module and the name, for each name that it imports from the package."""


@cache
def _source(module: str) -> _Source:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text("utf-8") if path.is_file() else ""
    lines = re.findall(r"^from (fewbits\S+) import (\([^)]*\)|.*)", text, re.MULTILINE)
    return _Source(text, [(home, n) for home, names in lines for n in re.findall(r"\w+", names)])


@cache
def _coders() -> list[str]:
    """The modules that register an `exchange`, and which the step therefore does not import."""
    paths = (_ROOT / "fewbits" / "coders").rglob("*.py")
    modules = (".".join(path.relative_to(_ROOT).with_suffix("").parts) for path in paths)
    return [module for module in modules if "\n@exchange_of(" in _source(module).text]


@cache
def _taken_in(module: str) -> list[str]:
    """The modules whose code, constants or named tuples can end up in this one's."""
    text, imports = _source(module)
    compiled, found = _MARK.search(text), []
    for home, name in imports:
        other = _source(home).text
        holds_code = compiled and (_MARK.search(other) or f"class {name}(NamedTuple)" in other)
        found += [home] if name.isupper() or holds_code else []
        found += [f"{home}.{name}"] if compiled and _source(f"{home}.{name}").text else []
        found += _coders() if name == "EXCHANGES" else []
    return found


def sources(module: str) -> list[str]:
    """The modules in which an edit can change this one's kernels."""
    reached = [module]
    for known in reached:
        reached.extend(new for new in _taken_in(known) if new not in reached)
    return sorted(reached)


@cache
def _digest(module: str) -> str:
    texts = [numba.__version__, sys.version, *(_source(name).text for name in sources(module))]
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:12]


def name_after_sources(function: Any) -> None:
    """Make a change in any callee miss the cache.

    Numba checks only a function's own file, but names cache files after the qualified name.
    """
    function.__qualname__ += f"_{_digest(function.__module__)}"


def folder_of(function: Any) -> Path | None:
    """Where Numba keeps this function; or None, if no folder is writable."""
    with suppress(RuntimeError, OSError):
        return Path(numba.njit(cache=True)(function).stats.cache_path)
    return None


@contextmanager
def alone(folder: Path | None, name: str, wait: bool = True) -> Iterator[bool]:
    """Keep other processes out, where there are locks. False if one is in and we do not `wait`."""
    with ExitStack() as stack:
        mine = True
        try:
            import fcntl  # noqa: PLC0415

            if folder:
                file = stack.enter_context((folder / f"{name}.lock").open("a"))
                fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except (ImportError, OSError) as error:
            mine = wait or not isinstance(error, BlockingIOError)
        yield mine


_Base = internal("caching.FunctionCache", "load_overload", "save_overload", "flush", "cache_path")


class _Cache(_Base or object):  # type: ignore[misc]
    """Numba's own, which would raise in place of compiling again."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        # Two processes that save at once could file one's code under the other's signature.
        with suppress(Exception), alone(Path(self.cache_path), "fewbits"):
            super().save_overload(*arguments)


def cached(function: Any, **options: Any) -> Any:
    """`numba.njit`, with a cache if any folder is writable."""
    try:
        compiled = numba.njit(cache=True, **options)(function)
        if _Base and isinstance(getattr(compiled, "_cache", None), _Base):
            compiled._cache = _Cache(function)
    except (RuntimeError, OSError):
        return numba.njit(**options)(function)
    return compiled
