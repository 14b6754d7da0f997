"""Carry frames over UDP or a serial port."""

import contextlib
import ipaddress
import re
import socket
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

from fewbits.base.checks import real, whole
from fewbits.base.errors import FewbitsError
from fewbits.model.radio import Radio

#: The largest UDP datagram, and more than any frame.
_LARGEST = 65535

#: The option that has IPv4 say which address was called. Python names it only from 3.12.
_IP_PKTINFO = getattr(socket, "IP_PKTINFO", {"linux": 8, "darwin": 26}.get(sys.platform))
#: Room for that address, in bytes.
_ANCILLARY = 256

#: The longest that a read of a serial port waits, in seconds.
_POLL = 0.0005
#: The bytes that a write may wait for, and the bits that each takes on the wire.
_CHUNK, _BITS_A_BYTE = 128, 10
#: The seconds between tries at a port that is gone, and those that a board takes to start.
_RETRY, _BOOT_TIME = 0.25, 2.0
# SLIP, from RFC 1055.
#: What comes before a frame: ends, and blank lines. A sketch prints one far more often than a frame
#: is those two bytes.
_BLANK = re.compile(rb"^(?:(?:\r\n)?\xc0)+")

_END, _ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"


class Stamp(NamedTuple):
    """What a carrier knows of a frame."""

    counter: int | None = None
    """Its count of the sensor's frames."""
    age: float | None = None
    """In seconds."""


class Transport(Protocol):
    """One end of a link. A frame that cannot be sent is lost, as it might be on the way."""

    name: str
    down: bool
    """Whether the port or the connection is gone just now."""
    stamp: Stamp
    """That of the latest frame."""

    def send(self, frame: bytes) -> None:
        """Send one frame."""

    def receive(self, seconds: float) -> bytes | None:
        """The next frame, if one comes in this time."""

    def close(self) -> None:
        """Let go of the port."""


def resolved(address: str) -> tuple[socket.AddressFamily, Any]:
    """The family and the socket address of PORT, which is on loopback, or of HOST:PORT."""
    host, _, port = address.rpartition(":")
    try:
        if not 0 <= int(port) < 2**16:
            raise ValueError("no such port")
        found = socket.getaddrinfo(
            host.strip("[]") or "127.0.0.1", int(port), type=socket.SOCK_DGRAM
        )
    except (OSError, ValueError) as error:
        raise FewbitsError(
            f"--udp {address} is not an address ({error}). Give PORT or HOST:PORT."
        ) from None
    family, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, place


def is_loopback(address: str) -> bool:
    """Whether only this machine can reach an address."""
    return ipaddress.ip_address(resolved(address)[1][0]).is_loopback


def _ask_for_called(listener: socket.socket) -> bool:
    """Have each datagram come with the address that it was sent to. Returns whether it will."""
    level, option = (
        (socket.IPPROTO_IP, _IP_PKTINFO)
        if listener.family == socket.AF_INET
        else (socket.IPPROTO_IPV6, getattr(socket, "IPV6_RECVPKTINFO", None))
    )
    if option is None or not hasattr(listener, "recvmsg"):  # As on Windows.
        return False
    try:
        listener.setsockopt(level, option, 1)
    except OSError:
        return False
    return True


def _as_source(level: int, kind: int, info: bytes) -> tuple[int, int, bytes]:
    """A called address as the source of a reply. Routing chooses the interface, so that is 0."""
    if level == socket.IPPROTO_IP:  # The interface, the local address, and the header's address.
        return level, kind, bytes(4) + (info[4:8] if any(info[4:8]) else info[8:12]) + bytes(4)
    return level, kind, info[:16] + bytes(4)


class Udp:
    """Listens at an address and answers the latest sender; or else sends to that address."""

    down, stamp = False, Stamp()

    def __init__(self, address: str, listen: bool) -> None:
        family, place = resolved(address)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._peer = None
        self._listen = listen
        # The address that the peer called. Its socket takes no answer from any other.
        self._called: list[tuple[int, int, bytes]] = []
        everywhere = listen and ipaddress.ip_address(place[0]).is_unspecified
        self._learns_called = everywhere and _ask_for_called(self._socket)
        try:
            (self._socket.bind if listen else self._socket.connect)(place)
        except OSError as error:
            self._socket.close()
            raise FewbitsError(
                f"--udp {address} cannot be used ({error.strerror}). Give another."
            ) from None
        self.name = "UDP {}:{}".format(*(self._socket.getsockname() if listen else place))

    def send(self, frame: bytes) -> None:
        """Send one frame."""
        with contextlib.suppress(OSError):
            if not self._listen:
                self._socket.send(frame)
            elif self._called:
                self._socket.sendmsg([frame], self._called, 0, self._peer)
            elif self._peer:
                self._socket.sendto(frame, self._peer)

    def receive(self, seconds: float) -> bytes | None:
        """The next frame, if one comes in this time."""
        self._socket.settimeout(max(seconds, 0.0))
        try:
            if self._learns_called:
                frame, called, _, self._peer = self._socket.recvmsg(_LARGEST, _ANCILLARY)
                self._called = [_as_source(*entry) for entry in called]
            else:
                frame, self._peer = self._socket.recvfrom(_LARGEST)
        except OSError:  # None came, or the other end is not there yet.
            return None
        return frame

    def close(self) -> None:
        """Let go of the port."""
        self._socket.close()


