"""The bytes of a frame on a one-way link: version 2. `docs/one-way.md` describes them."""

import hashlib
import hmac

import numpy as np

from fewbits.base.defaults import CHANNEL_BITS, FRAME_BITS
from fewbits.base.errors import FewbitsError
from fewbits.coders.one_way.sensor import body_bytes
from fewbits.coders.one_way.state import Rules
from fewbits.deploy.live.frames import hashed_key

#: The fewest and the most bytes of a tag.
LEAST_TAG, MOST_TAG = 4, 8


def tag_bytes(rules: Rules, payload: int | None) -> int:
    """Those of a key's tag; none if the payload has no room for one."""
    room = min((payload or 0) - body_bytes(rules.cells), MOST_TAG)
    return room if room >= LEAST_TAG else 0


def fingerprint(rules: Rules) -> int:
    """A number that differs where the meaning of a frame does."""
    meaning = rules.cells._replace(buckets=np.zeros(0, np.int64))
    words = (f"{x:.5g}" for part in meaning for x in np.ravel(part).astype(float) + 0.0)
    return int.from_bytes(
        hashlib.blake2s(" ".join(words).encode(), digest_size=8).digest(), "little"
    )


class SmallFraming:
    """A mark in the lowest bits, a symbol above them, and with a key a tag."""

    def __init__(self, rules: Rules, payload: int | None, key: bytes | str | None) -> None:
        self._key, self._bytes = hashed_key(key), body_bytes(rules.cells)
        self._mark_bits = int(rules.cells.marks).bit_length()
        self._context = fingerprint(rules).to_bytes(8, "little")
        self._tag_bytes = tag_bytes(rules, payload) if self._key else 0
        if self._key and not self._tag_bytes:
            most = min(CHANNEL_BITS * rules.cells.probes.shape[1], FRAME_BITS)
            roomy = -(-(most + 4) // 8) + LEAST_TAG  # A larger payload brings a longer frame.
            raise FewbitsError(
                f"link.payload = {payload} has no room for a key's tag: this design's frames take "
                f"{self._bytes}, and a tag that is hard to guess at least {LEAST_TAG} bytes more. "
                f"Use a payload of {roomy} or more, or leave the key to the carrier."
            )
        self.frame_bytes = self._bytes + self._tag_bytes

    def _sealed(self, body: bytes) -> bytes:
        if not self._key:
            return body
        return (
            body
            + hashlib.blake2s(
                body + self._context, key=self._key, digest_size=self._tag_bytes
            ).digest()
        )

    def frame(self, mark: int, symbol: int) -> bytes:
        """The frame of a symbol."""
        return self._sealed((symbol << self._mark_bits | mark).to_bytes(self._bytes, "little"))

    def read(self, frame: bytes) -> tuple[int, int] | None:
        """The inverse of `frame`; None if it has another length, or a wrong tag."""
        body = frame[: self._bytes]
        if len(frame) != self.frame_bytes or not hmac.compare_digest(frame, self._sealed(body)):
            return None
        symbol, mark = divmod(int.from_bytes(body, "little"), 2**self._mark_bits)
        return mark, symbol
