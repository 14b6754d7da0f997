"""Carry frames through an MQTT broker, bare or in LoRaWAN uplinks."""

import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import Empty, Full, Queue
from typing import Any, NamedTuple

from fewbits.base.errors import FewbitsError
from fewbits.deploy.live.broker import PASSWORD_VARIABLE, Broker
from fewbits.deploy.live.transports import Stamp
from fewbits.deploy.live.uplinks import Uplink, is_json, read_uplink

#: In seconds: the wait for a broker's first answer, and the silence after which it is pinged.
_PATIENCE, _KEEP_ALIVE = 20, 15
#: The least and the most seconds between tries at a broker that is gone.
_RETRY = 0.25, 4.0
#: The most messages that wait to be read. Further ones are lost.
_BACKLOG = 1024
#: The seconds by which an uplink may be dated in the future, before the clocks are said to differ.
_SKEW = 1.0


class Listening(NamedTuple):
    """What a controller takes from its broker."""

    oldest: float
    """The age in seconds beyond which an uplink is stale."""
    port: int | None = None
    """The only LoRaWAN port that has frames."""
    setpoints: str | None = None
    """Their topic."""


class Mqtt:
    """A controller's end if it is `listening`, and else a sensor's. Replies go to TOPIC/reply.

    All goes at QoS 0 in a clean session: what an outage held up would be too late for a loop.
    The methods named `_on_...` run in paho's thread, which also reconnects.
    """

    def __init__(
        self, broker: Broker, listening: Listening | None, tell: Callable[[str], None]
    ) -> None:
        try:
            from paho.mqtt import client as paho  # noqa: PLC0415 - an extra
        except ImportError:
            raise FewbitsError(
                "--mqtt needs paho-mqtt. Install fewbits with its extra `mqtt`."
            ) from None
        self.name = f"MQTT {broker.host}:{broker.port}/{broker.topic}"
        self.down, self.stamp = True, Stamp()
        self._listening, self._tell, self._told = listening, tell, set[str]()
        self._frames, self._replies = broker.topic, f"{broker.topic}/reply"
        self._messages: Queue[bytes] = Queue(_BACKLOG)
        self._setpoints: Queue[str | None] = Queue()
        self._last: Uplink | None = None
        self._answered, self._closing = threading.Event(), False
        self._refusal = "gives no answer. Check its port, and whether that is for TLS (mqtts://)"

        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        client.reconnect_delay_set(*_RETRY)
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        self._connect(broker)

    def _connect(self, broker: Broker) -> None:
        """The first failure is an error, since it is likelier a mistake than an outage."""
        try:
            self._client.connect(broker.host, broker.port, _KEEP_ALIVE)
        except ssl.SSLCertVerificationError as error:
            self._refusal = f"is not trusted ({error.verify_message}). Check its name and --mqtt-ca"
        except (OSError, ValueError) as error:
            self._refusal = f"cannot be reached ({error}). Check --mqtt"
        else:
            self._client.loop_start()
            self._answered.wait(_PATIENCE)
        if self.down:
            self.close()
            raise FewbitsError(f"the broker {broker.host}:{broker.port} {self._refusal}.")

    def _on_connect(self, client: Any, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            self._refuse(
                f"refuses the login ({reason}). Check the user in --mqtt, and the password in "
                f"--mqtt-password-file or {PASSWORD_VARIABLE}"
            )
            return
        with suppress(OSError):  # Or a small frame waits for the last one's acknowledgement.
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        topics = (self._frames, self._listening.setpoints) if self._listening else (self._replies,)
        client.subscribe([(topic, 0) for topic in topics if topic])

    def _on_subscribe(self, _: Any, __: Any, ___: Any, reasons: Any, ____: Any) -> None:
        # A sensor may be allowed only to publish, and can do without replies.
        if self._listening and any(reason.is_failure for reason in reasons):
            self._refuse("refuses the subscription. Check the topics, and the user's rights")
            return
        if self._answered.is_set():
            self._tell(f"{self.name} is back.")
        self.down = False
        self._answered.set()

    def _refuse(self, why: str) -> None:
        self._refusal = why
        if self._answered.is_set():
            self._tell_once(f"{self.name} {why}.")
        self._answered.set()

    def _on_disconnect(self, *_: Any) -> None:
        was_up, self.down = not self.down, True
        if was_up and not self._closing:
            self._tell(f"{self.name} is gone. It is tried again until it comes back.")
        self._answered.set()

    def _on_message(self, _: Any, __: Any, message: Any) -> None:
        if self._listening and message.topic == self._listening.setpoints:
            if text := message.payload.decode(errors="replace").strip("[] \r\n"):
                self._setpoints.put(f"setpoint {text}")
        elif message.retain:
            self._tell_once("A retained message is passed over: it may be of any age.")
        else:
            with suppress(Full):
                self._messages.put_nowait(message.payload)

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._tell(message)

    def setpoints(self) -> Iterator[str]:
        """Lines such as `setpoint 60`, as they come. A retained one counts."""
        return iter(self._setpoints.get, None)

    def publish(self, topic: str, message: bytes | str) -> None:
        """It is lost if the broker is gone."""
        self._client.publish(topic, message)

    def send(self, frame: bytes) -> None:
        """Send one frame. A LoRaWAN server has no topic for replies."""
        if self._last is None:
            self.publish(self._replies if self._listening else self._frames, frame)

    def receive(self, seconds: float) -> bytes | None:
        """The next frame, if one comes in this time. `stamp` then has what its server says."""
        deadline = time.perf_counter() + seconds
        while True:
            try:
                message = self._messages.get(timeout=max(deadline - time.perf_counter(), 0.0))
            except Empty:
                return None
            if not (self._listening and is_json(message)):
                self.stamp = Stamp()
                return message
            if frame := self._unwrapped(message, self._listening):
                return frame
            if time.perf_counter() >= deadline:
                return None

    def _unwrapped(self, message: bytes, listening: Listening) -> bytes | None:
        """An uplink's frame, unless it is of no use."""
        if (uplink := read_uplink(message)) is None:
            self._tell_once("JSON that is no uplink of The Things Stack or ChirpStack is ignored.")
            return None
        if not uplink.frame or not uplink.port or listening.port not in (None, uplink.port):
            return None
        age = None if uplink.sent is None else time.time() - uplink.sent
        if age is not None and age > listening.oldest:
            self._tell_once(
                f"A stale uplink is passed over: it is more than {listening.oldest:.3g} s old. If "
                "all are, check this machine's clock, and link.delay."
            )
            return None
        if self._last and not uplink.follows(self._last):
            return None
        if age is not None and age < -_SKEW:
            self._tell_once("Uplinks are dated in the future. Check this machine's clock.")
        self._last = uplink
        self.stamp = Stamp(uplink.counter, None if age is None else max(age, 0.0))
        return uplink.frame

    def close(self) -> None:
        """Leave, after what has been published."""
        self._closing, client = True, self._client
        client.disconnect()
        client.loop_stop()
        self._setpoints.put(None)
        # Paho closes its own sockets only when it is freed, which these would put off.
        client.on_connect = client.on_disconnect = client.on_subscribe = client.on_message = None
