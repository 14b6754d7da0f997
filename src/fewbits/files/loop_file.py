"""Loop files: TOML with the sections [plant], [link], [cost], [coder] and [[also]]."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from fewbits.base.checks import as_path, known_keys, shown, whole
from fewbits.base.errors import FewbitsError, UnknownKeyError
from fewbits.designs import stored
from fewbits.designs.blueprint import Blueprint, drafted
from fewbits.designs.design import Design
from fewbits.files.keys import FILES, KEYS, changed
from fewbits.files.loop_text import loop_text
from fewbits.model.plant import Plant
from fewbits.model.sections import Sections, parts_of, plant_of, sections_of
from fewbits.text.files import NotTextError, read_text

#: The newest format that this release reads. A file without a `version` is of format 1.
VERSION = 1

#: Keys whose values are text, even where that looks like a number.
_TEXT_KEYS = ("trace", "latency", "trace_columns", "law", "policy")

#: Slips that TOML rejects with little explanation, each with its cure.
_SLIPS = (
    (r"=\s*[-+]?\d+,\d+", "Write numbers with a decimal point."),
    (r"[=\[,]\s*[-+]?\.\d|\d\.(\s|$)", "Write a digit on both sides of a decimal point."),
    (r"[“”‘’]", "Use straight quotes."),
    (r"=\s*(True|False|TRUE|FALSE)", "Write true and false in lower case."),
    (r'"[^"]*\\', "Write paths with forward slashes."),
    (r"=\s*[A-Za-z]", "Put text in quotes."),
    (r"\d\s*%", "Write a share as a fraction, such as 0.1."),
)


class Source(NamedTuple):
    """A loop as it was given: by a file, by flags, or by both."""

    sections: Sections
    path: Path | None = None
    edited: bool = False
    """Whether the sections differ from those of the file."""
    stored: Blueprint | None = None
    """What the file holds, if it is a stored design."""
    flashed: Path | None = None
    """Generated C from which to read the design back."""

    def but(self, keys: dict[str, Any]) -> "Source":
        """The same with some keys changed."""
        return self._replace(sections=changed(self.sections, keys), edited=True) if keys else self

    def design(self) -> Blueprint:
        """The design that it describes. A stored one is made anew only if it is edited."""
        if self.path is None and self.sections["plant"].get("a") is None:
            raise FewbitsError(
                "no plant is given. Name a loop file, or use flags: --a 1.2 --bits 1."
            )
        design = self.stored if self.stored and not self.edited else built(self.sections, self.path)
        if not self.flashed:
            return design
        from fewbits.deploy.c import readback  # noqa: PLC0415 - slow to import

        return readback.flashed(design, self.flashed)

    def text(self) -> str:
        """A loop file that gives that design."""
        plain = not (self.edited or self.stored)
        return read_text(self.path) if self.path and plain else loop_text(self.sections)


def load(path: str | os.PathLike[str], *, flashed: str | os.PathLike[str] | None = None) -> Design:
    """The design that a loop file describes, or that `Design.save` has stored.

    Args:
        path: Either kind of file. Paths in a loop file are relative to the file.
        flashed: For devices with a vector design from release 0.1: the C that they were built
            from. The design is read back from it, so that a Python end can talk to them.

    Returns:
        The design. Loading a stored one runs no code from the file, and repeats no search.

    Raises:
        FewbitsError: If the file cannot be read, is damaged, or states no valid loop.

    Examples:
        >>> load("examples/loop.toml").plant.a
        1.2
    """
    source = read_source(as_path(path))
    return Design(
        source._replace(flashed=as_path(flashed, "flashed") if flashed else None).design()
    )


def read_source(path: Path) -> Source:
    """A loop file with its keys checked, or a stored design."""
    try:
        text = read_text(path)
    except NotTextError:
        if not stored.is_stored(path, ""):
            raise
        text = ""
    if not stored.is_stored(path, text):
        return Source(_read_sections(path, text), path)
    try:
        design = stored.read(text)
    except FewbitsError as error:
        raise FewbitsError(f"{path}: {error}") from None
    return Source(sections_of(design.loop), path, stored=design)


def read_plant(path: Path) -> Plant:
    """The plant of a loop file, which needs no other section; or that of a stored design."""
    sections = read_source(path).sections
    try:
        return plant_of(sections)
    except FewbitsError as error:
        raise type(error)(f"{path}: {error}") from None


def _read_sections(path: Path, text: str) -> Sections:
    text = text.replace("\u00a0", " ").replace("−", "-")
    try:
        sections = _sections(_tidied(tomllib.loads(text), ""))
    except tomllib.TOMLDecodeError as error:
        raise FewbitsError(f"{path}: {_syntax_message(text, error)}") from None
    except RecursionError:
        raise FewbitsError(f"{path}: its lists are nested too deeply. Flatten them.") from None
    except ValueError as error:
        kind = type(error) if isinstance(error, FewbitsError) else FewbitsError
        raise kind(f"{path}{_place(text, str(error))}: {error}") from None
    for key in FILES:
        if isinstance(name := sections["link"].get(key), str):
            sections["link"][key] = path.parent / name.replace("\\", "/")
    return sections


def built(sections: Sections, source: Path | None = None) -> Blueprint:
    """The design that these sections describe. Errors name the file that they came from."""
    try:
        return drafted(*parts_of(sections))
    except FewbitsError as error:
        if source is None:
            raise
        raise type(error)(f"{source}: {error}") from None


def _tidied(value: Any, key: str) -> Any:
    """The same with keys in lower case, and with numbers and switches out of their quotes."""
    if isinstance(value, Mapping):
        tidy = {name.strip().lower(): item for name, item in value.items()}
        if len(tidy) < len(value):
            raise FewbitsError(f"{shown(list(value))} has one key twice, in other case. Keep one.")
        return {name: _tidied(item, name) for name, item in tidy.items()}
    if isinstance(value, list):
        return [_tidied(item, "") for item in value]
    if not isinstance(value, str) or key in _TEXT_KEYS:
        return value
    word = value.strip().lower()
    if re.fullmatch(r"[-+]?\d+,\d+", word):
        raise FewbitsError(f"{key or 'an entry'} = {value!r} has a comma. Use a decimal point.")
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", word):
        return float(word)
    return {"true": True, "false": False}.get(word, value)


def _sections(document: dict[str, Any]) -> Sections:
    version = whole("version", document.pop("version", 1), 1, 10**6)
    if version > VERSION:
        raise FewbitsError(
            f"version = {version} is newer than this release, which reads up to {VERSION}. "
            "Upgrade fewbits."
        )
    _check_keys("the top level", document, [*KEYS, "version", "also"])
    also = document.pop("also", [])
    also = [also] if isinstance(also, dict) else also
    if not (isinstance(also, list) and all(isinstance(keys, dict) for keys in also)):
        raise FewbitsError("also is no list of plants. Put each one's keys under a line [[also]].")
    for keys in also:
        _check_keys("[[also]]", keys, KEYS["plant"])
    for name, section in document.items():
        if not isinstance(section, dict):
            raise FewbitsError(f"{name} is not a section. Put its keys under a line [{name}].")
        _check_keys(f"[{name}]", section, KEYS[name])
    return {name: document.get(name, {}) for name in KEYS} | ({"also": also} if also else {})


def _check_keys(where: str, given: Mapping[str, Any], allowed: list[str]) -> None:
    for key in given:
        for home, keys in KEYS.items():
            if key in keys and key not in allowed:
                raise UnknownKeyError(f"{where} has no key {key!r}. Move it under [{home}].")
    known_keys(where, given, allowed)


def _place(text: str, message: str) -> str:
    """The line of the key or the value that a message quotes, if only one line has it."""
    quoted = re.search("'([^']+)'", message)
    form = re.compile(rf"(?<!\w){re.escape(quoted[1])}(?!\w)", re.IGNORECASE) if quoted else None
    lines = enumerate(text.split("\n"), start=1)
    found = [number for number, line in lines if form and form.search(line.partition("#")[0])]
    return f", line {found[0]}" if len(found) == 1 else ""


def _syntax_message(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", str(error))
    if place is None:
        return f"is not valid TOML: {error}. Close every bracket and quote."
    line = text.split("\n")[int(place[1]) - 1].strip()
    cures = (cure for slip, cure in _SLIPS if re.search(slip, line))
    return (
        f"line {place[1]} is not valid TOML ({str(error)[: place.start()]}): {line[:80]!r}. "
        f"{next(cures, 'Write each key once, as key = value.')}"
    )
