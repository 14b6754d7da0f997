"""Read text as editors and spreadsheets save it, and write files whole or not at all."""

import codecs
import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_FILE_BYTES

# UTF-32 comes first, as one of its marks starts with one of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

#: The cure for a file that cannot be used, by the cause that the system gives.
_CURES = {
    number: cure
    for numbers, cure in (
        ((errno.ENOSPC, errno.EDQUOT), "Make room, or use another disk."),
        ((errno.EACCES, errno.EPERM), "Check the permissions, and that no program has it locked."),
        ((errno.EROFS,), "Use another disk."),
        ((errno.ENOENT, errno.ENOTDIR), "Check the path, and that its folder exists."),
        ((errno.EMFILE, errno.ENFILE), "Raise the limit on open files."),
        ((errno.EIO, errno.ESTALE), "Check the disk, or the connection to it."),
        ((errno.EPIPE,), "Check the program that reads it."),
        ((errno.EFBIG,), "Raise the limit on the size of a file, or use another disk."),
    )
    for number in numbers
}


class NotTextError(FewbitsError):
    """A file that holds something other than text."""


def file_error(path: Path, failure: str, error: Exception) -> FewbitsError:
    """That a file cannot be read, or the like: with the system's reason, and the cure for that."""
    reason = getattr(error, "strerror", None) or error
    cure = _CURES.get(getattr(error, "errno", 0), "Check the path.")
    return FewbitsError(f"{path}: cannot be {failure} ({reason}). {cure}")


def read_text(path: Path) -> str:
    """The text of a file in any common encoding, with its line ends as newlines."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise file_error(path, "read", error) from None
    if len(data) > MAX_FILE_BYTES:
        raise FewbitsError(f"{path}: is over {MAX_FILE_BYTES // 2**20} MiB. Use a part of it.")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # A legacy code page. Numbers and keys are ASCII in all of them, so only titles and
        # comments can come out wrong.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise NotTextError(f"{path}: is not a text file. Save it as plain text or CSV.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) > 0:
            return encoding
    return "utf-8"


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A file to write, which takes the place of `path` only once it is complete."""
    try:
        if path.exists() and not path.is_file():  # A device or a pipe must not be replaced.
            with path.open("w", encoding="utf-8", newline="") as file:
                yield file
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}.part")
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                yield file
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise file_error(path, "written", error) from None


def make_folder(path: Path) -> None:
    """Make a folder for output, unless it is there."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise file_error(path, "made a folder", error) from None
