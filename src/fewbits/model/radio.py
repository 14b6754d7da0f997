"""Radios and buses: how long a frame is on the wire, and how many may be sent.

`docs/radios.md` gives the source of each formula.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from fewbits.base.checks import flag, known_keys, real, shown, suggestion, whole
from fewbits.base.defaults import BAUD
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_PAYLOAD

HOUR, DAY = 3600.0, 86_400.0

#: The header, the port and the integrity code of an uplink without MAC commands.
_LORAWAN_BYTES = 13


class _Region(NamedTuple):
    """A LoRaWAN region's limits on uplinks at 125 kHz."""

    payloads: dict[int, int]
    """The largest payload at each spreading factor that may be used."""
    duty: float
    listening: float
    """The seconds of an empty second receive window: a preamble of 8 symbols at its data rate."""


#: The payloads that keep a frame within a dwell time of 400 ms. At SF11 and SF12, none does.
_WITHIN_DWELL = {7: 242, 8: 125, 9: 53, 10: 11}

_REGIONS = {
    "EU868": _Region({7: 222, 8: 222, 9: 115, 10: 51, 11: 51, 12: 51}, 0.01, 8 * 2**12 / 125e3),
    "US915": _Region(_WITHIN_DWELL, 1.0, 8 * 2**12 / 500e3),
    "AU915": _Region(_WITHIN_DWELL, 1.0, 8 * 2**12 / 500e3),
    "AS923": _Region(_WITHIN_DWELL, 0.01, 8 * 2**10 / 125e3),
}

#: The seconds from the end of an uplink to its first receive window: LoRaWAN's default, and what
#: The Things Stack sets. The second window opens a second later.
RX_DELAY, THINGS_STACK_RX_DELAY = 1, 5

#: From this length of a LoRa symbol on, in seconds, it carries two bits less.
_SLOW_SYMBOL = 0.016

#: A Sigfox frame has room for one of these payloads. It takes 14 bytes more, and goes three times.
_SIGFOX_ROOMS, _SIGFOX_BYTES, _SIGFOX_REPEATS = (1, 4, 8, 12), 14, 3


class Allowance(NamedTuple):
    """The most frames that may start within any stretch of so many seconds."""

    seconds: float
    frames: int
    words: str


@dataclass(frozen=True)
class Radio:
    """`link.radio`, checked. A key that its kind does not have is None."""

    kind: str
    sf: int | None = None
    region: str | None = None
    bandwidth: float | None = None
    coding_rate: int | None = None
    preamble: int | None = None
    baud: int | None = None
    extended: bool | None = None
    duty: float | None = None
    airtime: float | None = None
    packets: int | None = None
    rx_delay: int | None = None

    def __str__(self) -> str:
        """The text that `radio_of` reads back."""
        keys = (f"{key}={x}" for key, x in vars(self).items() if key != "kind" and x is not None)
        return ", ".join([self.kind, *keys])

    @property
    def title(self) -> str:
        """Such as "LoRaWAN at SF9"."""
        speed = f"SF{self.sf}" if self.sf else f"{self.baud:,} bit/s"
        return f"{_KINDS[self.kind].title} at {speed}"

    @property
    def largest(self) -> int:
        """The most bytes of a payload."""
        if self.region:
            return _REGIONS[self.region].payloads[self.sf or 0]
        return _KINDS[self.kind].largest

    def seconds(self, payload: int) -> float:
        """The time that a payload of so many bytes is on the wire, with all that surrounds it."""
        return _KINDS[self.kind].seconds(self, payload)

    def allowances(self, payload: int) -> list[Allowance]:
        """The three limits on such frames: from one to the next, in an hour, and in a day."""
        each = self.seconds(payload)
        duty = self.duty or (_REGIONS[self.region].duty if self.region else 1.0)
        day, words = min(
            (self.airtime or math.inf, f"{self.airtime or 0:g} s a day"),
            ((self.packets or math.inf) * each, "its limit on packets"),
            (DAY, "all of the time"),
        )
        frames = math.floor(duty * HOUR / each + 1e-9)
        hour = Allowance(HOUR, frames, f"a duty cycle of {100 * duty:g}%")
        return [
            self._spacing(each, hour),
            hour,
            Allowance(DAY, math.floor(day / each + 1e-9), words),
        ]

    def _spacing(self, each: float, hour: Allowance) -> Allowance:
        """The least time from the start of a frame that lasts `each` seconds to that of the next.

        A LoRaWAN stack sends nothing until its second receive window has closed, nor during the
        off-time of its duty cycle. LMIC counts airtime / duty from the start of the frame. RadioLib
        counts from the end, and rounds to whole frames an hour, so its wait covers both.
        """
        if not self.region:
            return Allowance(each, 1, "one frame at a time")
        windows = (self.rx_delay or RX_DELAY) + 1 + _REGIONS[self.region].listening
        if (off_time := HOUR / max(hour.frames, 1)) > windows:
            return Allowance(each + off_time, 1, f"the off-time of {hour.words}")
        return Allowance(each + windows, 1, "the wait for the receive windows")


