"""The JSON in which The Things Stack and ChirpStack hand over a LoRaWAN uplink."""

import base64
import json
from datetime import UTC, datetime
from typing import Any, NamedTuple

#: A small frame may begin with a brace, but is no longer than this. No uplink is so short.
_LONGEST_SMALL_FRAME = 16

#: Without times, a counter that falls by more than this is taken to have started again.
_MOST_REORDERED = 16


class Uplink(NamedTuple):
    """A frame, with what its server says of it."""

    frame: bytes
    counter: int
    """It counts frames, and so steps only if each step has one."""
    port: int
    sent: float | None
    """In seconds since 1970, by the server's clock."""
    session: str
    """It changes when the device joins again."""

    def follows(self, last: "Uplink") -> bool:
        """Whether it is neither a repeat of that one, nor older."""
        if self.session == last.session and self.counter == last.counter:
            return False
        if self.session == last.session and self.counter > last.counter:
            return True
        # The counter may have started again.
        if self.sent is not None and last.sent is not None:
            return self.sent > last.sent
        return self.session != last.session or last.counter - self.counter > _MOST_REORDERED


def is_json(message: bytes) -> bool:
    """Whether a message is to be read as an uplink, and not as a bare frame."""
    return len(message) > _LONGEST_SMALL_FRAME and message.lstrip().startswith(b"{")


def read_uplink(message: bytes) -> Uplink | None:
    """None for any other JSON, such as that of a join."""
    try:
        event = json.loads(message)
        return _things_stack(event) if "uplink_message" in event else _chirpstack(event)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        return None


def _things_stack(event: Any) -> Uplink:
    """It leaves out every field that is zero or empty."""
    uplink = event["uplink_message"]
    received = _seconds(uplink.get("received_at") or event.get("received_at"))
    airtime = float(uplink.get("consumed_airtime", "0s").removesuffix("s"))
    if not 0 <= airtime < float("inf"):
        raise ValueError("no airtime")
    return Uplink(
        frame=base64.b64decode(uplink.get("frm_payload", ""), validate=True),
        counter=_count(uplink.get("f_cnt", 0)),
        port=_count(uplink.get("f_port", 0)),
        sent=None if received is None else received - airtime,
        session=str(uplink.get("session_key_id")),
    )


def _chirpstack(event: Any) -> Uplink:
    return Uplink(
        frame=base64.b64decode(event["data"] or "", validate=True),
        counter=_count(event.get("fCnt", 0)),
        port=_count(event["fPort"]),
        sent=_seconds(event.get("time")),
        session=str(event.get("devAddr")),
    )


def _count(value: Any) -> int:
    if not isinstance(value, int) or not 0 <= value < 2**32:
        raise ValueError("no count")
    return value


def _seconds(text: str | None) -> float | None:
    if not text:
        return None
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
