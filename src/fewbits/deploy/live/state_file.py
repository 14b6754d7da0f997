"""Keep a live controller's setpoint and learnt load across a restart.

`docs/mqtt.md` describes the format.
"""

import hashlib
import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fewbits.base.errors import FewbitsError
from fewbits.deploy.device import Device
from fewbits.deploy.live.receiver import Receiver
from fewbits.deploy.live.small_frames import fingerprint
from fewbits.designs.blueprint import Blueprint
from fewbits.text.files import read_text, replacing

VERSION = 1
_FORMAT = "fewbits controller state"

#: The least seconds between two writes for a change of the load alone, to spare a flash card.
_INTERVAL = 10.0


class StateFile:
    """The file of `--state`. One that cannot be used is refused, and left as it is."""

    def __init__(
        self, path: Path, design: Blueprint, receiver: Receiver, tell: Callable[[str], None]
    ) -> None:
        self._path, self._receiver, self._tell = path, receiver, tell
        self._design, self._failing = _identity(design), False
        if os.path.exists(path):  # noqa: PTH110 - Path.exists can raise, and writing says why.
            self._resume()
        self._saved, self._saved_at = receiver.learnt(), time.perf_counter()
        self._write(self._saved)  # A place that cannot be written is an error now, and not later.

    def _resume(self) -> None:
        if not self._path.is_file():
            raise self._refusal("is not a file")
        text = read_text(self._path)
        try:
            body = json.loads(text)
        except (ValueError, RecursionError):
            raise self._refusal("is damaged: it is cut short, or is not JSON") from None
        if not isinstance(body, dict) or body.get("format") != _FORMAT:
            raise self._refusal("is not a controller's state file")
        if isinstance(version := body.get("version"), int) and version > VERSION:
            raise FewbitsError(
                f"--state {self._path} is of format {version}, and this release reads up to format "
                f"{VERSION}. Upgrade fewbits."
            )
        if body.pop("checksum", None) != _checksum(body):
            raise self._refusal("is damaged: its checksum does not match")
        if body.get("design") != self._design:
            raise self._refusal("is of another design")
        try:
            self._receiver.resume(body.get("learnt", {}))
        except FewbitsError as error:
            raise FewbitsError(f"--state {self._path}: {error}") from None
        setpoint = self._receiver.learnt()["setpoint"]
        aim = "" if setpoint is None else ", with the setpoint " + " ".join(map(repr, setpoint))
        self._tell(f"Resumed from {self._path}{aim}.")

    def _refusal(self, fault: str) -> FewbitsError:
        return FewbitsError(
            f"--state {self._path} {fault}. It is left as it is. To start afresh, remove it or "
            "give another name."
        )

    def update(self, *, last: bool = False) -> None:
        """Write a new setpoint at once, and a new load now and then, or if this is the `last` call.

        A full disk must not stop a running loop, so a failure is only reported.
        """
        learnt, now = self._receiver.learnt(), time.perf_counter()
        urgent = learnt["setpoint"] != self._saved["setpoint"] and not self._failing
        if learnt == self._saved or not (last or urgent or now - self._saved_at >= _INTERVAL):
            return
        self._saved_at = now
        try:
            self._write(learnt)
        except FewbitsError as error:
            if last or not self._failing:
                self._tell(f"Warning: the state is not saved. {error}")
            self._failing = True
        else:
            self._saved, self._failing = learnt, False

    def _write(self, learnt: dict[str, Any]) -> None:
        body = {"format": _FORMAT, "version": VERSION, "design": self._design, "learnt": learnt}
        try:
            text = json.dumps(body | {"checksum": _checksum(body)}, indent=1, allow_nan=False)
        except ValueError:
            raise FewbitsError(
                "The learnt load is not finite, so the last good one stays."
            ) from None
        with replacing(self._path) as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())  # Or a power cut could leave an empty file in its place.


def _checksum(body: dict[str, Any]) -> str:
    """A hash of the values and not of the bytes, so that line ends do not count."""
    return hashlib.blake2s(json.dumps(body, sort_keys=True).encode(), digest_size=16).hexdigest()


def _identity(design: Blueprint) -> str:
    """A hash of what the frames mean, and of the plant and gain that the load was learnt with."""
    deployed = design.deployed
    frames = fingerprint(deployed.start[0]) if deployed.link.one_way else Device(design).fingerprint
    parts = (*deployed.plant.matrices, *deployed.plant.limits, deployed.gain())
    numbers = np.concatenate([np.ravel(part) for part in parts]).round(9) + 0.0
    text = " ".join([str(frames), *(f"{x:.5g}" for x in numbers)])
    return hashlib.blake2s(text.encode(), digest_size=8).hexdigest()