def _lora(radio: Radio, payload: int) -> float:
    """Semtech's formula, with an explicit header and a CRC."""
    sf = radio.sf or 0
    symbol = 2.0**sf / (radio.bandwidth or 125e3)
    blocks = math.ceil((8 * payload - 4 * sf + 44) / (4 * (sf - 2 * (symbol >= _SLOW_SYMBOL))))
    return ((radio.preamble or 8) + 4.25 + 8 + max(blocks, 0) * (radio.coding_rate or 5)) * symbol


def _lorawan(radio: Radio, payload: int) -> float:
    return _lora(radio, payload + _LORAWAN_BYTES)


def uplink_seconds(sf: int, bandwidth: float, payload: int) -> float:
    """The airtime of a LoRaWAN uplink at any data rate."""
    return _lorawan(Radio("lorawan", sf=sf, bandwidth=bandwidth), payload)


def _sigfox(radio: Radio, payload: int) -> float:
    room = next((room for room in _SIGFOX_ROOMS if room >= payload), payload)
    return _SIGFOX_REPEATS * 8 * (room + _SIGFOX_BYTES) / (radio.baud or 0)


def _can(radio: Radio, payload: int) -> float:
    """With the most stuff bits that a frame can have, and the space after it."""
    return ((80 if radio.extended else 55) + 10 * payload) / (radio.baud or 0)


def _uart(radio: Radio, payload: int) -> float:
    """Ten bits a byte, and a byte at each end of the frame, as `fewbits sensor --serial` sends."""
    return 10 * (payload + 2) / (radio.baud or 0)


class _Kind(NamedTuple):
    title: str
    seconds: Callable[[Radio, int], float]
    largest: int
    defaults: dict[str, Any]
    """Its keys beside those of the budget, each with its default or None."""


_KINDS = {
    "lora": _Kind(
        "LoRa", _lora, 255, {"sf": None, "bandwidth": 125e3, "coding_rate": 5, "preamble": 8}
    ),
    "lorawan": _Kind("LoRaWAN", _lorawan, 0, {"sf": None, "region": "EU868", "rx_delay": None}),
    "sigfox": _Kind("Sigfox", _sigfox, 12, {"baud": 100, "duty": 0.01, "packets": 140}),
    "can": _Kind("CAN", _can, 8, {"baud": 500_000, "extended": False}),
    "uart": _Kind("A UART", _uart, MAX_PAYLOAD, {"baud": BAUD}),
}


def _region(name: str, given: Any) -> str:
    if (region := str(given).strip().upper()) not in _REGIONS:
        raise FewbitsError(
            f"{name} = {shown(given)} is not known. Use one of {', '.join(_REGIONS)}; for another "
            "region, the nearest of them with your own duty and link.payload."
        )
    return region


def _hertz(name: str, given: Any) -> float:
    if real(name, given, 0) < 7e3:
        raise FewbitsError(f"{name} = {shown(given)} is not in hertz. Give such as 125000.")
    return real(name, given, 7e3, 2e6)


