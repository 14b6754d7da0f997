"""The JSON in which The Things Stack and ChirpStack hand over a LoRaWAN uplink."""

import base64
import json
from datetime import UTC, datetime
from typing import Any, NamedTuple

from fewbits.model.radio import Radio, uplink_seconds

#: A small frame may begin with a brace, but is no longer than this. No uplink is so short.
_LONGEST_SMALL_FRAME = 16

#: A counter that falls by more than this is taken to have started again.
_MOST_REORDERED = 16

#: The name of the clock that dates an uplink, unless that is a gateway's.
SERVER = "the server"


class Uplink(NamedTuple):
    """A frame, with what its server says of it."""

    frame: bytes
    counter: int | None
    """It counts the device's frames on all ports, and not its steps. The Things Stack leaves it
    out of a session's first uplink, and of every simulated one."""
    port: int
    sent: float | None
    """When the frame began, in seconds since 1970 by `clock`."""
    session: str
    """It changes when the device joins again."""
    device: tuple[str, str] = ("", "")
    """The device's ID and its EUI, in lower case. Either may be empty."""
    clock: str = SERVER

    def follows(self, last: "Uplink") -> bool:
        """Whether it is neither a repeat of an earlier uplink, nor older than that."""
        if self.counter is None or last.counter is None:
            return self.sent is None or self != last
        if self.session != last.session or last.counter - self.counter > _MOST_REORDERED:
            return True
        if self.counter >= last.counter:
            return self.counter > last.counter
        # Only its time can show that the counter has started again.
        return self.sent is not None and last.sent is not None and self.sent > last.sent


def is_json(message: bytes) -> bool:
    """Whether a message is to be read as an uplink, and not as a bare frame."""
    return len(message) > _LONGEST_SMALL_FRAME and message.lstrip().startswith(b"{")


def read_uplink(message: bytes, radio: Radio | None = None) -> Uplink | None:
    """None for any other JSON, such as that of a join.

    Servers date the end of a frame. If they do not say how long it was, the design's `radio` does.
    """
    try:
        event = json.loads(message)
        return (_things_stack if "uplink_message" in event else _chirpstack)(event, radio)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        return None


def _things_stack(event: Any, radio: Radio | None) -> Uplink:
    """It leaves out every field that is zero or empty."""
    uplink, ids = event["uplink_message"], event.get("end_device_ids") or {}
    frame = base64.b64decode(uplink.get("frm_payload", ""), validate=True)
    received = _seconds(uplink.get("received_at") or event.get("received_at"))
    if stated := uplink.get("consumed_airtime"):
        airtime = float(stated.removesuffix("s"))
        if not 0 <= airtime < float("inf"):
            raise ValueError("no airtime")
    else:
        lora = _within(uplink, "settings", "data_rate", "lora")
        airtime = _airtime(frame, lora.get("spreading_factor"), lora.get("bandwidth"), radio)
    return Uplink(
        frame=frame,
        counter=_count(uplink["f_cnt"]) if "f_cnt" in uplink else None,
        port=_count(uplink.get("f_port", 0)),
        sent=None if received is None else received - airtime,
        session=str(uplink.get("session_key_id")),
        device=(_name(ids.get("device_id")), _name(ids.get("dev_eui"))),
    )


def _chirpstack(event: Any, radio: Radio | None) -> Uplink:
    """Its `time` is by a gateway's clock, so that serves only where no `nsTime` is given."""
    frame = base64.b64decode(event["data"] or "", validate=True)
    gateways, lora = event.get("rxInfo") or [], _within(event, "txInfo", "modulation", "lora")
    by_server = (_seconds(gateway.get("nsTime")) for gateway in gateways)
    received, clock = min((each for each in by_server if each is not None), default=None), SERVER
    if received is None:
        received = _seconds(event.get("time"))
        dating = [each for each in gateways if each.get("gwTime") or each.get("time")] or gateways
        clock = f"the gateway {_name(dating[0].get('gatewayId')) if dating else ''}".strip()
    airtime = _airtime(frame, lora.get("spreadingFactor"), lora.get("bandwidth"), radio)
    return Uplink(
        frame=frame,
        counter=None if event.get("fCnt") is None else _count(event["fCnt"]),
        port=_count(event["fPort"]),
        sent=None if received is None else received - airtime,
        session=str(event.get("devAddr")),
        device=("", _name(_within(event, "deviceInfo").get("devEui") or event.get("devEUI"))),
        clock=clock,
    )


def _within(table: Any, *keys: str) -> dict[str, Any]:
    """The table under these nested keys; empty if there is none."""
    for key in keys:
        table = table.get(key) if isinstance(table, dict) else None
    return table if isinstance(table, dict) else {}


def _airtime(frame: bytes, sf: Any, bandwidth: Any, radio: Radio | None) -> float:
    """By the uplink's own data rate if it is given, since adaptive data rate may change that."""
    if sf in range(5, 13) and isinstance(bandwidth, int | float) and 7e3 <= bandwidth <= 2e6:
        return uplink_seconds(sf, bandwidth, len(frame))
    return radio.seconds(len(frame)) if radio else 0.0


def _name(value: Any) -> str:
    """It is shown to the user, so it is cut to printable characters."""
    return "".join(filter(str.isprintable, str(value or "")[:64])).lower()


def _count(value: Any) -> int:
    if not isinstance(value, int) or not 0 <= value < 2**32:
        raise ValueError("no count")
    return value


def _seconds(text: str | None) -> float | None:
    if not text:
        return None
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
