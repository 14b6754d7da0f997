"""The bytes of a frame, version 1. `docs/live-link.md` describes them."""

import hashlib
import hmac
import struct
from typing import NamedTuple

from fewbits.base.errors import FewbitsError
from fewbits.coders.symbols import NO_SYMBOL

VERSION = 1

#: The first byte: the version, and the kind of frame.
DATA, KEY, REQUEST = (VERSION << 4 | kind for kind in range(3))

#: The bits that count the silent steps before a symbol, with an event trigger.
GAP_BITS = 6
MOST_GAP = 2**GAP_BITS - 1

#: A history has at most this many bits, and entries.
_HISTORY_BITS, _MOST_ENTRIES = 64, 16

_SHORTEST_KEY = 16
_CONTEXT = struct.Struct("<4Q")


class Context(NamedTuple):
    """What a key frame and a request state outright, and a data frame only has in its tag."""

    fingerprint: int
    session: int
    nonce: int
    step: int


def hashed_key(key: bytes | str | None) -> bytes:
    """What tags are keyed by; empty for no key."""
    key = key.encode() if isinstance(key, str) else key
    if key is not None and not (isinstance(key, bytes) and len(key) >= _SHORTEST_KEY):
        raise FewbitsError(
            f"the key is not {_SHORTEST_KEY} bytes or more. Make one with "
            "python -c 'import secrets; print(secrets.token_hex(16))'."
        )
    return hashlib.blake2s(key).digest() if key else b""


class Framing:
    """Makes and checks the frames of one size of packet."""

    def __init__(self, levels: int, triggered: bool, key: bytes | str | None) -> None:
        self._key, self._levels = hashed_key(key), levels
        self.keyed, self.tag_bytes = bool(key), 8 if key else 4
        self.gap_bits = GAP_BITS * triggered
        self.symbol_bits = (levels - 1 + triggered).bit_length()
        self._width = self.gap_bits + self.symbol_bits
        self.entries = min(_HISTORY_BITS // self._width, _MOST_ENTRIES)
        self._history_bytes = -(-self.entries * self._width // 8)
        self.data_bytes = 3 + self._history_bytes + self.tag_bytes

    def _tag(self, covered: bytes) -> bytes:
        return hashlib.blake2s(covered, key=self._key, digest_size=self.tag_bytes).digest()

    def pushed(self, history: int, gap: int, symbol: int) -> int:
        """A history with one more symbol, after this many silent steps."""
        entry = gap << self.symbol_bits | (self._levels if symbol == NO_SYMBOL else symbol)
        return (history << self._width | entry) % (1 << 8 * self._history_bytes)

    def data(self, context: Context, history: int) -> bytes:
        """A data frame."""
        body = bytes([DATA]) + (history << 16 | context.step % 2**16).to_bytes(
            2 + self._history_bytes, "little"
        )
        return body + self._tag(body + _CONTEXT.pack(*context))

    def read_data(self, frame: bytes, last: Context) -> tuple[int, list[int]] | None:
        """The step nearest to the last that fits the counter, and the symbols up to it."""
        if len(frame) != self.data_bytes or frame[0] != DATA:
            return None
        history, counter = divmod(int.from_bytes(frame[1 : -self.tag_bytes], "little"), 2**16)
        step = last.step + (counter - last.step + 2**15) % 2**16 - 2**15
        if step < 0 or not hmac.compare_digest(frame, self.data(last._replace(step=step), history)):
            return None
        symbols: list[int] = []
        for _ in range(self.entries):
            history, entry = divmod(history, 2**self._width)
            gap, symbol = divmod(entry, 2**self.symbol_bits)
            symbols += [symbol if symbol < self._levels else NO_SYMBOL] + [NO_SYMBOL] * gap
        return step, symbols[::-1]

    def stated(self, kind: int, context: Context, snapshot: bytes = b"") -> bytes:
        """A key frame, or a request."""
        body = bytes([kind]) + _CONTEXT.pack(*context) + snapshot
        return body + self._tag(body)

    def read_stated(self, frame: bytes, kind: int) -> tuple[Context, bytes] | None:
        """The inverse of `stated`."""
        body, tag = frame[: -self.tag_bytes], frame[-self.tag_bytes :]
        if (
            len(body) <= _CONTEXT.size
            or body[0] != kind
            or not hmac.compare_digest(tag, self._tag(body))
        ):
            return None
        snapshot = body[1 + _CONTEXT.size :]
        return (
            (Context(*_CONTEXT.unpack_from(body, 1)), snapshot)
            if bool(snapshot) == (kind == KEY)
            else None
        )


def as_frame(frame: object) -> bytes:
    """What a caller gave as a frame."""
    if not isinstance(frame, bytes | bytearray | memoryview):
        raise FewbitsError(f"a frame is bytes, not {type(frame).__name__}. Give it as it arrived.")
    return bytes(frame)


def other_design(theirs: int, ours: int) -> str:
    """Why two ends refuse each other."""
    return (
        f"the other end runs a different design (fingerprint {theirs:016x}, and {ours:016x} here). "
        "Either its loop differs, or it was designed by another release or on another processor. "
        "Give both ends one stored design: the NAME.fewbits that `fewbits export` wrote, or one "
        "from `fewbits design --save`. For a device with no such file, give --flashed its C."
    )
