"""Carry frames through an MQTT broker, bare or in LoRaWAN uplinks."""

import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import Empty, Full, Queue
from typing import Any

from fewbits.base.errors import FewbitsError
from fewbits.deploy.live.broker import PASSWORD_VARIABLE, Broker
from fewbits.deploy.live.inbox import BACKLOG, Inbox, Listening, once
from fewbits.deploy.live.transports import Stamp

#: In seconds: the wait for a broker's first answer, and the silence after which it is pinged.
_PATIENCE, _KEEP_ALIVE = 20, 15
#: The least and the most seconds between tries at a broker that is gone.
_RETRY = 0.25, 4.0
#: The seconds for which a last message waits: for the broker to be back, and for it to confirm.
_FAREWELL = 5.0
#: The most bytes of a message. An uplink that fifty gateways have heard takes about half of them.
_LONGEST_MESSAGE = 2**16


class Mqtt:
    """A controller's end if it is `listening`, and else a sensor's. Replies go to TOPIC/reply.

    Frames and actions go at QoS 0 in a clean session: what an outage held up would be too late for
    a loop. The methods named `_on_...` run in paho's thread, which also reconnects.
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
        self._listening, self._tell, self._tell_once = listening, tell, once(tell)
        self._frames, self._replies = broker.topic, f"{broker.topic}/reply"
        self._inbox = Inbox(listening, tell) if listening else None
        self._requests: Queue[bytes] = Queue(BACKLOG)
        self._setpoints: Queue[str | None] = Queue()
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
        if len(message.payload) > _LONGEST_MESSAGE:
            self._tell_once(
                f"A message of more than {_LONGEST_MESSAGE:,} bytes is too large: ignored."
            )
        elif self._listening and message.topic == self._listening.setpoints:
            if text := message.payload.decode(errors="replace").strip("[] \r\n"):
                self._offer_setpoint(f"setpoint {text}")
        elif message.retain:
            self._tell_once("A retained message is passed over: it may be of any age.")
        elif self._inbox:
            self._inbox.put(message.payload)
        else:
            with suppress(Full):
                self._requests.put_nowait(message.payload)

    def _offer_setpoint(self, line: str) -> None:
        """In a flood of setpoints the oldest are lost, since only the latest counts."""
        if self._setpoints.qsize() >= BACKLOG:
            with suppress(Empty):
                self._setpoints.get_nowait()
        self._setpoints.put(line)

    def setpoints(self) -> Iterator[str]:
        """Lines such as `setpoint 60`, as they come. A retained one counts."""
        return iter(self._setpoints.get, None)

    def publish(self, topic: str, message: bytes | str) -> None:
        """It is lost if the broker is gone."""
        self._client.publish(topic, message)

    def deliver(self, topic: str, message: str) -> bool:
        """Publish a last message. Returns whether the broker has confirmed that it has it."""
        deadline = time.perf_counter() + _FAREWELL
        while self.down and time.perf_counter() < deadline:
            time.sleep(0.01)
        try:
            receipt = self._client.publish(topic, message, qos=1)
            receipt.wait_for_publish(max(deadline - time.perf_counter(), 1.0))
            return bool(receipt.is_published())
        except (RuntimeError, ValueError):  # There is no connection, or no room in its queue.
            return False

    def send(self, frame: bytes) -> None:
        """Send one frame. A LoRaWAN server has no topic for replies."""
        if not (self._inbox and self._inbox.wrapped):
            self.publish(self._replies if self._listening else self._frames, frame)

    def receive(self, seconds: float) -> bytes | None:
        """The next frame, if one comes in this time. `stamp` then has what its server says."""
        if self._inbox:
            frame, self.stamp = self._inbox.receive(seconds) or (None, Stamp())
            return frame
        try:
            return self._requests.get(timeout=max(seconds, 0.0))
        except Empty:
            return None

    def close(self) -> None:
        """Leave, after what has been published."""
        self._closing, client = True, self._client
        client.disconnect()
        client.loop_stop()
        self._setpoints.put(None)
        # Paho closes its own sockets only when it is freed, which these would put off.
        client.on_connect = client.on_disconnect = client.on_subscribe = client.on_message = None
