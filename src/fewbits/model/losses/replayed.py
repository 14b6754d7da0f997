"""`trace`: measured deliveries, replayed."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from fewbits.base.arrays import Flags
from fewbits.base.checks import is_list, per_step, shown, whole
from fewbits.base.errors import FewbitsError
from fewbits.model.logs.deliveries import read_trace
from fewbits.model.losses.base import Losses


class Replayed(Losses):
    """The losses of a log, step by step."""

    key = "trace"

    def __init__(self, link: Any) -> None:
        self._arrivals, self.span = np.array(link.trace, bool), len(link.trace)

    @staticmethod
    def checked(link: Any) -> dict[str, Any]:
        """See `Losses`."""
        if link.trace_columns is not None and not isinstance(link.trace_columns, str):
            raise FewbitsError(
                f"link.trace_columns = {shown(link.trace_columns)} is not text. Write it as "
                '"fCnt=counter, node=7".'
            )
        if link.trace_columns and not isinstance(link.trace, str | os.PathLike):
            raise FewbitsError(
                "link.trace_columns is given, but link.trace is not a file. Give the path of the "
                "log, or leave link.trace_columns out."
            )
        if link.trace is None:
            return {}
        if link.loss:
            raise FewbitsError("link.loss and link.trace are both given. Keep one of them.")
        return {"trace": _deliveries(link.trace, link.trace_columns), "trace_columns": None}

    @property
    def pattern(self) -> Flags:
        """See `Losses`."""
        return self._arrivals

    @property
    def words(self) -> str:
        """See `Losses`."""
        count, lost = len(self._arrivals), (~self._arrivals).sum()
        return f"over a trace of {count:,} packet{'s' * (count > 1)} ({lost:,} lost)"


def _deliveries(trace: Any, columns: str | None) -> tuple[int, ...]:
    if isinstance(trace, str | os.PathLike):
        try:
            trace = read_trace(Path(trace), columns)
        except FewbitsError as error:
            raise FewbitsError(f"link.trace: {error}") from None
    if not is_list(trace):
        raise FewbitsError(f"link.trace = {shown(trace)} is no trace. Give a path, or 1s and 0s.")
    deliveries: tuple[int, ...] = per_step("link.trace", trace, _delivery)
    return deliveries


def _delivery(name: str, value: Any) -> int:
    return int(value) if isinstance(value, bool | np.bool_) else whole(name, value, 0, 1)