class Serial:
    """SLIP frames on a serial port, which is opened again if it goes.

    Opening a port resets most Arduinos, whose bootloader then takes whatever comes. So nothing is
    sent for `boot_time` seconds after each opening; by default, only on a port with modem lines.
    """

    stamp = Stamp()

    def __init__(
        self,
        device: str,
        baud: int,
        boot_time: float | None = None,
        tell: Callable[[str], None] = lambda _: None,
    ) -> None:
        try:
            import serial  # noqa: PLC0415 - an extra
        except ImportError:
            raise FewbitsError(
                "--serial needs pyserial. Install fewbits with its extra `serial`."
            ) from None
        baud = whole("--baud", baud, 1, 2**31 - 1)
        self._boot_time = None if boot_time is None else real("--boot-time", boot_time, 0, 600)
        # The time-outs are set once: each change configures the port anew, which on some adapters
        # drops bytes. A write waits only for room in the buffer, or on Windows until it is sent.
        patience = 0.05 + _BITS_A_BYTE * _CHUNK / baud
        self._new_port = partial(serial.Serial, device, baud, timeout=_POLL, write_timeout=patience)
        self._full, self._tell, self._retry = serial.SerialTimeoutException, tell, 0.0
        self.name = f"{device} at {baud} baud"
        try:
            self._open()
        except Exception as error:  # Beside its own, it lets through those of termios.
            raise FewbitsError(
                f"--serial {device} cannot be opened ({error}). Check the port and --baud."
            ) from None

    def _open(self) -> None:
        self._port, self._unread, self.down = self._new_port(), b"", False
        usual = _BOOT_TIME if _has_modem_lines(self._port) else 0.0
        self._booted = time.perf_counter() + (usual if self._boot_time is None else self._boot_time)

    def _lose(self, error: OSError) -> None:
        self.close()  # Or Linux gives the board another name when it comes back.
        self.down, self._retry = True, time.perf_counter() + _RETRY
        self._tell(f"{self.name} is gone ({error}). It is opened again when it comes back.")

    def _is_open(self) -> bool:
        """Whether it is, after trying again if it is time to."""
        if self.down and time.perf_counter() >= self._retry:
            self._retry = time.perf_counter() + _RETRY
            with contextlib.suppress(Exception):
                self._open()
            if not self.down:
                self._tell(f"{self.name} is back.")
        return not self.down

    def wait_for_boot(self) -> None:
        """Return once frames can be sent."""
        time.sleep(max(self._booted - time.perf_counter(), 0.0))

    def send(self, frame: bytes) -> None:
        """Send one frame."""
        if not self._is_open() or time.perf_counter() < self._booted:
            return
        escaped = frame.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END)
        line = _END + escaped + _END
        try:
            for start in range(0, len(line), _CHUNK // 2):
                self._port.write(line[start : start + _CHUNK // 2])
        except self._full:
            pass
        except OSError as error:
            self._lose(error)

    def receive(self, seconds: float) -> bytes | None:
        """The next frame, if one comes in this time."""
        deadline, more = time.perf_counter() + seconds, True
        while _END not in (unread := _BLANK.sub(b"", self._unread)):
            if not more:
                return None
            left = max(deadline - time.perf_counter(), 0.0)
            more = left > 0
            if not self._is_open():  # The controller must still act on time.
                time.sleep(min(left, _RETRY))
                continue
            try:
                waiting = self._port.in_waiting
                self._unread = unread[-2 * _LARGEST :] + self._port.read(waiting or int(more))
            except OSError as error:
                self._lose(error)
        frame, _, self._unread = unread.partition(_END)
        return frame.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)

    def close(self) -> None:
        """Let go of the port."""
        with contextlib.suppress(OSError):
            self._port.close()


def _has_modem_lines(port: Any) -> bool:
    """A pseudo-terminal has none, and so resets no board."""
    try:
        return port.dsr is not None
    except OSError:
        return False


def wire_time(frame_bytes: int, baud: int) -> float:
    """The seconds that a frame takes on a serial port, if none of its bytes must be escaped."""
    return Radio("uart", baud=baud).seconds(frame_bytes)