def _duty(name: str, given: Any) -> float:
    if isinstance(given, str) and (percent := re.fullmatch(r"(\d*\.?\d+) ?%", given.strip())):
        given = float(percent[1]) / 100
    if real(name, given, 0) > 1:
        raise FewbitsError(f"{name} = {shown(given)} is no share. Give 0.01 for 1%.")
    return real(name, given, 1e-9, 1)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "sf": lambda name, x: whole(name, x, 7, 12),
    "region": _region,
    "bandwidth": _hertz,
    "coding_rate": lambda name, x: whole(name, x, 5, 8),
    "preamble": lambda name, x: whole(name, x, 6, 65_535),
    "baud": lambda name, x: whole(name, x, 1, 10**9),
    "extended": flag,
    "duty": _duty,
    "airtime": lambda name, x: real(name, x, 1e-6, DAY),
    "packets": lambda name, x: whole(name, x, 1, 10**12),
    "rx_delay": lambda name, x: whole(name, x, 1, 15),
}

KEYS = ("kind", *_CHECKS)

#: What CAN calls its speed.
_SYNONYMS = {"bitrate": "baud"}


def keys_in(given: Any) -> dict[str, Any]:
    """The keys of a table, or of text such as "lorawan, sf=9"; not yet checked."""
    if isinstance(given, Mapping):
        return dict(given)
    if not isinstance(given, str | Radio):
        raise FewbitsError(
            f'link.radio = {shown(given)} is not a radio. Give such as {{ kind = "sigfox" }}.'
        )
    keys: dict[str, Any] = {}
    text = re.sub(r"\bsf(?=\d)", "sf=", re.sub(r"\s*=\s*", "=", str(given).lower()))
    for entry in re.split(r"[,\s]+", text.strip(", ")):
        key, _, word = entry.rpartition("=")
        if (key := key or "kind") in keys:
            raise FewbitsError(
                f"link.radio = {shown(given)} gives {key} twice. Write such as lorawan,sf=9."
            )
        try:
            keys[key] = float(word)
        except ValueError:
            keys[key] = {"true": True, "false": False}.get(word, word)
    return keys


def radio_of(given: Any) -> Radio:
    """The radio that a table or a text states."""
    written = keys_in(given)
    keys = {_SYNONYMS.get(key, key): value for key, value in written.items()}
    if len(keys) < len(written):
        raise FewbitsError("link.radio has both baud and bitrate, which mean the same. Keep one.")
    if (name := str(stated := keys.pop("kind", "")).strip().lower()) not in _KINDS:
        fault = f"= {shown(stated)} is not known" if stated else "is missing"
        raise FewbitsError(f"link.radio.kind {fault}. {suggestion(name, _KINDS)}")
    defaults = _KINDS[name].defaults
    allowed = dict.fromkeys([*defaults, "duty", "airtime", "packets"])
    known_keys(f'link.radio of kind "{name}"', keys, allowed)
    if "sf" in defaults and "sf" not in keys:
        raise FewbitsError("link.radio.sf is missing. Give the spreading factor, from 7 to 12.")
    names = {_SYNONYMS.get(key, key): f"link.radio.{key}" for key in written}
    keys = {key: x for key, x in defaults.items() if x is not None} | keys
    radio = Radio(name, **{key: _CHECKS[key](names.get(key, key), x) for key, x in keys.items()})
    if radio.region and radio.sf not in (factors := _REGIONS[radio.region].payloads):
        raise FewbitsError(
            f"link.radio.sf = {radio.sf} is no uplink of {radio.region}: every frame would last "
            f"longer than its dwell time of 400 ms. Use 7 to {max(factors)}."
        )
    return radio


def serial_baud(given: Any) -> int:
    """The speed of a serial port for a link with this radio, or with none."""
    radio = None if given is None else radio_of(given)
    return radio.baud if radio and radio.kind == "uart" and radio.baud else BAUD
